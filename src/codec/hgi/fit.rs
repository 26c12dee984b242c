//! Fits each channel's predictor by least squares, spending on its description only what it saves.
//!
//! A channel's sample `x` is predicted from the same pixel in earlier channels, with weights `w`.
//! What that leaves at the four neighbours is averaged, and added with a gain `g`. With `i` the
//! mean of a channel's own four neighbours and `y = x - g i`, the residual is therefore
//!
//! ```text
//! r = y[channel] - sum over taps t of w[t] y[channel - 1 - t]
//! ```
//!
//! That is linear in `w` for a fixed `g`, and in `g` for a fixed `w`, so the fit alternates between
//! the two. Costs are in bits: `n` residuals of variance `v` take `n/2 log2(v)` plus a constant.
//! Constants marked *tuned* have no derivation; they gave the smallest archives of real cubes.
//!
//! All sums are in a fixed order, so the result is the same on every machine.

use crate::base::math::{log2, power_of_two};
use crate::base::{Effort, Planes};
use crate::compute::kernels::grid::{GAIN_CLASSES, Grid};
use crate::compute::kernels::hgi::{self, HgiChannel, HgiJob, Scratch};
use crate::compute::kernels::moments::{FULL_WEIGHT, Moments, Products, TERMS};
use crate::compute::kernels::predictor::{
    COARSEST, FRACTION_BITS, MAX_GAIN, MAX_TAPS, OFFSET_PRECISION, Predictor, UNIT_GAIN,
    precision_of,
};
use crate::compute::simd::{Isa, vectorized};

/// One row of the normal equations, or one number for each lag.
type Equation = [f64; MAX_TAPS + 1];
/// One interpolation gain for each class of pixels.
type Gains = [f64; GAIN_CLASSES];

/// The average cost of a stored weight, and also of a change in their number (tuned).
const BITS_PER_WEIGHT: f64 = 3.0;
/// The cost of a gain that differs from the previous channel's (tuned).
const BITS_PER_NEW_GAIN: f64 = 4.0;
/// `n/2 log2(v + d)` exceeds `n/2 log2(v)` by about `n d/v` times this, which is `1 / (2 ln 2)`.
const BITS_PER_EXCESS_VARIANCE: f64 = 0.72;
/// The mean of four samples has this share of their white noise's variance.
const NOISE_IN_A_MEAN: f64 = 0.25;

/// Chooses the most taps, and the pixels to sample, for a fit on the original values. Their product
/// sets the time.
///
/// In a tile that `is_quiet`, the bound is wider than the noise. The earlier channels are then
/// mostly their quantizer's error, and it takes more of them to average that away.
pub fn moments_for(isa: Isa, job: &HgiJob, effort: Effort, is_quiet: bool) -> Moments {
    let (taps, pixels) = match effort {
        Effort::Fast => (4, 512),
        Effort::Default if is_quiet => (MAX_TAPS, 1200),
        Effort::Default => (16, 1400),
        Effort::Max => (16, 4096),
    };
    Moments::new(isa, &job.grid, &job.channels, taps, pixels, &[])
}

/// Sets the predictor of each of the job's channels.
pub fn fit(isa: Isa, job: &mut HgiJob, effort: Effort, is_quiet: bool) {
    let moments = moments_for(isa, job, effort, is_quiet);
    let HgiJob {
        grid,
        channels,
        samples,
        ..
    } = job;
    let skips = Vec::from_iter(channels.iter().map(|channel| channel.skip.clone()));
    let measure =
        |moments: &mut Moments, index: usize| moments.add(index, &samples[index], &skips[index]);
    Fitter::new(isa, grid, channels.len(), moments).fit_originals(channels, measure);
    if effort == Effort::Max {
        let weights = pixel_weights(isa, job);
        let moments = Moments::new(isa, &job.grid, &job.channels, MAX_TAPS, 1 << 15, &weights);
        Fitter::new(isa, &job.grid, job.channels.len(), moments).fit_reconstructions(job);
    }
}

/// The same as [`fit`] below the highest effort, where `measure` puts in each channel's moments.
pub fn fit_measured(
    isa: Isa,
    job: &mut HgiJob,
    moments: Moments,
    measure: impl Fn(&mut Moments, usize),
) {
    Fitter::new(isa, &job.grid, job.channels.len(), moments)
        .fit_originals(&mut job.channels, measure);
}

/// The coder spends bits by each pixel's own noise, so a noisy pixel should pull less on the fit.
fn pixel_weights(isa: Isa, job: &HgiJob) -> Vec<i32> {
    let mut trial = job.clone();
    hgi::encode(isa, &mut trial);
    let mut noise = vec![0.0f32; job.grid.len()];
    let mut typical = 0.0;
    for codes in trial.codes.iter() {
        let mean = codes
            .iter()
            .map(|&code| u64::from(code.unsigned_abs()))
            .sum::<u64>() as f32
            / codes.len() as f32;
        // Every channel gets the same say. The half is for one whose codes are all zero.
        let scale = 1.0 / (mean + 0.5);
        noise
            .iter_mut()
            .zip(codes)
            .for_each(|(sum, &code)| *sum += f32::from(code.unsigned_abs()) * scale);
        typical += mean * scale;
    }
    // Weighted least squares divides each row by its deviation. Pixels quieter than half the
    // typical noise count fully, the twos steady a scene of few channels, and no pixel counts
    // less than a sixteenth (tuned).
    let weight =
        |noise: f32| (FULL_WEIGHT as f32 * ((typical / 2.0 + 2.0) / (noise + 2.0)).min(1.0)) as i32;
    noise
        .into_iter()
        .map(|noise| weight(noise).max(16))
        .collect()
}

/// Fits one channel's predictor after another. It remembers the previous one, since a predictor is
/// stored as its changes from that.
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
    factor: [Equation; MAX_TAPS],
    target: Equation,
    taps: usize,
    /// The residual's variance, plus what the quantizer makes irrelevant.
    variance: f64,
    /// An estimate of the bits for the channel and its weights.
    cost: f64,
}

impl Fitter {
    fn new(isa: Isa, grid: &Grid, channels: usize, moments: Moments) -> Self {
        Self {
            isa,
            taps: moments.taps,
            moments,
            pixels: grid.padding.iter().filter(|&&padding| padding == 0).count() as f64,
            hidden_noise: vec![0.0; channels],
            previous: Predictor::published(),
            // Most of the first channel is explained by its neighbours, having no earlier channel.
            gains: [0.75; GAIN_CLASSES],
        }
    }

    /// Fits on the original values. That needs no reconstruction, so all of a tile can go to the
    /// GPU at once.
    fn fit_originals(mut self, channels: &mut [HgiChannel], measure: impl Fn(&mut Moments, usize)) {
        for (index, channel) in channels.iter_mut().enumerate() {
            measure(&mut self.moments, index);
            // The last channel's gains, pulled toward a half so that neither end traps them
            // (tuned).
            let start = self.gains.map(|gain| 0.15 + 0.7 * gain);
            let (predictor, variance) = vectorized!(self.isa, {
                self.fit_channel(index, channel.max_error, &[start], 1)
            });
            channel.predictor = predictor;
            // A residual well inside the bound is lost whole, so it then sets the reconstruction's
            // error. The factor allows for the part of it that later channels inherit (tuned).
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
            // The cost can have a minimum near each end: spectral weights alone, or neighbours too.
            let starts = [self.gains, [0.1; GAIN_CLASSES], [0.9; GAIN_CLASSES]];
            channel.predictor = vectorized!(
                self.isa,
                self.fit_channel(index, channel.max_error, &starts, 2)
            )
            .0;
            if channel.max_error > 0 {
                trial.channels[index].predictor = channel.predictor.clone();
                hgi::encode_channels(self.isa, &mut trial, index..index + 1, &mut scratch);
                self.moments
                    .add(index, &trial.samples[index], &channel.skip);
            }
        }
    }

    /// Alternates between weights and gains. Also returns the residual's variance.
    #[inline(always)]
    fn fit_channel(
        &mut self,
        channel: usize,
        max_error: u16,
        starts: &[Gains],
        rounds: usize,
    ) -> (Predictor, f64) {
        let step = 2.0 * f64::from(max_error) + 1.0;
        // A residual whose deviation is under a fourteenth of the step (0.005 in variance) is
        // quantized to zeros, so making it smaller saves nothing. The 0.05 does the same for the
        // rounding of a lossless prediction (both tuned).
        let floor = step * step * 0.005 + 0.05;
        let mut best: Option<(Solution, Predictor)> = None;
        for &start in starts {
            let mut solution = self.solve(channel, start, floor);
            let mut gains = [0; GAIN_CLASSES];
            for _ in 0..rounds {
                gains = self.best_gains(channel, &solution);
                solution = self.solve(channel, gains.map(fraction), floor);
            }
            if best
                .as_ref()
                .is_none_or(|(best, _)| solution.cost < best.cost)
            {
                best = Some((
                    solution,
                    Predictor {
                        gains,
                        ..Predictor::default()
                    },
                ));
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

    /// Returns the best weights for these gains, with as many taps as pay for themselves.
    ///
    /// The sum of `r^2` is least where its derivative by each weight is zero. That gives the normal
    /// equations `A w = b`, in which `A[s][t]` sums `y[channel - 1 - s] y[channel - 1 - t]` over
    /// the pixels, and `b[t]` sums `y[channel] y[channel - 1 - t]`.
    #[inline(always)]
    fn solve(&self, channel: usize, gains: Gains, floor: f64) -> Solution {
        let taps = self.taps.min(channel);
        let mut solution = Solution {
            factor: [[0.0; MAX_TAPS + 1]; MAX_TAPS],
            target: [0.0; MAX_TAPS + 1],
            taps: 0,
            variance: 0.0,
            cost: f64::MAX,
        };
        self.set_up(&mut solution, channel, taps, gains);
        self.eliminate(&mut solution, taps, floor);
        solution
    }

    /// Fills in the normal equations.
    #[inline(always)]
    fn set_up(&self, solution: &mut Solution, channel: usize, taps: usize, gains: Gains) {
        let mut noise_gain = 0.0;
        let mut shares = [[0.0; TERMS]; GAIN_CLASSES];
        for (class, g) in gains.into_iter().enumerate() {
            // White noise enters `y = x - g i` once through `x`, and again through the mean `i`.
            noise_gain += self.moments.counts[class] * (1.0 + g * g * NOISE_IN_A_MEAN);
            // For two channels, y y' = x x' - g (x i' + i x') + g^2 i i'. With d = x - i, the
            // bracket is x x' + i i' - d d', so y y' = (1 - g) x x' + (g^2 - g) i i' + g d d'.
            shares[class] = [1.0 - g, g * g - g, g];
        }
        combine(
            &mut solution.target[..=taps],
            self.moments.products(channel),
            &shares,
        );
        for tap in 0..taps {
            let earlier = self.moments.products(channel - 1 - tap);
            combine(&mut solution.factor[tap][tap..taps], earlier, &shares);
        }
        let count = self.count();
        for tap in 0..taps {
            let diagonal = &mut solution.factor[tap][tap];
            // The decoder predicts from reconstructions, whose noise adds to the diagonal alone.
            // The two small terms keep equal or constant channels from making the system singular.
            *diagonal += self.hidden_noise[channel - 1 - tap] * noise_gain
                + 1e-3 * count
                + 1e-10 * *diagonal;
        }
    }

    /// Gaussian elimination, nearest channel first. After each step, `left` is the squared residual
    /// with that many taps, so one sweep prices every number of them.
    #[inline(always)]
    fn eliminate(&self, solution: &mut Solution, taps: usize, floor: f64) {
        let count = self.count();
        let mut left = solution.target[0];
        let sampled = self.moments.sampled as f64;
        for tap in 0..=taps {
            // A fit looks better on its own sample than on the pixels that it has not seen: by a
            // factor of about 1 + 2 taps / sampled, which is Akaike's final prediction error.
            let unseen = 1.0 - (sampled / self.pixels).min(1.0);
            let variance = left.max(0.0) / count
                * (1.0 + 2.0 * unseen * tap as f64 / sampled.max(1.0))
                + floor;
            let change = if tap == self.previous.weights.len() {
                0.0
            } else {
                BITS_PER_WEIGHT
            };
            let cost = 0.5 * self.pixels * log2(variance) + BITS_PER_WEIGHT * tap as f64 + change;
            if cost < solution.cost {
                solution.taps = tap;
                solution.variance = variance;
                solution.cost = cost;
            }
            if tap == taps || solution.factor[tap][tap] <= 0.0 {
                break;
            }
            let (done, later) = solution.factor.split_at_mut(tap + 1);
            let pivot_row = &done[tap];
            let reciprocal = 1.0 / done[tap][tap];
            let explained = solution.target[tap + 1];
            left -= explained * explained * reciprocal;
            for (other, row) in (tap + 1..taps).zip(later) {
                let share = -pivot_row[other] * reciprocal;
                add_scaled(&mut row[other..taps], &pivot_row[other..], share);
                solution.target[other + 1] += share * explained;
            }
        }
    }

    /// The best gains for these weights. With `a` the spectral residual of the samples and `b` that
    /// of their neighbours' means, `(a - g b)^2` is least at `g = ab / bb`. The moments have no
    /// `ab`, but `2 ab = aa + bb - (a - b)^2`.
    #[inline(always)]
    fn best_gains(&self, channel: usize, solution: &Solution) -> [u8; GAIN_CLASSES] {
        let taps = solution.taps;
        // The filter that turns the channels into the residual.
        let mut filter: Equation = [1.0; MAX_TAPS + 1];
        filter[1..].copy_from_slice(&solution.weights(|_, weight| weight).map(|weight| -weight));
        let mut sums = [[[0.0; MAX_TAPS + 1]; TERMS]; GAIN_CLASSES];
        for tap in 0..=taps {
            // Squaring the filter gives each pair of different taps twice, and each tap itself
            // once.
            let mut pairs: Equation = [0.0; MAX_TAPS + 1];
            add_scaled(&mut pairs[..=taps - tap], &filter[tap..], 2.0 * filter[tap]);
            pairs[0] /= 2.0;
            for (sums, products) in sums
                .as_flattened_mut()
                .iter_mut()
                .zip(self.moments.products(channel - tap).as_flattened())
            {
                for lag in 0..=taps - tap {
                    sums[lag] += pairs[lag] * products[lag];
                }
            }
        }
        let noise = (1..=taps)
            .map(|tap| filter[tap] * filter[tap] * self.hidden_noise[channel - tap])
            .sum::<f64>();
        std::array::from_fn(|class| {
            let [own, interpolated, difference] =
                sums[class].map(|lags| lags[..=taps].iter().sum::<f64>());
            // This is `bb`, with the hidden noise and a little to keep it from zero.
            let curvature =
                interpolated + self.moments.counts[class] * (noise * NOISE_IN_A_MEAN + 1e-3) + 1e-9;
            let exact =
                (own + interpolated - difference) / (2.0 * curvature) * f64::from(UNIT_GAIN);
            let nearest = (exact + 0.5).clamp(0.0, MAX_GAIN.into()) as u8;
            let bits_lost = |gain: u8| {
                let miss = (f64::from(gain) - exact) / f64::from(UNIT_GAIN);
                // A gain that is off by `miss` adds `miss^2 bb` to the squared residual.
                BITS_PER_EXCESS_VARIANCE * miss * miss * curvature / solution.variance * self.pixels
                    / self.count()
            };
            let previous = self.previous.gains[class];
            if bits_lost(previous) < bits_lost(nearest) + BITS_PER_NEW_GAIN {
                previous
            } else {
                nearest
            }
        })
    }

    /// Rounds the weights and the offset, each kind to the step that costs least.
    ///
    /// Rounding to a step `q` adds `s q^2 / 12` to the variance `v`, where the sensitivity `s` is
    /// the variance of what the number multiplies. With `-log2(q)` bits for the number itself, the
    /// cost is `n s q^2 / (24 v ln 2) - log2(q)`, which is least at `q^2 = 12 v / (n s)`.
    fn quantize(&self, channel: usize, solution: &Solution, predictor: &mut Predictor) {
        let tolerance = 12.0 * solution.variance / self.pixels;
        let choose = |kind: usize, sensitivity: f64| {
            let exact = 0.5 * log2(tolerance / sensitivity) + f64::from(FRACTION_BITS);
            let previous = self.previous.dropped_bits[kind];
            // The cost is flat near its least, so a step within an octave is not worth changing.
            if (exact - f64::from(previous)).abs() < 1.0 {
                previous
            } else {
                (exact + 0.5).clamp(0.0, COARSEST[kind].into()) as u8
            }
        };
        predictor.dropped_bits = self.previous.dropped_bits;
        for kind in 0..solution.taps.min(OFFSET_PRECISION) {
            let taps = kind..if kind == 2 { solution.taps } else { kind + 1 };
            // A pivot is what nearer channels leave of its channel, which is its sensitivity, since
            // their weights make up for the rest.
            let pivots = taps
                .clone()
                .map(|tap| solution.factor[tap][tap])
                .sum::<f64>();
            predictor.dropped_bits[kind] = choose(kind, pivots / taps.len() as f64 / self.count());
        }
        let unit = power_of_two(FRACTION_BITS as i32);
        let weights = solution.weights(|tap, weight| {
            let step = power_of_two(predictor.dropped_bits[precision_of(tap)].into());
            (weight * unit / step)
                .round()
                .clamp(-32768.0 / step, 32768.0 / step - 1.0)
                * step
                / unit
        });
        let taps = weights
            .iter()
            .rposition(|&weight| weight != 0.0)
            .map_or(0, |last| last + 1);
        let taps = if solution.taps == self.previous.weights.len() {
            solution.taps
        } else {
            taps
        };
        predictor.weights = weights[..taps]
            .iter()
            .map(|weight| (weight * unit) as i16)
            .collect();
        predictor.dropped_bits[taps.min(OFFSET_PRECISION)..OFFSET_PRECISION].copy_from_slice(
            &self.previous.dropped_bits[taps.min(OFFSET_PRECISION)..OFFSET_PRECISION],
        );
        // The moments are about the means, so the offset is what makes the mean residual zero.
        let offset = (0..taps).fold(self.moments.mean(channel), |left, tap| {
            left - weights[tap] * self.moments.mean(channel - 1 - tap)
        });
        // Interpolation takes most of a wrong offset out again: it leaves `1 - g` of it. The 0.05
        // is for the coarse levels, which have fewer neighbours or none (tuned).
        let uncorrected = 1.0 - fraction(predictor.gains[GAIN_CLASSES - 1]);
        let dropped = choose(OFFSET_PRECISION, uncorrected * uncorrected + 0.05);
        predictor.dropped_bits[OFFSET_PRECISION] = dropped;
        predictor.offset =
            (((offset * unit / power_of_two(dropped.into())).round() as i64) << dropped) as i32;
    }
}

impl Solution {
    /// Back-substitution, farthest channel first. Each weight makes up for how `round` moved the
    /// ones before it, which is what lets most of them be coarse.
    #[inline(always)]
    fn weights(&self, round: impl Fn(usize, f64) -> f64) -> [f64; MAX_TAPS] {
        let mut weights = [0.0; MAX_TAPS];
        for tap in (0..self.taps).rev() {
            let row = &self.factor[tap];
            let left = (tap + 1..self.taps).fold(self.target[tap + 1], |left, other| {
                left - row[other] * weights[other]
            });
            weights[tap] = round(tap, left / row[tap]);
        }
        weights
    }
}

/// Sets each lag's sum to the total of every class's terms, weighted by `shares`.
#[inline(always)]
fn combine(sums: &mut [f64], products: &Products, shares: &[[f64; TERMS]; GAIN_CLASSES]) {
    for (sum, lag) in sums.iter_mut().zip(0..=MAX_TAPS) {
        let terms = products.as_flattened().iter().zip(shares.as_flattened());
        *sum = terms.fold(0.0, |sum, (lags, share)| sum + share * lags[lag]);
    }
}

#[inline(always)]
fn add_scaled(sums: &mut [f64], values: &[f64], factor: f64) {
    sums.iter_mut()
        .zip(values)
        .for_each(|(sum, value)| *sum += factor * value);
}

fn fraction(gain: u8) -> f64 {
    f64::from(gain) / f64::from(UNIT_GAIN)
}

/// Returns the variance of an error that is spread evenly over the whole numbers from `-e` to `e`:
/// `((2e + 1)^2 - 1) / 12`, which is `e (e + 1) / 3`.
fn quantizer_noise(max_error: u16) -> f64 {
    f64::from(max_error) * (f64::from(max_error) + 1.0) / 3.0
}
