//! Tells whether a tile has a fixed pattern, and measures it.
//!
//! An element's offset is the mean of its values. What the scene adds to those means is as
//! predictable from channel to channel as the scene is, so it costs little to store with them.
//! An element's gain is the slope of its spectral residual against the prediction.
//!
//! All sums are in a fixed order, so the result is the same on every machine.

use std::array::from_fn;

use nalgebra::{SMatrix, SVector};

use super::pattern::{LARGEST_PATTERN_GAIN, Pattern, UNIT_GAIN_STEPS};
use crate::base::math::{log2, nearest_i32};
use crate::base::planes::Planes;
use crate::compute::kernels::hgi::HgiChannel;

/// The earlier channels that a channel is predicted from here.
const REFERENCES: usize = 4;
/// The channels that the decision is made on.
const PROBES: usize = 5;
/// The places that a channel's weights are fitted on.
const FITTED_PLACES: usize = 1024;

/// A tile's values in coding order, with the element of each place.
pub struct PatternSource<'a> {
    pub values: &'a Planes<i16>,
    pub channels: &'a [HgiChannel],
    pub elements: &'a [u32],
    pub count: usize,
}

/// Least-squares weights for `target` from the `references` and a constant, on some of the places.
fn regression(
    target: &[f32],
    references: &[Vec<f32>],
    skip: &[u8],
) -> SVector<f64, { REFERENCES + 1 }> {
    // The small ridge keeps absent or equal references from making the system singular.
    let mut normal = SMatrix::<f64, { REFERENCES + 1 }, { REFERENCES + 1 }>::identity() * 0.01;
    let mut right = SVector::<f64, { REFERENCES + 1 }>::zeros();
    for place in (0..target.len())
        .step_by((target.len() / FITTED_PLACES) | 1)
        .filter(|&place| skip[place] == 0)
    {
        let row: [f64; REFERENCES + 1] = from_fn(|tap| {
            references
                .get(tap)
                .map_or(f64::from(tap == REFERENCES), |plane| plane[place].into())
        });
        for (first, a) in row.iter().enumerate() {
            right[first] += a * f64::from(target[place]);
            for (second, b) in row.iter().enumerate().take(first + 1) {
                normal[(first, second)] += a * b;
            }
        }
    }
    normal
        .cholesky()
        .map_or_else(SVector::zeros, |factor| factor.solve(&right))
}

#[inline(always)]
fn predict(target: &[f32], references: &[Vec<f32>], skip: &[u8]) -> Vec<f32> {
    let weights = regression(target, references, skip);
    let mut predicted = vec![weights[REFERENCES] as f32; target.len()];
    for (plane, &weight) in references.iter().zip(&weights) {
        predicted
            .iter_mut()
            .zip(plane)
            .for_each(|(sum, x)| *sum += weight as f32 * x);
    }
    predicted
}

/// A pattern is white, and what the scene adds to it is smooth: second differences have six times
/// the pattern's variance, and little of the scene's.
fn white_variance(values: &[f64]) -> f64 {
    let bends = values
        .windows(3)
        .map(|three| three[0] - 2.0 * three[1] + three[2]);
    bends.map(|bend| bend * bend).sum::<f64>() / (6 * values.len().saturating_sub(2).max(1)) as f64
}

impl PatternSource<'_> {
    /// For each element, how many of a channel's places it has, and the sums of two terms over
    /// them.
    #[inline(always)]
    fn sums(&self, channel: usize, terms: impl Fn(usize) -> [f32; 2]) -> Vec<[f64; 3]> {
        let mut sums = vec![[0.0; 3]; self.count];
        for (place, (&element, _)) in self
            .elements
            .iter()
            .zip(self.channels[channel].skip.iter())
            .enumerate()
            .filter(|(_, (_, skip))| **skip == 0)
        {
            let [first, second] = terms(place);
            let sum = &mut sums[element as usize];
            *sum = [
                sum[0] + 1.0,
                sum[1] + f64::from(first),
                sum[2] + f64::from(second),
            ];
        }
        sums
    }

    /// What the quantizer and the rounding leave of any residual, as a variance.
    fn floor(&self, channel: usize) -> f64 {
        let step = 2.0 * f64::from(self.channels[channel].max_error) + 1.0;
        step * step / 12.0
    }

    /// The bits for each sample that offsets would save in a channel, from its spectral residual.
    fn saving_in(&self, channel: usize, residual: &[f32]) -> f64 {
        let sums = self.sums(channel, |place| {
            [residual[place], residual[place] * residual[place]]
        });
        let used = Vec::from_iter(sums.iter().filter(|[count, ..]| *count >= 2.0));
        if used.len() < 8 {
            return 0.0;
        }
        let samples: f64 = used.iter().map(|[count, ..]| count).sum();
        let length = samples / used.len() as f64;
        let within = used
            .iter()
            .map(|[count, sum, squares]| squares - sum * sum / count)
            .sum::<f64>()
            .max(0.0)
            / (samples - used.len() as f64);
        let means = Vec::from_iter(used.iter().map(|[count, sum, _]| sum / count));
        let between = (white_variance(&means) - within / length).max(0.0);
        // A Gaussian of variance `v` takes `log2(17 v) / 2` bits.
        let cost = 0.5 * log2(1.0 + 17.0 * (between + within / length)) + 1.0;
        0.5 * log2(1.0 + between / (within + self.floor(channel))) - cost / length
    }

    /// The median over a few channels of the bits that offsets would save for each sample.
    #[inline(always)]
    pub fn savings(sources: &[Self; 2]) -> [f64; 2] {
        let Self {
            values, channels, ..
        } = sources[0];
        let floats =
            |channel: usize| Vec::from_iter(values[channel].iter().map(|&value| f32::from(value)));
        let mut savings = [[0.0; PROBES]; 2];
        for probe in 0..PROBES {
            let channel = (2 * probe + 1) * channels.len() / (2 * PROBES);
            let references = Vec::from_iter(
                (channel.saturating_sub(REFERENCES)..channel)
                    .rev()
                    .map(floats),
            );
            let mut residual = floats(channel);
            let predicted = predict(&residual, &references, &channels[channel].skip);
            residual
                .iter_mut()
                .zip(predicted)
                .for_each(|(residual, predicted)| *residual -= predicted);
            for (savings, source) in savings.iter_mut().zip(sources) {
                savings[probe] = source.saving_in(channel, &residual);
            }
        }
        savings.map(|mut savings| *savings.select_nth_unstable_by(PROBES / 2, f64::total_cmp).1)
    }

    /// A channel's gains, if they save more than they cost. `own` is without its offsets.
    #[inline(always)]
    fn gains(&self, channel: usize, own: &[f32], predicted: &[f32]) -> Vec<u8> {
        let residual = |place: usize| own[place] - predicted[place];
        let sums = self.sums(channel, |place| {
            [
                residual(place) * predicted[place],
                predicted[place] * predicted[place],
            ]
        });
        let skip = &self.channels[channel].skip;
        let total = |term: &dyn Fn(&[f64; 3]) -> f64| {
            sums.iter()
                .filter(|sums| sums[2] > 0.0)
                .map(term)
                .sum::<f64>()
        };
        let samples = total(&|sums| sums[0]).max(1.0);
        let squares: f64 = (0..own.len())
            .filter(|&place| skip[place] == 0)
            .map(|place| f64::from(residual(place) * residual(place)))
            .sum();
        let explained = total(&|[_, cross, power]| cross * cross / power);
        let noise = (squares - explained).max(0.0) / samples;
        // A slope that changes smoothly from element to element is the scene's, not a gain.
        let slopes = Vec::from_iter(
            sums.iter()
                .filter(|sums| sums[2] > 0.0)
                .map(|[_, cross, power]| cross / power),
        );
        let power = total(&|sums| sums[2]);
        let white = white_variance(&slopes).min(explained / power);
        // By chance alone, each element's slope explains one sample's worth of noise.
        let variance = white - noise * self.count as f64 / power;
        if slopes.len() < 8 || variance.is_nan() || variance <= 0.0 {
            return Vec::new();
        }
        // Gains start from zero, so all are raised by what nearly every slope is within.
        let steps = f64::from(UNIT_GAIN_STEPS);
        let raise = (2.3 * variance.sqrt() * steps).min(f64::from(LARGEST_PATTERN_GAIN) / 2.0);
        let cost = (0.5 * log2(1.0 + 17.0 * variance * steps * steps) + 0.5) * self.count as f64
            / samples
            + log2(1.0 + raise / steps);
        let floor = self.floor(channel);
        if 0.5 * log2((noise + white * power / samples + floor) / (noise + floor + 1.0 / 12.0))
            <= cost
        {
            return Vec::new();
        }
        // Wiener's estimate pulls a slope toward zero as far as its element is uncertain.
        let gain = |&[_, cross, power]: &[f64; 3]| {
            let slope = (cross / (power + noise / variance + 1e-9)).clamp(-0.5, 0.5);
            ((steps + raise) / (1.0 + slope) - steps + 0.5).clamp(0.0, LARGEST_PATTERN_GAIN.into())
                as u8
        };
        sums.iter().map(gain).collect()
    }

    /// Fills in a blank pattern, channel by channel, each from the corrected ones before it.
    #[inline(always)]
    pub fn measure(&self, pattern: &mut Pattern) {
        let mut references: Vec<Vec<f32>> = Vec::new();
        for channel in 0..self.channels.len() {
            let values = &self.values[channel];
            let skip = &self.channels[channel].skip;
            let sums = self.sums(channel, |place| [values[place].into(), 0.0]);
            let offsets = pattern.offsets.plane_mut::<i16>(channel);
            // An element with no samples repeats its neighbour, which costs the least.
            let mut last = sums
                .iter()
                .find(|sums| sums[0] > 0.0)
                .map_or(0.0, |[count, sum, _]| sum / count);
            for (offset, [count, sum, _]) in offsets.iter_mut().zip(sums) {
                last = if count > 0.0 { sum / count } else { last };
                *offset = nearest_i32(last) as i16;
            }
            let centred = values
                .iter()
                .zip(self.elements)
                .map(|(&value, &element)| f32::from(value) - f32::from(offsets[element as usize]));
            let mut own = Vec::from_iter(centred);
            let predicted = predict(&own, &references, skip);
            let gains = self.gains(channel, &own, &predicted);
            for (place, own) in own.iter_mut().enumerate() {
                let gain = gains
                    .get(self.elements[place] as usize)
                    .map_or(0.0, |&gain| f32::from(gain));
                *own = if skip[place] == 0 {
                    *own * (1.0 + gain / UNIT_GAIN_STEPS as f32)
                } else {
                    predicted[place]
                };
            }
            pattern.gains[channel] = gains;
            references.insert(0, own);
            references.truncate(REFERENCES);
        }
    }
}
