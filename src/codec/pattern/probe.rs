//! Tells from a few channels whether a tile has a fixed pattern.

use super::model::{Along, Pattern};
use super::source::{
    PatternSource, Plane, add_multiple, column_sums, dot, multiply, white_variance,
};
use crate::base::math::log2;
use crate::compute::simd::vectorized;

/// The earlier channels that a channel is predicted from here.
const REFERENCES: usize = 4;
/// The channels that the decision is made on.
const PROBES: usize = 5;

/// An estimate of what a pattern would save in a tile, in bits for each sample.
#[derive(Clone, Copy, Default)]
pub struct PatternSaving {
    pub saved: f64,
    /// The cost of storing the pattern in the tile.
    pub cost: f64,
    /// The variance that prediction leaves without the pattern, over the quantizer's.
    pub noisiness: f64,
}

impl PatternSaving {
    pub fn net(self) -> f64 {
        self.saved - self.cost
    }
}

/// Estimates the median channel's saving for each of [`Along::ALL`], once `removed` has been taken
/// out.
pub fn pattern_savings(source: &PatternSource, removed: Option<&Pattern>) -> [PatternSaving; 2] {
    let shape = source.block.shape;
    let mut savings = [[PatternSaving::default(); PROBES]; 2];
    for probe in 0..PROBES {
        let index = (2 * probe + 1) * source.live.len() / (2 * PROBES);
        let channels = &source.live[index.saturating_sub(REFERENCES)..=index];
        let planes = Vec::from_iter(
            channels
                .iter()
                .map(|&channel| corrected(source, channel, removed)),
        );
        let residual = vectorized!(source.isa, spectral_residual(planes));
        for (savings, along) in savings.iter_mut().zip(Along::ALL) {
            let floor = source.floor(source.live[index]);
            savings[probe] =
                vectorized!(source.isa, saving_of(&residual, along, shape.width, floor));
        }
    }
    savings.map(|mut all| {
        let median = |all: &mut [PatternSaving; PROBES], key: fn(&PatternSaving) -> f64| {
            *all.select_nth_unstable_by(PROBES / 2, |a, b| key(a).total_cmp(&key(b)))
                .1
        };
        PatternSaving {
            noisiness: median(&mut all, |saving| saving.noisiness).noisiness,
            ..median(&mut all, |saving| saving.net())
        }
    })
}

fn corrected(source: &PatternSource, channel: usize, removed: Option<&Pattern>) -> Plane {
    let mut plane = source.plane(channel);
    if let Some(pattern) = removed {
        let corrections = pattern.corrections(channel);
        let low = source.range(channel)[0];
        for (y, row) in plane
            .values
            .chunks_exact_mut(source.block.shape.width)
            .enumerate()
        {
            for (x, value) in row.iter_mut().enumerate() {
                let sample = low + f64::from(*value) * source.unit;
                *value = ((corrections[pattern.along.pick(x, y)].remove(sample) - low)
                    / source.unit) as f32;
            }
        }
    }
    plane
}

/// Returns the residual of a least-squares fit of the last plane to the others and a constant, by
/// Gram-Schmidt.
#[inline(always)]
fn spectral_residual(planes: Vec<Plane>) -> Plane {
    let mut weights = planes[0].weights.clone();
    for plane in &planes[1..] {
        multiply(&mut weights, &plane.weights);
    }
    let mut done = vec![(dot(&weights, &weights), weights.clone())];
    for Plane { mut values, .. } in planes {
        multiply(&mut values, &weights);
        for (power, earlier) in &done {
            // The small term keeps an equal or a constant plane from being divided by.
            let share = dot(&values, earlier) / (power + 0.01);
            add_multiple(&mut values, earlier, -share);
        }
        done.push((dot(&values, &values), values));
    }
    let values = done.pop().unwrap_or_default().1;
    Plane { values, weights }
}

/// Returns the sum of the two planes' products for each column, or for each row.
#[inline(always)]
fn element_sums(along: Along, first: &[f32], second: &[f32], width: usize) -> Vec<f64> {
    if along == Along::Columns {
        return column_sums(first, second, width);
    }
    let mut sums = Vec::new();
    for (first, second) in first.chunks_exact(width).zip(second.chunks_exact(width)) {
        sums.push(dot(first, second));
    }
    sums
}

/// Estimates a saving by an analysis of variance of a spectral residual, whose rows are `width`
/// long.
///
/// The variance splits into a part `within` the elements and a part `between` their means. A
/// pattern removes the second, which saves `log2((within + between) / within) / 2` bits for each
/// sample.
#[inline(always)]
fn saving_of(residual: &Plane, along: Along, width: usize, floor: f64) -> PatternSaving {
    let Plane { values, weights } = residual;
    let counts = element_sums(along, weights, weights, width);
    let sums = element_sums(along, values, weights, width);
    let squares = element_sums(along, values, values, width);
    let used = Vec::from_iter((0..counts.len()).filter(|&element| counts[element] >= 2.0));
    if used.len() < 8 {
        return PatternSaving {
            noisiness: f64::INFINITY,
            ..PatternSaving::default()
        };
    }
    let samples: f64 = used.iter().map(|&element| counts[element]).sum();
    let length = samples / used.len() as f64;
    let spread =
        |&element: &usize| squares[element] - sums[element] * sums[element] / counts[element];
    let within = used.iter().map(spread).sum::<f64>().max(0.0) / (samples - used.len() as f64);
    let means = Vec::from_iter(used.iter().map(|&element| sums[element] / counts[element]));
    // A mean of `length` samples varies by `within / length` through chance alone.
    let between = (white_variance(&means) - within / length).max(0.0);
    let noise = within + floor;
    // An offset is stored about as finely as its mean is known, which is to `noise / length`.
    let bits = 0.5 * log2(1.0 + between * length / noise) + 2.0;
    PatternSaving {
        saved: 0.5 * log2(1.0 + between / noise),
        cost: bits / length,
        noisiness: within / floor,
    }
}
