//! Measures a tile's fixed pattern.
//!
//! An element's offset is the mean of its samples. Without those means the samples show the scene,
//! whose spectra are nearly a mix of a few broad bands. A broad band averages its channels' gains
//! away, so an element's gain is the slope of what the mix leaves against the mix.

use super::model::{Along, MAX_PATTERN_GAIN, Pattern, UNIT_GAIN_STEPS};
use super::source::{
    PatternSource, add_multiple, column_sums, dot, in_columns, multiply, white_variance,
};
use crate::base::math::{exponent_of, log2, power_of_two};
use crate::base::{Scalar, with_scalar};
use crate::compute::simd::vectorized;

/// A broad band has at least this many channels, and there are no more than this many bands
/// (tuned).
const CHANNELS_IN_A_BAND: usize = 8;
const MAX_BANDS: usize = 12;
/// Nearly every element's gain is within this many standard deviations.
const SPREAD: f64 = 2.3;

/// A pattern that has been measured but not yet coded.
pub struct Fitted {
    /// The pattern, with its offsets still exact.
    pub pattern: Pattern,
    /// The error that coding may add to each channel's offsets, in the samples' units.
    pub bounds: Vec<f64>,
}

/// One channel, prepared for the fit.
struct ChannelToFit {
    /// The samples less their elements' means, with an element in each column.
    values: Vec<f32>,
    weights: Vec<f32>,
    means: Vec<f64>,
}

/// Fits the offsets and gains of one tile, in one direction.
struct PatternFitter<'a> {
    source: &'a PatternSource<'a>,
    elements: usize,
    pixels: usize,
    tiles: f64,
}

/// The broad bands, made orthonormal over the pixels.
type BroadBands = Vec<Vec<f32>>;

/// `tiles` tiles will share the pattern and its cost.
pub fn fit(source: &PatternSource, along: Along, tiles: usize) -> Fitted {
    let shape = source.block.shape;
    let fitter = PatternFitter {
        source,
        elements: along.elements(shape),
        pixels: shape.pixels(),
        tiles: tiles as f64,
    };
    let mut fitted = Fitted {
        pattern: Pattern::blank(along, source.block.sample_type, shape),
        bounds: vec![0.0; shape.channels],
    };
    vectorized!(source.isa, fitter.run(&mut fitted));
    fitted
}

impl PatternFitter<'_> {
    #[inline(always)]
    fn run(&self, fitted: &mut Fitted) {
        let mut channels: Vec<ChannelToFit> = Vec::new();
        for &channel in &self.source.live {
            channels.push(self.centred(channel, fitted.pattern.along, channels.last()));
        }
        let basis = self.basis(&channels);
        let mut earlier = vec![0.0; self.pixels];
        for (own, &channel) in channels.iter().zip(&self.source.live) {
            let (mix, mut residual) = self.split(own, &basis);
            if let Some(slopes) = self.slopes(channel, own, &mix, &residual) {
                fitted.pattern.gains[channel] = gains(&slopes);
                for (residuals, mixes) in residual
                    .chunks_mut(self.elements)
                    .zip(mix.chunks(self.elements))
                {
                    for ((residual, mix), &slope) in residuals.iter_mut().zip(mixes).zip(&slopes) {
                        *residual -= slope as f32 * mix;
                    }
                }
            }
            fitted.bounds[channel] = self.bound(channel, own, &residual, &earlier);
            earlier = residual;
            self.set_offsets(&mut fitted.pattern, channel, &own.means);
        }
    }

    /// A hole takes the `previous` channel's value, so that it leaves the bands nearly whole.
    #[inline(always)]
    fn centred(
        &self,
        channel: usize,
        along: Along,
        previous: Option<&ChannelToFit>,
    ) -> ChannelToFit {
        let width = self.source.block.shape.width;
        let plane = self.source.plane(channel);
        let mut values = in_columns(along, plane.values, width);
        let weights = in_columns(along, plane.weights, width);
        let counts = column_sums(&weights, &weights, self.elements);
        let mut means = column_sums(&values, &weights, self.elements);
        let overall = means.iter().sum::<f64>() / counts.iter().sum::<f64>().max(1.0);
        // An element with no samples repeats its neighbour, which costs the least.
        let mut last = overall;
        for (mean, count) in means.iter_mut().zip(counts) {
            last = if count > 0.0 { *mean / count } else { last };
            *mean = last;
        }
        for row in values.chunks_exact_mut(self.elements) {
            for (value, &mean) in row.iter_mut().zip(&means) {
                *value -= mean as f32;
            }
        }
        multiply(&mut values, &weights);
        if let Some(previous) = previous {
            for ((value, weight), other) in values.iter_mut().zip(&weights).zip(&previous.values) {
                *value += (1.0 - weight) * other;
            }
        }
        ChannelToFit {
            values,
            weights,
            means,
        }
    }

    #[inline(always)]
    fn basis(&self, channels: &[ChannelToFit]) -> BroadBands {
        let count = (channels.len() / CHANNELS_IN_A_BAND).min(MAX_BANDS);
        let mut basis = BroadBands::new();
        for index in 0..count {
            let mut band = vec![0.0; self.pixels];
            for own in
                &channels[channels.len() * index / count..channels.len() * (index + 1) / count]
            {
                add_multiple(&mut band, &own.values, 1.0);
            }
            // A second sweep removes what the first one's rounding left.
            for earlier in basis.iter().chain(&basis) {
                let share = dot(&band, earlier);
                add_multiple(&mut band, earlier, -share);
            }
            let length = dot(&band, &band).sqrt();
            if length > 1e-3 {
                band.iter_mut().for_each(|value| *value /= length as f32);
                basis.push(band);
            }
        }
        basis
    }

    /// The mix of the bands that is nearest to a channel, and what it leaves.
    #[inline(always)]
    fn split(&self, own: &ChannelToFit, basis: &BroadBands) -> (Vec<f32>, Vec<f32>) {
        let mut mix = vec![0.0; own.values.len()];
        let mut residual = own.values.clone();
        for band in basis {
            add_multiple(&mut mix, band, dot(&residual, band));
        }
        add_multiple(&mut residual, &mix, -1.0);
        multiply(&mut residual, &own.weights);
        multiply(&mut mix, &own.weights);
        (mix, residual)
    }

    /// Returns each element's slope, if taking them out saves more than it costs. By least squares,
    /// a slope is `sum(residual mix) / sum(mix^2)` over the element's pixels.
    #[inline(always)]
    fn slopes(
        &self,
        channel: usize,
        own: &ChannelToFit,
        mix: &[f32],
        residual: &[f32],
    ) -> Option<Vec<f64>> {
        let crosses = column_sums(residual, mix, self.elements);
        let powers = column_sums(mix, mix, self.elements);
        let used = || {
            crosses
                .iter()
                .zip(&powers)
                .filter(|(_, power)| **power > 0.0)
        };
        let samples = dot(&own.weights, &own.weights).max(1.0);
        let explained: f64 = used().map(|(cross, power)| cross * cross / power).sum();
        // Each element's mean and slope have used up two of its samples.
        let freedom = (samples - 2.0 * self.elements as f64).max(1.0);
        let noise = (dot(residual, residual) - explained).max(0.0) / freedom;
        // A slope that changes smoothly from element to element is the scene's, not a gain.
        let slopes = Vec::from_iter(used().map(|(cross, power)| cross / power));
        let power: f64 = powers.iter().sum();
        let white = white_variance(&slopes).min(explained / power);
        // By chance alone, each element's slope explains one sample's worth of noise.
        let variance = white - noise * self.elements as f64 / power;
        if slopes.len() < 8 || variance.is_nan() || variance <= 0.0 {
            return None;
        }
        let steps = f64::from(UNIT_GAIN_STEPS);
        // A Gaussian of variance `v` takes `log2(17 v) / 2` bits. Gains start from zero, so all
        // are raised by what nearly every slope is within, and that stretches the noise too.
        let bits = 0.5 * log2(1.0 + 17.0 * variance * steps * steps) + 0.5;
        let cost = bits * self.elements as f64 / (samples * self.tiles)
            + log2(1.0 + SPREAD * variance.sqrt());
        let kept = noise + self.source.floor(channel);
        let rounding = 1.0 / (12.0 * self.source.unit * self.source.unit);
        let rounding = rounding.min(self.source.floor(channel));
        if 0.5 * log2((kept + variance * power / samples) / (kept + rounding)) <= cost {
            return None;
        }
        // Wiener's estimate pulls a slope toward zero as far as its element is uncertain.
        let slope = |(cross, power): (&f64, &f64)| {
            (cross / (power + noise / variance + 1e-9)).clamp(-0.5, 0.5)
        };
        Some(crosses.iter().zip(&powers).map(slope).collect())
    }

    /// An offset that is rounded to a step `q` adds `q^2 / 12` to the variance `v` of its `n`
    /// samples. Against `log2(q)` bits saved, the best step has `q^2 = 12 v / n`.
    #[inline(always)]
    fn bound(&self, channel: usize, own: &ChannelToFit, residual: &[f32], earlier: &[f32]) -> f64 {
        // The coder will also use the channel before, which explains some more.
        let shared = dot(residual, earlier);
        let left = dot(residual, residual) - shared * shared / (dot(earlier, earlier) + 0.01);
        let variance =
            left.max(0.0) / dot(&own.weights, &own.weights).max(1.0) + self.source.floor(channel);
        let length = (self.pixels / self.elements) as f64 * self.tiles;
        // The bound is half of that step: `sqrt(12 v / n) / 2`.
        let bound = (3.0 * variance / length).sqrt() * self.source.unit;
        // Channels then share bounds, which are shorter to store.
        power_of_two(exponent_of(bound))
    }

    fn set_offsets(&self, pattern: &mut Pattern, channel: usize, means: &[f64]) {
        let [low, high] = self.source.range(channel);
        with_scalar!(pattern.offsets.sample_type, T => {

            for (offset, mean) in pattern.offsets.plane_mut::<T>(channel).iter_mut().zip(means) {
                *offset = T::from_f64((low + mean * self.source.unit).clamp(low, high));
            }
        });
    }
}

/// Returns the gains that undo the slopes. A slope `s` needs the factor `1 / (1 + s)`, and all
/// factors are raised alike so that hardly any is below one.
fn gains(slopes: &[f64]) -> Vec<u8> {
    let steps = f64::from(UNIT_GAIN_STEPS);
    let largest = f64::from(MAX_PATTERN_GAIN);
    let variance = slopes.iter().map(|slope| slope * slope).sum::<f64>() / slopes.len() as f64;
    let raise = (SPREAD * variance.sqrt() * steps).min(largest / 2.0);
    let gain =
        |slope: &f64| ((steps + raise) / (1.0 + slope) - steps + 0.5).clamp(0.0, largest) as u8;
    slopes.iter().map(gain).collect()
}
