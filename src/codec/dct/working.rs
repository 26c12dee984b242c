//! Samples to the DCT method's 16-bit working values, and back.

use super::fill::fill_holes;
use super::model::Span;
use crate::base::dct_layout::DctLayout;
use crate::base::{Block, Planes, Scalar, with_scalar};
use crate::codec::pattern::Pattern;
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::simd::{Isa, vectorized};

/// A block of samples, with the holes and the pattern that must be kept out of the DCT.
#[derive(Clone, Copy)]
pub struct DctSource<'a> {
    pub block: &'a Block,
    pub nodata: &'a [Option<u64>],
    /// For each channel, 1 at the pixels that are stored apart; empty if there are none.
    pub holes: &'a [Vec<u8>],
    pub pattern: Option<&'a Pattern>,
}

impl DctSource<'_> {
    /// A channel in working units from the span's low end, and which of its samples count.
    #[inline(always)]
    fn read<T: Scalar>(&self, channel: usize, span: Span, values: &mut [f32], known: &mut [bool]) {
        // It applies to halves, whose difference is finite even for the largest doubles.
        let gain = 2.0 / span.unit();
        let working = |sample: f64| ((0.5 * sample - 0.5 * span.low) * gain) as f32;
        let samples = self.block.plane::<T>(channel);
        let nodata = self.nodata[channel].map(T::from_ordinal);
        for (known, x) in known.iter_mut().zip(samples) {
            *known = x.is_valid(nodata) & (x.to_f64() >= span.low) & (x.to_f64() <= span.high);
        }
        for (known, &hole) in known.iter_mut().zip(&self.holes[channel]) {
            *known &= hole == 0;
        }
        let Some(pattern) = self.pattern else {
            return values
                .iter_mut()
                .zip(samples)
                .for_each(|(value, x)| *value = working(x.to_f64()));
        };
        let corrections = pattern.corrections(channel);
        let width = self.block.shape.width;
        for (y, (values, samples)) in values
            .chunks_mut(width)
            .zip(samples.chunks(width))
            .enumerate()
        {
            for (x, (value, sample)) in values.iter_mut().zip(samples).enumerate() {
                *value = working(corrections[pattern.along.pick(x, y)].remove(sample.to_f64()));
            }
        }
    }
}

/// The samples spread over 16 bits, with holes filled; one outside the span is a hole too. A
/// channel with no valid sample gets its `fallback`.
pub fn working_values(isa: Isa, span: Span, source: DctSource, fallback: &[i16]) -> Planes<i16> {
    let shape = source.block.shape;
    let layout = DctLayout {
        width: shape.width,
        height: shape.height,
    };
    let mut planes = Planes::zeroed(shape.channels, layout.samples_len());
    let mut values = vec![0.0; shape.pixels()];
    let mut previous = vec![0.0; shape.pixels()];
    let mut known = vec![false; shape.pixels()];
    for (channel, plane) in planes.iter_mut().enumerate() {
        with_scalar!(source.block.sample_type, T => {
            vectorized!(isa, source.read::<T>(channel, span, &mut values, &mut known))
        });
        let count = vectorized!(
            isa,
            known.iter().map(|&known| u32::from(known)).sum::<u32>()
        );
        match count as usize {
            0 => values.fill(f32::from(fallback[channel]) + 32768.0),
            count if count < known.len() => fill_like(&previous, &mut values, &known, shape.width),
            _ => {}
        }
        let rows = plane.chunks_exact_mut(layout.stride());
        vectorized!(isa, {
            for (row, values) in rows.zip(values.chunks_exact(shape.width)) {
                for (to, from) in row.iter_mut().zip(values) {
                    // Adding 2^23 rounds to a whole number and leaves it in the low bits.
                    *to = (from.clamp(0.0, 65535.0) + 8_388_608.0).to_bits() as i16 ^ i16::MIN;
                }
            }
        });
        std::mem::swap(&mut values, &mut previous);
    }
    planes
}

/// A hole gets the detail that the `previous` channel has there, so that its spectrum stays smooth.
fn fill_like(previous: &[f32], values: &mut [f32], known: &[bool], width: usize) {
    let mut changes = Vec::from_iter(values.iter().zip(previous).map(|(own, other)| own - other));
    fill_holes(&mut changes, known, width);
    for (((value, &known), change), other) in
        values.iter_mut().zip(known).zip(changes).zip(previous)
    {
        *value = if known { *value } else { other + change };
    }
}

/// Fills a block with the samples that working values stand for.
pub fn stored_samples(
    isa: Isa,
    span: Span,
    values: &ValuePlanes,
    pattern: Option<&Pattern>,
    block: &mut Block,
) {
    let shape = block.shape;
    let unit = span.unit();
    let stored = |value: i16| span.low + unit * f64::from(i32::from(value) + 32768);
    for channel in 0..shape.channels {
        let values = values.plane(channel);
        let corrections = pattern.map(|pattern| (pattern.along, pattern.corrections(channel)));
        let rows = values.chunks_exact(values.len() / shape.height);
        with_scalar!(block.sample_type, T => vectorized!(isa, {
            let lines = block.plane_mut::<T>(channel).chunks_exact_mut(shape.width);
            for (y, (samples, values)) in lines.zip(rows).enumerate() {
                let pairs = samples.iter_mut().zip(values);
                match &corrections {
                    None => pairs.for_each(|(sample, &value)| *sample = T::from_f64(stored(value))),
                    Some((along, corrections)) => {
                        for (x, (sample, &value)) in pairs.enumerate() {
                            let correction = corrections[along.pick(x, y)];
                        *sample = T::from_f64(correction.put_back(stored(value)));
                        }
                    }
                }
            }
        }));
    }
}
