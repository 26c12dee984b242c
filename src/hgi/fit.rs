//! Fits each channel's predictor by least squares, spending on its description only what it saves.
//!
//! All sums are in a fixed order, so the result is the same on every machine.

use super::grid::GAIN_CLASSES;
use super::moments::{FULL_WEIGHT, Moments, TERMS};
use super::predictor::*;
use crate::block::Planes;
use crate::kernels::hgi::{self, HgiJob, Scratch};
use crate::math::{log2, power_of_two};
use crate::options::Effort;
use crate::simd::{Isa, vectorized};

type Row = [f64; MOST_TAPS + 1];
type Gains = [f64; GAIN_CLASSES];

pub fn fit(isa: Isa, job: &mut HgiJob, effort: Effort) {
    match effort {
        Effort::Fast => Fitter::new(isa, job, 4, 512, &[]).fit_originals(job),
        Effort::Default => Fitter::new(isa, job, 16, 2300, &[]).fit_originals(job),
        Effort::Max => {
            Fitter::new(isa, job, 16, 4096, &[]).fit_originals(job);
            let weights = pixel_weights(isa, job);
            Fitter::new(isa, job, MOST_TAPS, 1 << 15, &weights).fit_reconstructions(job);
        }
    }
}

/// The coder spends bits by each pixel's own noise, so a noisy pixel should pull less on the fit.
fn pixel_weights(isa: Isa, job: &HgiJob) -> Vec<i32> {
    let mut trial = job.clone();
    hgi::encode(isa, &mut trial);
    let (mut noise, mut typical) = (vec![0.0f32; job.grid.len()], 0.0);
    for codes in trial.codes.iter() {
        let mean = codes.iter().map(|&code| u64::from(code.unsigned_abs())).sum::<u64>() as f32 / codes.len() as f32;
        let scale = 1.0 / (mean + 0.5);
        noise.iter_mut().zip(codes).for_each(|(sum, &code)| *sum += f32::from(code.unsigned_abs()) * scale);
        typical += mean * scale;
    }
    let weight = |noise: f32| (FULL_WEIGHT as f32 * ((typical / 2.0 + 2.0) / (noise + 2.0)).min(1.0)) as i32;
    noise.into_iter().map(|noise| weight(noise).max(16)).collect()
}

struct Fitter {
    isa: Isa,
    moments: Moments,
    taps: usize,
    /// The pixels that a predictor will serve.
    pixels: f64,
    /// The variance that quantization adds to each channel and that its moments do not show.
    hidden_noise: Vec<f64>,
    previous: Predictor,
    gains: Gains,
}

/// The normal equations after elimination, nearest channel first.
struct Solution {
    /// Upper triangle; each row is still multiplied by its pivot.
    factor: [Row; MOST_TAPS],
    target: Row,
    taps: usize,
    /// The residual's variance, plus what the quantizer makes irrelevant.
    variance: f64,
    /// An estimate of the bits for the channel and its weights.
    cost: f64,
}

impl Fitter {
    fn new(isa: Isa, job: &HgiJob, taps: usize, wanted: usize, weights: &[i32]) -> Self {
        let taps = taps.min(job.channels.len() - 1);
        Self {
            isa,
            moments: Moments::new(isa, &job.grid, &job.channels, taps, wanted, weights),
            taps,
            pixels: job.grid.padding.iter().filter(|&&padding| padding == 0).count() as f64,
            hidden_noise: vec![0.0; job.channels.len()],
            previous: Predictor::published(),
            gains: [0.75; GAIN_CLASSES],
        }
    }

    /// Needs no reconstruction, so all of a tile can go to the GPU at once.
    fn fit_originals(mut self, job: &mut HgiJob) {
        for (index, channel) in job.channels.iter_mut().enumerate() {
            self.moments.add(index, &job.samples[index], &channel.skip);
            let start = self.gains.map(|gain| 0.15 + 0.7 * gain);
            let variance;
            (channel.predictor, variance) =
                vectorized!(self.isa, self.fit_channel(index, channel.max_error, &[start], 1));
            // A residual well inside the bound is lost whole, so it then sets the reconstruction's error.
            self.hidden_noise[index] = quantizer_noise(channel.max_error).min(2.0 * variance);
        }
    }

    /// Codes each channel on a copy before fitting the next, which then sees what the decoder will.
    fn fit_reconstructions(mut self, job: &mut HgiJob) {
        let mut trial = job.clone();
        trial.codes = Planes::zeroed(job.channels.len(), job.grid.len());
        let mut scratch = Scratch::new(&job.grid);
        for (index, channel) in job.channels.iter_mut().enumerate() {
            self.moments.add(index, &job.samples[index], &channel.skip);
            let starts = [self.gains, [0.1; GAIN_CLASSES], [0.9; GAIN_CLASSES]];
            channel.predictor = vectorized!(self.isa, self.fit_channel(index, channel.max_error, &starts, 2)).0;
            if channel.max_error > 0 {
                trial.channels[index].predictor = channel.predictor.clone();
                hgi::encode_channels(self.isa, &mut trial, index..index + 1, &mut scratch);
                self.moments.add(index, &trial.samples[index], &channel.skip);
            }
        }
    }

    /// Alternates between weights and gains. Also returns the residual's variance.
    #[inline(always)]
    fn fit_channel(&mut self, channel: usize, max_error: u16, starts: &[Gains], rounds: usize) -> (Predictor, f64) {
        let step = 2.0 * f64::from(max_error) + 1.0;
        let floor = step * step * 0.005 + 0.05;
        let mut best: Option<(Solution, Predictor)> = None;
        for &start in starts {
            let mut solution = self.solve(channel, start, floor);
            let mut gains = [0; GAIN_CLASSES];
            for _ in 0..rounds {
                gains = self.best_gains(channel, &solution);
                solution = self.solve(channel, gains.map(fraction), floor);
            }
            if best.as_ref().is_none_or(|(best, _)| solution.cost < best.cost) {
                best = Some((solution, Predictor { gains, ..Predictor::default() }));
            }
        }
        let (solution, mut predictor) = best.expect("there is a start");
        self.quantize(channel, &solution, &mut predictor);
        self.gains = predictor.gains.map(fraction);
        self.previous.clone_from(&predictor);
        (predictor, solution.variance - floor)
    }

    fn count(&self) -> f64 {
        self.moments.counts.iter().sum::<f64>().max(1e-3)
    }

    #[inline(always)]
    fn solve(&self, channel: usize, gains: Gains, floor: f64) -> Solution {
        let (taps, count) = (self.taps.min(channel), self.count());
        let mut solution = Solution {
            factor: [[0.0; MOST_TAPS + 1]; MOST_TAPS],
            target: [0.0; MOST_TAPS + 1],
            taps: 0,
            variance: 0.0,
            cost: f64::MAX,
        };
        let mut noise_gain = 0.0;
        for (class, g) in gains.into_iter().enumerate() {
            noise_gain += self.moments.counts[class] * (1.0 + g * g / 4.0);
            for (term, share) in [1.0 - g, g * g - g, g].into_iter().enumerate() {
                add_scaled(&mut solution.target[..=taps], &self.moments.products(channel)[class][term], share);
                for tap in 0..taps {
                    add_scaled(
                        &mut solution.factor[tap][tap..taps],
                        &self.moments.products(channel - 1 - tap)[class][term],
                        share,
                    );
                }
            }
        }
        for tap in 0..taps {
            // The last two terms keep equal or constant channels from making the system singular.
            solution.factor[tap][tap] +=
                self.hidden_noise[channel - 1 - tap] * noise_gain + 1e-3 * count + 1e-10 * solution.factor[tap][tap];
        }
        let (mut left, sampled) = (solution.target[0], self.moments.sampled as f64);
        for tap in 0..=taps {
            // A fit looks better on its own sample than on the pixels that it has not seen.
            let unseen = 1.0 - (sampled / self.pixels).min(1.0);
            let variance = left.max(0.0) / count * (1.0 + 2.0 * unseen * tap as f64 / sampled.max(1.0)) + floor;
            let change = if tap == self.previous.weights.len() { 0.0 } else { 3.0 };
            let cost = 0.5 * self.pixels * log2(variance) + 3.0 * tap as f64 + change;
            if cost < solution.cost {
                (solution.taps, solution.variance, solution.cost) = (tap, variance, cost);
            }
            if tap == taps || solution.factor[tap][tap] <= 0.0 {
                break;
            }
            let (done, later) = solution.factor.split_at_mut(tap + 1);
            let (pivot_row, reciprocal) = (&done[tap], 1.0 / done[tap][tap]);
            let explained = solution.target[tap + 1];
            left -= explained * explained * reciprocal;
            for (other, row) in (tap + 1..taps).zip(later) {
                let share = -pivot_row[other] * reciprocal;
                add_scaled(&mut row[other..taps], &pivot_row[other..], share);
                solution.target[other + 1] += share * explained;
            }
        }
        solution
    }

    #[inline(always)]
    fn best_gains(&self, channel: usize, solution: &Solution) -> [u8; GAIN_CLASSES] {
        let taps = solution.taps;
        // The filter that turns the channels into the residual.
        let mut filter: Row = [1.0; MOST_TAPS + 1];
        filter[1..].copy_from_slice(&solution.weights(|_, weight| weight).map(|weight| -weight));
        let mut sums = [[[0.0; MOST_TAPS + 1]; TERMS]; GAIN_CLASSES];
        for tap in 0..=taps {
            let mut pairs: Row = [0.0; MOST_TAPS + 1];
            add_scaled(&mut pairs[..=taps - tap], &filter[tap..], 2.0 * filter[tap]);
            pairs[0] /= 2.0;
            for (sums, products) in
                sums.as_flattened_mut().iter_mut().zip(self.moments.products(channel - tap).as_flattened())
            {
                for lag in 0..=taps - tap {
                    sums[lag] += pairs[lag] * products[lag];
                }
            }
        }
        let noise = (1..=taps).map(|tap| filter[tap] * filter[tap] * self.hidden_noise[channel - tap]).sum::<f64>();
        std::array::from_fn(|class| {
            let [own, interpolated, difference] = sums[class].map(|lags| lags[..=taps].iter().sum::<f64>());
            let curvature = interpolated + self.moments.counts[class] * (noise / 4.0 + 1e-3) + 1e-9;
            let exact = (own + interpolated - difference) / (2.0 * curvature) * f64::from(UNIT_GAIN);
            let nearest = (exact + 0.5).clamp(0.0, MOST_GAIN.into()) as u8;
            let bits_lost = |gain: u8| {
                let miss = (f64::from(gain) - exact) / f64::from(UNIT_GAIN);
                0.72 * miss * miss * curvature / solution.variance * self.pixels / self.count()
            };
            let previous = self.previous.gains[class];
            if bits_lost(previous) < bits_lost(nearest) + 4.0 { previous } else { nearest }
        })
    }

    /// A number's step is where halving it would save as many bits of residual as it costs.
    fn quantize(&self, channel: usize, solution: &Solution, predictor: &mut Predictor) {
        let tolerance = 12.0 * solution.variance / self.pixels;
        let choose = |kind: usize, sensitivity: f64| {
            let exact = 0.5 * log2(tolerance / sensitivity) + f64::from(FRACTION_BITS);
            let previous = self.previous.dropped_bits[kind];
            if (exact - f64::from(previous)).abs() < 1.0 {
                previous
            } else {
                (exact + 0.5).clamp(0.0, COARSEST[kind].into()) as u8
            }
        };
        predictor.dropped_bits = self.previous.dropped_bits;
        for kind in 0..solution.taps.min(OFFSET_PRECISION) {
            let taps = kind..if kind == 2 { solution.taps } else { kind + 1 };
            let pivots = taps.clone().map(|tap| solution.factor[tap][tap]).sum::<f64>();
            predictor.dropped_bits[kind] = choose(kind, pivots / taps.len() as f64 / self.count());
        }
        let unit = power_of_two(FRACTION_BITS as i32);
        let weights = solution.weights(|tap, weight| {
            let step = power_of_two(predictor.dropped_bits[precision_of(tap)].into());
            (weight * unit / step).round().clamp(-32768.0 / step, 32768.0 / step - 1.0) * step / unit
        });
        let taps = weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last + 1);
        let taps = if solution.taps == self.previous.weights.len() { solution.taps } else { taps };
        predictor.weights = weights[..taps].iter().map(|weight| (weight * unit) as i16).collect();
        predictor.dropped_bits[taps.min(OFFSET_PRECISION)..OFFSET_PRECISION]
            .copy_from_slice(&self.previous.dropped_bits[taps.min(OFFSET_PRECISION)..OFFSET_PRECISION]);
        let offset = (0..taps)
            .fold(self.moments.mean(channel), |left, tap| left - weights[tap] * self.moments.mean(channel - 1 - tap));
        // Interpolation takes most of a wrong offset out again.
        let uncorrected = 1.0 - fraction(predictor.gains[GAIN_CLASSES - 1]);
        let dropped = choose(OFFSET_PRECISION, uncorrected * uncorrected + 0.05);
        predictor.dropped_bits[OFFSET_PRECISION] = dropped;
        predictor.offset = (((offset * unit / power_of_two(dropped.into())).round() as i64) << dropped) as i32;
    }
}

impl Solution {
    /// Back-substitution, farthest channel first. Each weight makes up for how `round` moved the
    /// ones before it, which is what lets most of them be coarse.
    #[inline(always)]
    fn weights(&self, round: impl Fn(usize, f64) -> f64) -> [f64; MOST_TAPS] {
        let mut weights = [0.0; MOST_TAPS];
        for tap in (0..self.taps).rev() {
            let row = &self.factor[tap];
            let left =
                (tap + 1..self.taps).fold(self.target[tap + 1], |left, other| left - row[other] * weights[other]);
            weights[tap] = round(tap, left / row[tap]);
        }
        weights
    }
}

#[inline(always)]
fn add_scaled(sums: &mut [f64], values: &[f64], factor: f64) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

fn fraction(gain: u8) -> f64 {
    f64::from(gain) / f64::from(UNIT_GAIN)
}

fn quantizer_noise(max_error: u16) -> f64 {
    f64::from(max_error) * (f64::from(max_error) + 1.0) / 3.0
}
