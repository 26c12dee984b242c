//! The addresses of a layout's literal bytes: whatever nothing else accounts for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::layout::{Layout, Rebuild};
use crate::base::Placement;

/// The most runs that one block of literal bytes may fill.
pub const MAX_RUNS: usize = 1 << 16;

/// Merges the runs of all placements, whose spans may interleave, in the order of their addresses.
pub struct Gaps<'a> {
    /// Those that have not been reached, the last first.
    waiting: Vec<&'a Placement>,
    started: Vec<&'a Placement>,
    /// For each started placement: its next run's address, its index, and its bytes before that
    /// run.
    next_runs: BinaryHeap<Reverse<(u64, usize, u64)>>,
    /// Rebuilt extents and dropped blocks, the last first.
    extents: Vec<Range<u64>>,
    /// All before this is accounted for.
    at: u64,
    end: u64,
}

impl<'a> Gaps<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let mut waiting: Vec<_> = layout.placements.iter().flatten().collect();
        waiting.sort_by_key(|placement| Reverse(placement.address));
        let rebuilt = layout
            .extents
            .iter()
            .filter(|extent| extent.rebuild != Rebuild::Literal);
        let mut extents: Vec<_> = rebuilt
            .map(|extent| extent.address..extent.address + extent.len)
            .chain(
                layout
                    .dropped
                    .iter()
                    .flat_map(|dropped| dropped.blocks.clone()),
            )
            .collect();
        extents.sort_by_key(|range| Reverse(range.start));
        Self {
            waiting,
            started: Vec::new(),
            next_runs: BinaryHeap::new(),
            extents,
            at: 0,
            end: layout.len(),
        }
    }

    /// Moves past all that is covered, and returns where the gap that follows ends.
    fn reach_gap(&mut self) -> u64 {
        loop {
            if let Some(placement) = self
                .waiting
                .pop_if(|placement| placement.address <= self.at)
            {
                self.next_runs
                    .push(Reverse((placement.address, self.started.len(), 0)));
                self.started.push(placement);
            } else if let Some(extent) = self.extents.pop_if(|extent| extent.start <= self.at) {
                self.at = self.at.max(extent.end);
            } else if let Some(&Reverse((address, index, before))) =
                self.next_runs.peek().filter(|run| run.0.0 <= self.at)
            {
                let placement = self.started[index];
                let run_len = placement.run_len();
                self.at = self.at.max(address + run_len);
                self.next_runs.pop();
                let done = before + run_len;
                if done < placement.bytes() {
                    self.next_runs
                        .push(Reverse((placement.address_after(done), index, done)));
                }
            } else {
                let starts = [
                    self.waiting.last().map(|placement| placement.address),
                    self.extents.last().map(|extent| extent.start),
                    self.next_runs.peek().map(|run| run.0.0),
                ];
                return starts.into_iter().flatten().fold(self.end, u64::min);
            }
        }
    }

    /// The next literal bytes, up to `limit` of them and [`MAX_RUNS`]. Empty at the end.
    pub fn take(&mut self, mut limit: u64) -> Vec<Range<u64>> {
        let mut runs = Vec::new();
        while limit > 0 && runs.len() < MAX_RUNS {
            let len = self.reach_gap().saturating_sub(self.at).min(limit);
            if len == 0 {
                break;
            }
            runs.push(self.at..self.at + len);
            self.at += len;
            limit -= len;
        }
        runs
    }
}

pub fn total(runs: &[Range<u64>]) -> u64 {
    runs.iter().map(|run| run.end - run.start).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random_placement;
    use crate::preserve::layout::{Member, MemberName, Naming};

    #[test]
    fn the_gaps_are_exactly_the_bytes_that_no_sample_has() {
        let mut random = fastrand::Rng::with_seed(33);
        for _ in 0..200 {
            let placements: Vec<_> = (0..random.usize(..4))
                .map(|_| random_placement(&mut random))
                .collect();
            let len = placements.iter().map(Placement::end).max().unwrap_or(0) + random.u64(..3);
            let mut is_literal = vec![true; len as usize];
            for placement in &placements {
                let size = placement.sample_type.size();
                for before in (0..placement.bytes()).step_by(size) {
                    is_literal[placement.address_after(before) as usize..][..size].fill(false);
                }
            }
            let name = MemberName::new(Naming::Main, &[]);
            let layout = Layout {
                members: vec![Member { name, len }],
                placements: vec![placements],
                ..Layout::default()
            };
            assert_eq!(Layout::from_bytes(&layout.to_bytes()).unwrap(), layout);

            let mut gaps = Gaps::new(&layout);
            let blocks = std::iter::repeat_with(|| gaps.take(random.u64(1..5000)));
            let found = blocks
                .take_while(|runs| !runs.is_empty())
                .flatten()
                .flatten();
            assert!(found.eq((0..len).filter(|&at| is_literal[at as usize])));
        }
    }
}
