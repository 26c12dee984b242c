//! Spectral prediction, interpolation, quantization and reconstruction: `shaders/hgi.wgsl`.
//!
//! For a sample `x` and a bound `e`, with `x'` for reconstructed values:
//!
//! ```text
//! spectral   = offset + sum over taps t of weight[t] * x'[channel - 1 - t]
//! prediction = spectral + gain * mean over four neighbours of (x' - spectral)
//! code       = round((x - prediction) / (2e + 1))
//! x'         = prediction + code * (2e + 1)
//! ```
//!
//! A whole number is at most `e` from the nearest multiple of `2e + 1`, so `|x - x'| <= e`. The
//! encoder predicts from `x'` as the decoder does, so errors never add up.

use std::ops::Range;
use std::sync::Arc;

use super::grid::{Grid, Pass};
use super::predictor::{FRACTION_BITS, MAX_TAPS, Predictor};
use crate::base::{Buffer, Planes, prefetch};
use crate::compute::simd::{Isa, LANES, Lanes, pair, vectorized, vectors, vectors_mut};

pub const MAX_ERROR: u16 = 32767;

/// The predictor, the bound and the mask of one channel.
#[derive(Clone, Debug, Default)]
pub struct HgiChannel {
    pub predictor: Predictor,
    pub max_error: u16,
    /// 1 at the places that take no code, padding included.
    pub skip: Arc<Vec<u8>>,
}

/// A tile's channels in the order of its [`Grid`]. Encoding turns `samples` into their
/// reconstruction and fills `codes`; decoding starts with the codes in `samples`.
#[derive(Clone, Debug, Default)]
pub struct HgiJob {
    pub grid: Arc<Grid>,
    pub channels: Vec<HgiChannel>,
    /// Predictions and reconstructions stay between these.
    pub range: [i16; 2],
    pub samples: Planes<i16>,
    pub codes: Planes<i16>,
}

pub fn encode(isa: Isa, job: &mut HgiJob) {
    job.codes = Planes::scratch(job.channels.len(), job.grid.len());
    let used = job.grid.places_of(0..u32::MAX).end;
    job.codes.iter_mut().for_each(|codes| codes[used..].fill(0));
    encode_channels(
        isa,
        job,
        0..job.channels.len(),
        &mut Scratch::new(&job.grid),
    );
}

/// The channels before these must be done.
pub fn encode_channels(isa: Isa, job: &mut HgiJob, channels: Range<usize>, scratch: &mut Scratch) {
    for first in channels.clone().step_by(LANES) {
        vectorized!(isa, V => run::<V, true>(job, first..channels.end.min(first + LANES), scratch));
    }
}

pub fn decode(isa: Isa, job: &mut HgiJob) {
    let count = job.channels.len();
    let mut scratch = Scratch::new(&job.grid);
    for first in (0..count).step_by(LANES) {
        vectorized!(isa, V => run::<V, false>(job, first..count.min(first + LANES), &mut scratch));
    }
}

/// The vectors of places that go through sixteen channels together, while they are in the first
/// cache.
const CHUNK: usize = 8;
/// The vectors that share each load of a pair of weights.
const BLOCK: usize = 4;

/// One channel's values in a chunk, each in the low half of a lane. The high half has the value
/// of the channel before, so that one multiplication serves two taps.
type Pairs = [[i32; LANES]; CHUNK];

/// The kernel's working memory, which is reused for each group of sixteen channels.
pub struct Scratch {
    /// What the spectral prediction left at each place in sixteen channels, then zeros for missing
    /// neighbours. With the channels side by side, one load fetches a neighbour for them all.
    residuals: Buffer<[i16; LANES]>,
    /// By vector of the chunk, then channel: first the sum of the neighbours, then the residual.
    work: Buffer<[[i32; LANES]; LANES]>,
    /// The [`MAX_TAPS`] channels before the group, and then its own.
    history: Buffer<Pairs>,
}

impl Scratch {
    pub fn new(grid: &Grid) -> Self {
        Self {
            residuals: Buffer::zeroed(grid.len() + 1),
            work: Buffer::zeroed(CHUNK),
            history: Buffer::zeroed(MAX_TAPS + LANES),
        }
    }

    #[inline(always)]
    fn sum_neighbours<V: Lanes>(&mut self, grid: &Grid, chunk: Range<usize>) {
        let neighbours = grid
            .neighbours
            .each_ref()
            .map(|list| &vectors(list)[chunk.clone()]);
        let residuals = &self.residuals[..];
        for (at, work) in self.work[..chunk.len()].iter_mut().enumerate() {
            let mut sums = [V::splat(0); LANES];
            for (lane, sum) in sums.iter_mut().enumerate() {
                for list in neighbours {
                    *sum = sum.add(V::load_i16(&residuals[list[at][lane] as usize]));
                }
            }
            for (work, sums) in work.iter_mut().zip(V::transpose(sums)) {
                *work = sums.array();
            }
        }
    }

    #[inline(always)]
    fn keep_residuals<V: Lanes>(&mut self, chunk: Range<usize>) {
        for (kept, work) in vectors_mut(&mut self.residuals)[chunk]
            .iter_mut()
            .zip(&*self.work)
        {
            let mut channels = [V::splat(0); LANES];
            for (channel, work) in channels.iter_mut().zip(work) {
                *channel = V::load(work);
            }
            for (kept, place) in kept.iter_mut().zip(V::transpose(channels)) {
                *kept = place.narrow();
            }
        }
    }
}

/// The uniform quantizer with the step `2 max_error + 1`. Lossless codes wrap around at 16 bits, so
/// they always fit.
#[derive(Clone, Copy)]
struct BoundQuantizer {
    max_error: i32,
    reciprocal: f32,
    range: [i32; 2],
}

impl BoundQuantizer {
    fn new(max_error: u16, range: [i16; 2]) -> Self {
        let max_error = i32::from(max_error);
        Self {
            max_error,
            reciprocal: 1.0 / (2 * max_error + 1) as f32,
            range: range.map(i32::from),
        }
    }

    #[inline(always)]
    fn code<V: Lanes>(self, difference: V) -> V {
        if self.max_error == 0 {
            return difference.wrap_i16();
        }
        // The step is odd, so a quotient is at least `1 / (2 step)` from a tie. For a difference below
        // 2^17 that is far more than `f32`'s error, and so this is exact.
        difference.scale_round(self.reciprocal)
    }

    #[inline(always)]
    fn reconstruct<V: Lanes>(self, prediction: V, code: V) -> V {
        if self.max_error == 0 {
            return prediction.add(code).wrap_i16();
        }
        prediction
            .add(code.mul(V::splat(2 * self.max_error + 1)))
            .clamp(self.range[0], self.range[1])
    }
}

/// One channel's numbers, in the form that the inner loops take.
struct Step<'a> {
    /// Two to a word, the farthest channels first. The nearest was reconstructed last, so the others
    /// need not wait for it.
    weights: Vec<i32>,
    predictor: &'a Predictor,
    quantizer: BoundQuantizer,
    skip: &'a [[u8; LANES]],
}

impl<'a> Step<'a> {
    fn new(channel: &'a HgiChannel, range: [i16; 2]) -> Self {
        let in_one_word = |two: &[i16]| pair(two[0], two.get(1).copied().unwrap_or(0));
        Self {
            weights: channel
                .predictor
                .weights
                .chunks(2)
                .rev()
                .map(in_one_word)
                .collect(),
            predictor: &channel.predictor,
            quantizer: BoundQuantizer::new(channel.max_error, range),
            skip: vectors(&channel.skip),
        }
    }

    /// The prediction from the `earlier` channels in fixed point, with a half added for rounding.
    #[inline(always)]
    fn predict_spectrally<V: Lanes>(&self, earlier: &[Pairs]) -> [V; CHUNK] {
        let start = V::splat(self.predictor.offset.wrapping_add(1 << (FRACTION_BITS - 1)));
        let taken = earlier[earlier.len() - 2 * self.weights.len()..]
            .as_chunks()
            .0;
        let mut spectral = [start; CHUNK];
        for (block, out) in spectral.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            let mut sums = [start; BLOCK];
            for ([_, pairs], &weights) in taken.iter().zip(&self.weights) {
                for at in 0..BLOCK {
                    sums[at] = sums[at]
                        .add_dot_pairs(V::load(&pairs[BLOCK * block + at]), V::splat(weights));
                }
            }
            *out = sums;
        }
        spectral
    }
}

/// Returns a channel's entry of [`Pairs`], from its values and the entry of the channel before.
#[inline(always)]
fn paired<V: Lanes>(values: V, before: V) -> V {
    values.and(V::splat(0xffff)).or(before.shl(16))
}

/// Asks for the chunk that starts at this vector, which is the next one that its channel will need.
#[inline(always)]
fn prefetch_chunk(planes: &[[i16; LANES]], start: usize) {
    if let Some(chunk) = planes.get(start..start + CHUNK) {
        prefetch(chunk);
    }
}

/// Up to sixteen channels. A pass's interpolation needs only earlier passes, so it is done for
/// all of them at once, before the spectral prediction takes them in turn.
#[inline(always)]
fn run<V: Lanes, const ENCODE: bool>(job: &mut HgiJob, group: Range<usize>, scratch: &mut Scratch) {
    let grid = &*job.grid;
    let steps = Vec::from_iter(
        job.channels[group.clone()]
            .iter()
            .map(|channel| Step::new(channel, job.range)),
    );
    let taps = steps.iter().map(|step| step.predictor.weights.len());
    // The channels before the group that any of it is predicted from.
    let reach = taps
        .enumerate()
        .map(|(lane, taps)| taps.saturating_sub(lane))
        .max()
        .unwrap_or(0);
    let plane = grid.len() / LANES;
    let (samples, codes) = (
        vectors_mut(&mut job.samples.data),
        vectors_mut(&mut job.codes.data),
    );
    let interpolates = |pass: &Pass| {
        steps
            .iter()
            .any(|step| step.predictor.gains[pass.gain_class] > 0)
    };
    for (index, pass) in grid.passes.iter().enumerate() {
        let end = pass.places.end / LANES;
        let needs_neighbours = interpolates(pass);
        let is_needed_later = grid.passes[index + 1..].iter().any(interpolates);
        for start in (pass.places.start / LANES..end).step_by(CHUNK) {
            let len = CHUNK.min(end - start);
            if needs_neighbours {
                scratch.sum_neighbours::<V>(grid, start..start + len);
            }
            let (history, work) = (&mut scratch.history[..], &mut scratch.work[..len]);
            for back in (1..=reach).rev() {
                let first = (group.start - back) * plane + start;
                prefetch_chunk(samples, first + len);
                for (at, values) in samples[first..][..len].iter().enumerate() {
                    let before = V::load(&history[(MAX_TAPS - back).saturating_sub(1)][at]);
                    history[MAX_TAPS - back][at] = paired(V::load_i16(values), before).array();
                }
            }
            for (lane, step) in steps.iter().enumerate().take(LANES) {
                let first = (group.start + lane) * plane + start;
                prefetch_chunk(samples, first + len);
                prefetch_chunk(codes, first + len);
                let (earlier, later) = history.split_at_mut(MAX_TAPS + lane);
                let spectral = step.predict_spectrally::<V>(earlier);
                let (before, own) = (&earlier[MAX_TAPS + lane - 1], &mut later[0]);
                // Sixteenths of a mean of four, in the prediction's fixed point.
                let gain = V::splat(
                    i32::from(step.predictor.gains[pass.gain_class]) << (FRACTION_BITS - 6),
                );
                let quantizer = step.quantizer;
                let (samples, skip) = (&mut samples[first..][..len], &step.skip[start..][..len]);
                let codes = if ENCODE {
                    &mut codes[first..][..len]
                } else {
                    &mut []
                };
                for at in 0..len {
                    let interpolated = V::load(&work[at][lane]).mul(gain);
                    let prediction = spectral[at].add(interpolated).sar(FRACTION_BITS);
                    let prediction = prediction.clamp(quantizer.range[0], quantizer.range[1]);
                    let mut code = V::load_i16(&samples[at]);
                    if ENCODE {
                        let is_coded = V::load_u8(&skip[at]).eq(V::splat(0));
                        code = quantizer.code(code.sub(prediction)).and(is_coded);
                        codes[at] = code.narrow();
                    }
                    let value = quantizer.reconstruct(prediction, code);
                    samples[at] = value.narrow();
                    own[at] = paired(value, V::load(&before[at])).array();
                    work[at][lane] = value.sub(spectral[at].sar(FRACTION_BITS)).array();
                }
            }
            if is_needed_later {
                scratch.keep_residuals::<V>(start..start + len);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantizer_divides_exactly() {
        for isa in Isa::available() {
            for max_error in (1..40).chain([127, 1000, 21845, MAX_ERROR]) {
                let quantizer = BoundQuantizer::new(max_error, [0, 0]);
                for start in (-65535..65520).step_by(LANES) {
                    let differences: [i32; LANES] = std::array::from_fn(|lane| start + lane as i32);
                    let e = i32::from(max_error);
                    let expected = differences.map(|f| f.signum() * ((f.abs() + e) / (2 * e + 1)));
                    assert_eq!(
                        vectorized!(isa, V => quantizer.code(V::load(&differences)).array()),
                        expected
                    );
                }
            }
        }
    }
}
