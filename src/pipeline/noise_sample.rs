//! A few cells of 2x2 pixels from all over a scene, from which its noise is judged. They are picked from
//! tiles that are being read anyway.

use super::noise::{detail, deviations, unit_near};
use crate::base::{Block, Bound, Scalar, Shape, Window, with_scalar};
use crate::compute::executor::Executor;

/// A bound of more than this many times the noise is well beyond it. Up to one sigma, faint signals
/// survive as well as they do plain rounding. At two, a fifth of one can be gone.
pub const MAX_SAFE_SIGMAS: f64 = 1.5;
/// This many times the cells that are needed are tried, since much of a scene may be empty.
const TRIES: usize = 4;

/// One channel's noise and its usual magnitude, in stored units.
#[derive(Clone, Copy)]
pub struct ChannelNoise {
    /// The standard deviation, or zero if it cannot be estimated.
    pub deviation: f64,
    median_magnitude: f64,
}

/// Whether a bound is well beyond the noise in at least a tenth of these channels. A faint signal may lie
/// in only a few, so the quietest count.
pub fn is_beyond_noise<'a>(bound: Bound, channels: impl Iterator<Item = &'a ChannelNoise>) -> bool {
    let known = channels.filter(|noise| noise.deviation > 0.0);
    let is_beyond = Vec::from_iter(
        known.map(|noise| bound.at(noise.median_magnitude) > MAX_SAFE_SIGMAS * noise.deviation),
    );
    let count = is_beyond.iter().filter(|&&is_beyond| is_beyond).count();
    count > 0 && 10 * count >= is_beyond.len()
}

/// The four samples of a cell in each channel. Those that are not valid are NaN.
pub type Cell = Vec<[f64; 4]>;

/// Says how many cells of a scene are picked, and which.
#[derive(Clone, Copy)]
pub struct NoiseSampler {
    shape: Shape,
    wanted: usize,
}

impl NoiseSampler {
    /// `details` is the number of cells times that of the channels, which the time to judge them goes with.
    pub fn new(shape: Shape, details: usize) -> Self {
        // The regression on sixteen neighbours needs several cells for each of them.
        let wanted = (details / shape.channels).clamp(96, 4096);
        Self { shape, wanted }
    }

    /// Picks cells from the tile at `window`. Flat ones are masked areas, and say nothing of the noise.
    pub fn cells_of(self, window: Window, block: &Block, nodata: &[Option<u64>]) -> Vec<Cell> {
        let (across, down) = (window.width / 2, window.height / 2);
        let mut random = fastrand::Rng::with_seed((window.y * self.shape.width + window.x) as u64);
        // A tile's share of the cells may be a fraction of one, so it is rounded at random.
        let share = (TRIES * self.wanted * window.width * window.height) as f64
            / self.shape.pixels() as f64;
        let count = ((share + random.f64()) as usize).min(across * down);
        let cell = |index: usize| {
            let chosen =
                (index * across * down + random.u32(..(across * down) as u32) as usize) / count;
            let at = 2 * (chosen / across * window.width + chosen % across);
            let pixels = [at, at + 1, at + window.width, at + window.width + 1];
            with_scalar!(block.sample_type, T => cell_at::<T>(block, pixels, nodata))
        };
        let varies = |samples: &[f64; 4]| samples.iter().any(|x| (x - samples[0]).abs() > 0.0);
        let cells = (0..count).map(cell);
        cells.filter(|cell| cell.iter().any(varies)).collect()
    }

    /// Estimates each channel's noise from the cells of all tiles.
    pub fn estimate(self, executor: &Executor, cells: &[Cell]) -> Vec<ChannelNoise> {
        let count = cells.len().min(self.wanted);
        let chosen = || (0..count).map(|index| &cells[index * cells.len() / count]);
        let median_magnitude = |channel: usize| {
            let magnitudes = chosen().map(|cell| cell[channel][0].abs());
            let mut valid = Vec::from_iter(magnitudes.filter(|x| !x.is_nan()));
            valid.sort_unstable_by(f64::total_cmp);
            valid.get(valid.len() / 2).copied().unwrap_or(0.0)
        };
        let magnitudes = Vec::from_iter((0..self.shape.channels).map(median_magnitude));
        let unit = unit_near(magnitudes.iter().copied().fold(0.0, f64::max));
        let details = (0..self.shape.channels).map(|channel| {
            chosen()
                .map(|cell| detail(cell[channel].map(|x| x / unit)))
                .collect()
        });
        let noise = |(deviation, median_magnitude): (f64, f64)| ChannelNoise {
            deviation: Some(deviation * unit)
                .filter(|own| own.is_finite())
                .unwrap_or(0.0),
            median_magnitude,
        };
        let deviations = deviations(executor, details.collect());
        deviations.into_iter().zip(magnitudes).map(noise).collect()
    }
}

/// A complex sample gives its real part.
fn cell_at<T: Scalar>(block: &Block, pixels: [usize; 4], nodata: &[Option<u64>]) -> Cell {
    let parts = block.sample_type.size() / size_of::<T>();
    let in_channel = |(channel, nodata): (usize, &Option<u64>)| {
        let (plane, nodata) = (block.plane::<T>(channel), nodata.map(T::from_ordinal));
        let value = |x: T| {
            if x.is_valid(nodata) {
                x.to_f64()
            } else {
                f64::NAN
            }
        };
        pixels.map(|pixel| value(plane[parts * pixel]))
    };
    nodata.iter().enumerate().map(in_channel).collect()
}
