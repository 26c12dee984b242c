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
use super::predictor::{FRACTION_BITS, Predictor};
use crate::base::Planes;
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
const CHUNK: usize = 16;
/// The vectors that share each load of a pair of weights.
const BLOCK: usize = 4;

/// The kernel's working memory, which is reused for each group of sixteen channels.
pub struct Scratch {
    /// What the spectral prediction left at each place in sixteen channels, then zeros for missing
    /// neighbours. With the channels side by side, one load fetches a neighbour for them all.
    residuals: Vec<[i16; LANES]>,
    /// By vector of the chunk, then channel: first the sum of the neighbours, then the residual.
    work: [[[i32; LANES]; LANES]; CHUNK],
}

impl Scratch {
    pub fn new(grid: &Grid) -> Self {
        Self {
            residuals: vec![[0; LANES]; grid.len() + 1],
            work: [[[0; LANES]; LANES]; CHUNK],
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
            .zip(&self.work)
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
        // Below 2^17 the half added by `scale_truncate` outweighs `f32`'s error, so this is exact.
        let magnitude = difference
            .abs()
            .add(V::splat(self.max_error))
            .scale_truncate(self.reciprocal);
        let sign = difference.sar(31);
        magnitude.xor(sign).sub(sign)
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

/// The prediction from earlier channels in fixed point, with a half added for rounding, for
/// `COUNT` vectors. `earlier` ends where the first of them would be in the channel itself.
#[inline(always)]
fn predict_spectrally<V: Lanes, const COUNT: usize>(
    earlier: &[[i16; LANES]],
    plane: usize,
    predictor: &Predictor,
    out: &mut [[i32; LANES]; COUNT],
) {
    let mut sums = [V::splat(predictor.offset.wrapping_add(1 << (FRACTION_BITS - 1))); COUNT];
    let mut at = earlier.len();
    for weights in predictor.weights.chunks(2) {
        let near = &earlier[at - plane..][..COUNT];
        at -= weights.len() * plane;
        let far = &earlier[at..][..COUNT];
        let weights = V::splat(pair(weights[0], weights.get(1).copied().unwrap_or(0)));
        for index in 0..COUNT {
            sums[index] =
                sums[index].add(V::scrambled_pairs(&near[index], &far[index]).dot_pairs(weights));
        }
    }
    for index in 0..COUNT {
        out[index] = sums[index].unscramble().array();
    }
}

/// Up to sixteen channels. A pass's interpolation needs only earlier passes, so it is done for
/// all of them at once, before the spectral prediction takes them in turn.
#[inline(always)]
fn run<V: Lanes, const ENCODE: bool>(job: &mut HgiJob, group: Range<usize>, scratch: &mut Scratch) {
    let grid = &*job.grid;
    let channels = &job.channels[group.clone()];
    let plane = job.grid.len() / LANES;
    let interpolates = |pass: &Pass| {
        channels
            .iter()
            .any(|channel| channel.predictor.gains[pass.gain_class] > 0)
    };
    let mut spectral = [[0; LANES]; CHUNK];
    for (index, pass) in grid.passes.iter().enumerate() {
        let end = pass.places.end / LANES;
        let is_needed_later = grid.passes[index + 1..].iter().any(interpolates);
        for chunk in (pass.places.start / LANES..end)
            .step_by(CHUNK)
            .map(|start| start..end.min(start + CHUNK))
        {
            if interpolates(pass) {
                scratch.sum_neighbours::<V>(grid, chunk.clone());
            }
            for (
                lane,
                HgiChannel {
                    predictor,
                    max_error,
                    skip,
                },
            ) in channels.iter().enumerate().take(LANES)
            {
                let first = (group.start + lane) * plane + chunk.start;
                let samples = vectors_mut(&mut job.samples.data);
                let (blocks, rest) = spectral[..chunk.len()].as_chunks_mut::<BLOCK>();
                for (at, out) in (first..).step_by(BLOCK).zip(&mut *blocks) {
                    predict_spectrally::<V, BLOCK>(&samples[..at], plane, predictor, out);
                }
                for (at, out) in (first + BLOCK * blocks.len()..).zip(rest) {
                    predict_spectrally::<V, 1>(
                        &samples[..at],
                        plane,
                        predictor,
                        std::array::from_mut(out),
                    );
                }
                // Sixteenths of a mean of four, in the prediction's fixed point.
                let gain =
                    V::splat(i32::from(predictor.gains[pass.gain_class]) << (FRACTION_BITS - 6));
                let quantizer = BoundQuantizer::new(*max_error, job.range);
                let skip = &vectors(skip)[chunk.clone()];
                let codes = if ENCODE {
                    &mut vectors_mut(&mut job.codes.data)[first..][..chunk.len()]
                } else {
                    &mut []
                };
                for (at, ((sample, spectral), work)) in samples[first..][..chunk.len()]
                    .iter_mut()
                    .zip(&spectral)
                    .zip(&mut scratch.work)
                    .enumerate()
                {
                    let prediction = V::load(spectral)
                        .add(V::load(&work[lane]).mul(gain))
                        .sar(FRACTION_BITS);
                    let prediction = prediction.clamp(quantizer.range[0], quantizer.range[1]);
                    let mut code = V::load_i16(sample);
                    if ENCODE {
                        code = quantizer
                            .code(code.sub(prediction))
                            .and(V::load_u8(&skip[at]).eq(V::splat(0)));
                        codes[at] = code.narrow();
                    }
                    let value = quantizer.reconstruct(prediction, code);
                    *sample = value.narrow();
                    work[lane] = value.sub(V::load(spectral).sar(FRACTION_BITS)).array();
                }
            }
            if is_needed_later {
                scratch.keep_residuals::<V>(chunk);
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
