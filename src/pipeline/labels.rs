//! Tells a channel of flags or classes from one of measurements by its values alone.
//!
//! Such a channel has few distinct values. A dark or dead band has few too, but its values are noise:
//! they are evenly spaced, and a pixel is no more like its neighbour than chance would make it.

use std::collections::BTreeMap;

use crate::base::Scalar;

/// A channel with more distinct values than this holds measurements.
const MAX_VALUES: usize = 128;

/// Counts of the values of one channel.
#[derive(Clone, Default)]
pub struct Census {
    /// Each value, with how many pixels have it, by its ordinal.
    counts: BTreeMap<u64, (f64, u64)>,
    /// How many of those pixels equal the next one in their row.
    repeats: u64,
}

impl Census {
    /// Counts about `wanted` pixels of a plane that is `width` wide, in whole rows.
    pub fn of_plane<T: Scalar>(
        plane: &[T],
        width: usize,
        nodata: Option<T>,
        wanted: usize,
    ) -> Self {
        let mut census = Self::default();
        let rows = plane.chunks(width).step_by(plane.len().div_ceil(wanted));
        let runs = rows.flat_map(|row| row.chunk_by(|a, b| a == b));
        for run in runs.filter(|run| run[0].is_valid(nodata)) {
            census.add(run[0].ordinal(), (run[0].to_f64(), run.len() as u64));
            census.repeats += run.len() as u64 - 1;
            if census.has_many() {
                break;
            }
        }
        census
    }

    fn add(&mut self, ordinal: u64, (value, count): (f64, u64)) {
        self.counts.entry(ordinal).or_insert((value, 0)).1 += count;
    }

    /// Whether it has so many values that no further count can make it labels.
    pub fn has_many(&self) -> bool {
        self.counts.len() > MAX_VALUES
    }

    pub fn merge(&mut self, other: Self) {
        if !self.has_many() {
            self.repeats += other.repeats;
            for (ordinal, counted) in other.counts {
                self.add(ordinal, counted);
            }
        }
    }

    /// Whether the values are flags or classes. `is_in_cube` says that the channel is one of many.
    pub fn holds_labels(&self, is_in_cube: bool) -> bool {
        /// With fewer pixels for each value, a small image could have few values by chance.
        const MIN_PIXELS_PER_VALUE: u64 = 16;
        /// A coarsely quantized photograph can have more values than this, evenly spaced.
        const MAX_NUMBERED_CLASSES: usize = 16;
        const MAX_FLAG_VALUES: usize = 32;
        let distinct = self.counts.len();
        let pixels: u64 = self.counts.values().map(|(_, count)| count).sum();
        if self.has_many() || distinct < 2 || pixels < MIN_PIXELS_PER_VALUE * distinct as u64 {
            return false;
        }
        (distinct <= MAX_NUMBERED_CLASSES && !is_in_cube)
            || (distinct <= MAX_FLAG_VALUES && self.is_uneven(pixels))
            || self.is_in_patches(pixels)
    }

    /// Whether the common values leave most of the steps between them unused, as bit flags do.
    fn is_uneven(&self, pixels: u64) -> bool {
        let common = self
            .counts
            .values()
            .filter(|(_, count)| 100 * count >= pixels);
        let values = Vec::from_iter(common.map(|(value, _)| *value));
        let gaps = Vec::from_iter(values.windows(2).map(|pair| (pair[1] - pair[0]).abs()));
        let step = gaps.iter().copied().fold(f64::INFINITY, f64::min);
        gaps.iter().sum::<f64>() > 3.0 * step * gaps.len() as f64
    }

    /// Whether neighbours are equal far more often than chance explains, as in a map of classes.
    ///
    /// If the values have the shares `p`, two pixels at random are equal with the chance
    /// `c = sum(p^2)`. Neighbours are equal in the share `e`. Cohen's kappa, `(e - c) / (1 - c)`, is 0
    /// for noise and nearly 1 for large patches.
    fn is_in_patches(&self, pixels: u64) -> bool {
        const MIN_KAPPA: f64 = 0.6;
        let share = |count: u64| count as f64 / pixels as f64;
        let chance: f64 = self
            .counts
            .values()
            .map(|&(_, count)| share(count) * share(count))
            .sum();
        share(self.repeats) - chance >= MIN_KAPPA * (1.0 - chance)
    }
}
