//! Works through extents on all cores, in runs that are worth a task.

use std::path::Path;

use crate::base::error::Result;
use crate::base::stretch::{Slice, Stretch};
use crate::format::filters::deflate::LARGEST_WHOLE;
use crate::format::filters::spill::Workspace;
use crate::pipeline::context::Context;
use crate::pipeline::ordered;

/// A run ends at this many plain bytes. It is fixed, since a proof starts from the last one in its
/// run, and an archive must not depend on the threads.
const RUN_BYTES: u64 = 2 << 20;

impl Context<'_> {
    /// For one extent's steps, of which each thread has two or three in hand.
    pub(super) fn workspace(self, folder: &Path) -> Workspace {
        Workspace {
            folder: folder.into(),
            in_memory: (self.memory / (8 * self.executor.threads())) as u64,
        }
    }

    /// For all rooms, or all recipes. They stay while the tiles take their share of the budget.
    pub(super) fn lasting_workspace(self, folder: &Path) -> Workspace {
        Workspace {
            folder: folder.into(),
            in_memory: (self.memory / 16) as u64,
        }
    }
}

/// How many runs of this size may be in hand. Those beyond the threads keep a thread busy while an
/// earlier and longer run holds up the order.
fn runs_in_flight(memory: usize, threads: usize, run_bytes: usize) -> usize {
    // libdeflate holds an extent's plain and packed bytes whole, and each has a copy beside it.
    let working = 4 * run_bytes;
    match memory.checked_sub(threads * working) {
        // A run that no thread has holds at most its result.
        Some(spare) => threads + (spare / run_bytes).min(2 * threads),
        None => (memory / working).max(1),
    }
}

/// `room` gives an item's plain bytes. The results are consumed in order.
pub fn for_each_run<I: Sync, O: Send>(
    context: Context,
    items: &[I],
    room: impl Fn(&I) -> u64 + Sync,
    work: impl Fn(&[I]) -> Result<O> + Sync,
    mut consume: impl FnMut(O) -> Result<()> + Send,
) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    // Progress counts samples, and most have two bytes.
    let samples = |items: &[I]| items.iter().map(|item| room(item) as usize / 2).sum();
    context.expect(samples(items))?;
    let largest = items
        .iter()
        .map(&room)
        .filter(|&room| room <= LARGEST_WHOLE)
        .max();
    let run_bytes = largest.unwrap_or(0).max(RUN_BYTES) as usize;
    let in_flight = runs_in_flight(context.memory, context.executor.threads(), run_bytes);
    let mut rest = items;
    let next_run = || {
        let mut bytes = 0;
        let count = rest.iter().take_while(|item| {
            let is_wanted = bytes < RUN_BYTES;
            bytes += room(item).max(1024);
            is_wanted
        });
        let count = count.count();
        Ok(Vec::from_iter(
            rest.split_off(..count).filter(|run| !run.is_empty()),
        ))
    };
    ordered::run(
        context.executor,
        in_flight,
        next_run,
        |run| Ok((work(run)?, samples(run))),
        |(result, samples)| {
            consume(result)?;
            context.advance(samples)
        },
    )
}

/// Lets the work be stopped in the middle of a long extent.
pub struct Watched<'a> {
    pub bytes: Slice<'a>,
    pub context: Context<'a>,
}

impl Stretch for Watched<'_> {
    fn len(&self) -> u64 {
        self.bytes.len()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if self.len() > RUN_BYTES {
            self.context.check_cancelled()?;
        }
        self.bytes.read(offset, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_wait_in_the_memory_that_the_working_ones_leave() {
        let in_flight = |memory: usize| runs_in_flight(memory, 2, 25);
        assert_eq!(
            [10, 199, 200, 250, 384, 9999].map(in_flight),
            [1, 1, 2, 4, 6, 6]
        );
    }
}
