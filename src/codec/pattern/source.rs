//! A tile as the search for a pattern sees it: planes of floats, with holes.
//!
//! All sums here are in a fixed order, so a result is the same on every machine.

use super::model::Along;
use crate::base::{Block, Scalar, with_scalar};
use crate::compute::simd::{Isa, LANES, vectorized};

/// The tile's widest channel is spread over this many units.
const MAX_RANGE: f64 = 65536.0;

/// A tile from which the search for a pattern takes one channel at a time.
pub struct PatternSource<'a> {
    pub isa: Isa,
    pub block: &'a Block,
    /// The channels that have samples to code.
    pub live: Vec<usize>,
    /// The lowest and highest ordinary sample of each channel.
    ranges: Vec<[f64; 2]>,
    /// The quantizer's step in each channel, in stored units.
    steps: Vec<f64>,
    /// 1 for each pixel of a channel that is no ordinary sample; empty if there is none.
    holes: &'a dyn Fn(usize) -> Vec<u8>,
    /// Stored units for each of the planes' units.
    pub unit: f64,
}

/// One channel as floats, measured from its lowest sample. A hole has the value and the weight
/// zero.
pub struct Plane {
    pub values: Vec<f32>,
    pub weights: Vec<f32>,
}

impl<'a> PatternSource<'a> {
    /// `None` if its samples are too large or too alike to have a pattern.
    pub fn new(
        isa: Isa,
        block: &'a Block,
        live: Vec<usize>,
        ranges: Vec<[f64; 2]>,
        steps: Vec<f64>,
        holes: &'a dyn Fn(usize) -> Vec<u8>,
    ) -> Option<Self> {
        let widths = live
            .iter()
            .map(|&channel| ranges[channel][1] - ranges[channel][0]);
        let unit = widths.fold(0.0, f64::max) / MAX_RANGE;
        (1e-150..1e150).contains(&unit).then_some(Self {
            isa,
            block,
            live,
            ranges,
            steps,
            holes,
            unit,
        })
    }

    pub fn range(&self, channel: usize) -> [f64; 2] {
        self.ranges[channel]
    }

    /// Returns the variance that the quantizer and the rounding leave of any residual: `step^2 /
    /// 12`.
    pub fn floor(&self, channel: usize) -> f64 {
        // The kernels see a channel's range in no more than 16 bits.
        let [low, high] = self.ranges[channel];
        let step = self.steps[channel].max((high - low) / MAX_RANGE) / self.unit;
        step * step / 12.0
    }

    pub fn plane(&self, channel: usize) -> Plane {
        let pixels = self.block.shape.pixels();
        let mut values = vec![0.0; pixels];
        let mut weights = vec![1.0; pixels];
        let low = self.ranges[channel][0];
        let gain = 1.0 / self.unit;
        with_scalar!(self.block.sample_type, T => vectorized!(self.isa, {
            for (value, x) in values.iter_mut().zip(self.block.plane::<T>(channel)) {
                *value = ((x.to_f64() - low) * gain) as f32;
            }
        }));
        for ((value, weight), hole) in values
            .iter_mut()
            .zip(&mut weights)
            .zip((self.holes)(channel))
        {
            (*value, *weight) = if hole == 0 { (*value, 1.0) } else { (0.0, 0.0) };
        }
        Plane { values, weights }
    }
}

/// The same pixels with an element in each column.
pub fn in_columns(along: Along, plane: Vec<f32>, width: usize) -> Vec<f32> {
    if along == Along::Columns {
        return plane;
    }
    let height = plane.len() / width;
    let mut turned = vec![0.0; plane.len()];
    for (y, row) in plane.chunks_exact(width).enumerate() {
        for (to, &from) in turned[y..].iter_mut().step_by(height).zip(row) {
            *to = from;
        }
    }
    turned
}

/// Returns the sum of the two planes' products for each of `count` columns.
#[inline(always)]
pub fn column_sums(first: &[f32], second: &[f32], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0f64; count];
    for (first, second) in first.chunks_exact(count).zip(second.chunks_exact(count)) {
        for (sum, (a, b)) in sums.iter_mut().zip(first.iter().zip(second)) {
            *sum += f64::from(a * b);
        }
    }
    sums
}

#[inline(always)]
pub fn dot(first: &[f32], second: &[f32]) -> f64 {
    let (first, first_rest) = first.as_chunks::<LANES>();
    let (second, second_rest) = second.as_chunks::<LANES>();
    let mut sums = [0.0f32; LANES];
    for (first, second) in first.iter().zip(second) {
        for lane in 0..LANES {
            sums[lane] += first[lane] * second[lane];
        }
    }
    let rest = first_rest.iter().zip(second_rest).map(|(a, b)| a * b);
    rest.chain(sums).map(f64::from).sum()
}

#[inline(always)]
pub fn add_multiple(sums: &mut [f32], values: &[f32], factor: f64) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor as f32 * value;
    }
}

#[inline(always)]
pub fn multiply(values: &mut [f32], factors: &[f32]) {
    for (value, factor) in values.iter_mut().zip(factors) {
        *value *= factor;
    }
}

/// Estimates the variance of the white noise in a smooth series, which is a pattern on top of a
/// scene. The second difference `a - 2b + c` has `1 + 4 + 1` times the noise's variance, and little
/// of the scene's.
pub fn white_variance(values: &[f64]) -> f64 {
    let bends = values
        .windows(3)
        .map(|three| three[0] - 2.0 * three[1] + three[2]);
    bends.map(|bend| bend * bend).sum::<f64>() / (6 * values.len().saturating_sub(2).max(1)) as f64
}
