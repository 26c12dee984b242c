//! Spectral prediction, interpolation, quantization and reconstruction: `shaders/hgi.wgsl`.

use std::sync::Arc;

use crate::block::Planes;
use crate::hgi::grid::{Grid, PLANE_ALIGNMENT};
use crate::hgi::predictor::{FRACTION_BITS, Predictor};
use crate::simd::{Isa, LANES, Lanes, pair, vectorized, vectors, vectors_mut};

pub const LARGEST_ERROR: u16 = 32767;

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
    job.codes = Planes::zeroed(job.channels.len(), job.grid.len());
    let mut scratch = Scratch::new(&job.grid);
    (0..job.channels.len()).for_each(|channel| encode_channel(isa, job, channel, &mut scratch));
}

pub fn encode_channel(isa: Isa, job: &mut HgiJob, channel: usize, scratch: &mut Scratch) {
    vectorized!(isa, V => run::<V, true>(job, channel, scratch));
}

pub fn decode(isa: Isa, job: &mut HgiJob) {
    let mut scratch = Scratch::new(&job.grid);
    for channel in 0..job.channels.len() {
        vectorized!(isa, V => run::<V, false>(job, channel, &mut scratch));
    }
}

pub struct Scratch {
    spectral: Vec<i32>,
    /// What the spectral prediction left at each place, then a zero for missing neighbours.
    residuals: Vec<i32>,
}

impl Scratch {
    pub fn new(grid: &Grid) -> Self {
        Self { spectral: vec![0; grid.len()], residuals: vec![0; grid.len() + 1] }
    }
}

#[derive(Clone, Copy)]
struct Quantizer {
    max_error: i32,
    reciprocal: f32,
    range: [i32; 2],
}

impl Quantizer {
    fn new(max_error: u16, range: [i16; 2]) -> Self {
        let max_error = i32::from(max_error);
        Self { max_error, reciprocal: 1.0 / (2 * max_error + 1) as f32, range: range.map(i32::from) }
    }

    #[inline(always)]
    fn code<V: Lanes>(self, difference: V) -> V {
        if self.max_error == 0 {
            return difference.wrap_i16();
        }
        // Below 2^17 the half added by `scale_truncate` outweighs `f32`'s error, so this is exact.
        let magnitude = difference.abs().add(V::splat(self.max_error)).scale_truncate(self.reciprocal);
        let sign = difference.sar(31);
        magnitude.xor(sign).sub(sign)
    }

    #[inline(always)]
    fn reconstruct<V: Lanes>(self, prediction: V, code: V) -> V {
        if self.max_error == 0 {
            return prediction.add(code).wrap_i16();
        }
        prediction.add(code.mul(V::splat(2 * self.max_error + 1))).clamp(self.range[0], self.range[1])
    }
}

/// The prediction from earlier channels in fixed point, with a half added for rounding.
#[inline(always)]
fn predict_spectrally<V: Lanes>(earlier: &[i16], predictor: &Predictor, out: &mut [i32]) {
    const BLOCK: usize = PLANE_ALIGNMENT / LANES;
    let len = out.len();
    let plane = |tap: usize| vectors(&earlier[earlier.len() - (tap + 1) * len..][..len]).as_chunks::<BLOCK>().0;
    let taps: Vec<_> = (predictor.weights.chunks(2).enumerate())
        .map(|(index, weights)| {
            (
                plane(2 * index),
                plane(2 * index + weights.len() - 1),
                pair(weights[0], weights.get(1).copied().unwrap_or(0)),
            )
        })
        .collect();
    for (block, out) in vectors_mut(out).as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let mut sums = [V::splat(predictor.offset.wrapping_add(1 << (FRACTION_BITS - 1))); BLOCK];
        for &(near, far, weights) in &taps {
            let (near, far, weights) = (&near[block], &far[block], V::splat(weights));
            for index in 0..BLOCK {
                sums[index] = sums[index].add(V::scrambled_pairs(&near[index], &far[index]).dot_pairs(weights));
            }
        }
        for index in 0..BLOCK {
            out[index] = sums[index].unscramble().array();
        }
    }
}

#[inline(always)]
fn run<V: Lanes, const ENCODE: bool>(job: &mut HgiJob, channel: usize, scratch: &mut Scratch) {
    let (grid, HgiChannel { predictor, max_error, skip }) = (&*job.grid, &job.channels[channel]);
    let (earlier, rest) = job.samples.data.split_at_mut(channel * grid.len());
    predict_spectrally::<V>(earlier, predictor, &mut scratch.spectral);
    let quantizer = Quantizer::new(*max_error, job.range);
    let (samples, skip, spectral) = (vectors_mut(&mut rest[..grid.len()]), vectors(skip), vectors(&scratch.spectral));
    let codes = if ENCODE { vectors_mut(&mut job.codes[channel]) } else { &mut [] };
    let neighbours = grid.neighbours.each_ref().map(|list| vectors(list));
    for (index, pass) in grid.passes.iter().enumerate() {
        // Sixteenths of a mean of four, in the prediction's fixed point.
        let gain = i32::from(predictor.gains[pass.gain_class]) << (FRACTION_BITS - 6);
        let is_last = index + 1 == grid.passes.len();
        for at in pass.places.start / LANES..pass.places.end / LANES {
            let mut prediction = V::load(&spectral[at]);
            if gain != 0 {
                let mut around = V::splat(0);
                for list in neighbours {
                    around = around.add(V::gather(&scratch.residuals, V::load(&list[at])));
                }
                prediction = prediction.add(around.mul(V::splat(gain)));
            }
            let prediction = prediction.sar(FRACTION_BITS).clamp(quantizer.range[0], quantizer.range[1]);
            let mut code = V::load_i16(&samples[at]);
            if ENCODE {
                code = quantizer.code(code.sub(prediction)).and(V::load_u8(&skip[at]).eq(V::splat(0)));
                codes[at] = code.narrow();
            }
            let sample = quantizer.reconstruct(prediction, code);
            samples[at] = sample.narrow();
            if !is_last {
                let residual = sample.sub(V::load(&spectral[at]).sar(FRACTION_BITS));
                vectors_mut(&mut scratch.residuals)[at] = residual.clamp(i16::MIN.into(), i16::MAX.into()).array();
            }
        }
    }
}

/// A GPU returns one word for each sample, its difference from the prediction, in `codes`. That
/// holds both the code and the reconstruction, and this takes them apart.
#[cfg(feature = "gpu")]
pub fn split_differences(isa: Isa, job: &mut HgiJob) {
    let used = job.grid.places_of(0..u32::MAX).end;
    for ((samples, codes), channel) in job.samples.iter_mut().zip(job.codes.iter_mut()).zip(&job.channels) {
        let quantizer = Quantizer::new(channel.max_error, job.range);
        codes[used..].fill(0);
        let places = vectors_mut(&mut samples[..used]).iter_mut().zip(vectors_mut(codes)).zip(vectors(&channel.skip));
        vectorized!(isa, V => for ((sample, word), skip) in places {
            let prediction = V::load_i16(sample).sub(V::load_i16(word)).wrap_i16();
            let code = quantizer.code(V::load_i16(sample).sub(prediction)).and(V::load_u8(skip).eq(V::splat(0)));
            (*word, *sample) = (code.narrow(), quantizer.reconstruct(prediction, code).narrow());
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantizer_divides_exactly() {
        for isa in Isa::available() {
            for max_error in (1..40).chain([127, 1000, 21845, LARGEST_ERROR]) {
                let quantizer = Quantizer::new(max_error, [0, 0]);
                for start in (-65535..65520).step_by(LANES) {
                    let differences: [i32; LANES] = std::array::from_fn(|lane| start + lane as i32);
                    let e = i32::from(max_error);
                    let expected = differences.map(|f| f.signum() * ((f.abs() + e) / (2 * e + 1)));
                    assert_eq!(vectorized!(isa, V => quantizer.code(V::load(&differences)).array()), expected);
                }
            }
        }
    }
}
