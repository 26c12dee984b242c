//! Compares a tile as it will decode with its source, and patches what breaks a promise.

use super::assemble::{Assembler, Predicted};
use super::checksums::CutChecksums;
use super::head::Head;
use super::masks::TileStats;
use super::patches::Patches;
use super::spec::TileSpec;
use crate::base::{Block, Buffer, ProtectedValues, Scalar};
use crate::compute::simd::{Isa, vectorized};

/// In multiples of `unit`, so that doubles at either end of their range neither overflow nor
/// vanish. Special values come back exactly, so equal bits add nothing.
#[inline(always)]
fn squared_error<T: Scalar>(source: &[T], decoded: &[T], unit: f64) -> f64 {
    if !T::FLOAT && size_of::<T>() <= 2 {
        // The same sum in whole numbers, which vectorize far better.
        let square = |(x, y): (&T, &T)| {
            let distance = (x.ordinal() as u32).abs_diff(y.ordinal() as u32);
            u64::from(distance.wrapping_mul(distance))
        };
        return source.iter().zip(decoded).map(square).sum::<u64>() as f64 / unit / unit;
    }
    let scale = 2.0 / unit;
    let square = |x: T, y: T| {
        if x.key() == y.key() {
            0.0
        } else {
            // Halves keep the difference of two huge doubles finite.
            let error = (0.5 * x.to_f64() - 0.5 * y.to_f64()) * scale;
            error * error
        }
    };
    let (source, source_rest) = source.as_chunks::<16>();
    let (decoded, decoded_rest) = decoded.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (source, decoded) in source.iter().zip(decoded) {
        (0..16).for_each(|lane| sums[lane] += square(source[lane], decoded[lane]));
    }
    source_rest
        .iter()
        .zip(decoded_rest)
        .map(|(&x, &y)| square(x, y))
        .chain(sums)
        .sum()
}

/// A tile as it will decode, patches included.
#[derive(Default)]
pub struct Checked {
    pub patches: Patches,
    pub checksums: Vec<u32>,
    /// In the DCT's working units, and only measured for that method.
    pub squared_error: f64,
}

/// The encoder's check of a tile: it assembles the samples as a decoder will, and compares each
/// with its source.
pub struct LastCheck<'a> {
    pub isa: Isa,
    pub spec: &'a TileSpec<'a>,
    pub protected: &'a ProtectedValues,
    pub head: &'a Head,
    pub stats: &'a TileStats,
    pub source: &'a Block,
    pub predicted: &'a Predicted<'a>,
    pub approximation: Option<&'a Block>,
}

impl LastCheck<'_> {
    pub fn run<T: Scalar>(&self) -> Checked {
        let (checked, zeros) = self.pass::<T>(&[]);
        // A pixel that has become zero in every channel gets one of its samples back.
        let samples = self.source.samples::<T>();
        let first_not_zero = |pixel: usize| {
            (pixel..samples.len())
                .step_by(zeros.len())
                .find(|&index| samples[index] != T::zeroed())
        };
        let mut restored = Vec::from_iter(
            (0..zeros.len())
                .filter(|&pixel| zeros[pixel] == 1)
                .filter_map(first_not_zero),
        );
        if restored.is_empty() {
            return checked;
        }
        restored.sort_unstable();
        self.pass::<T>(&restored).0
    }

    /// The `restored` samples become exact. If the guard asks, this also returns 1 for each pixel
    /// that decodes to zero in every channel.
    fn pass<T: Scalar>(&self, mut restored: &[usize]) -> (Checked, Vec<u8>) {
        let Self {
            isa,
            spec,
            protected,
            ..
        } = *self;
        let pixels = spec.shape.pixels();
        let mut assembler = Assembler::<T>::new(isa, spec, self.head, self.predicted, 0);
        let mut checked = Checked::default();
        let mut checksums = CutChecksums::new(spec);
        let mut zeros = vec![1; if protected.has_zero_pixels { pixels } else { 0 }];
        let decoded = &mut Buffer::<T>::scratch(pixels)[..];
        for (channel, nodata) in spec.nodata_as::<T>().into_iter().enumerate() {
            let bound = spec.bound(channel);
            if let Some(approximation) = self.approximation {
                decoded.copy_from_slice(approximation.plane(channel));
            }
            assembler.fill(channel, decoded);
            let source = self.source.plane::<T>(channel);
            let first = channel * pixels;
            let patches = &mut checked.patches;
            vectorized!(isa, patches.mend(first, source, decoded, bound, nodata));
            let [low, high] = self.stats.range::<T>(channel);
            let reach = bound.most_within([low, high]);
            if reach > 0.0 && protected.has_edge_within([low - reach, high + reach]) {
                patches.keep_apart(first, source, decoded, protected, nodata);
            }
            while let Some((&index, later)) = restored
                .split_first()
                .filter(|(index, _)| **index < first + pixels)
            {
                patches.replace(index, &mut decoded[index - first], source[index - first]);
                restored = later;
            }
            vectorized!(isa, {
                for (flag, x) in zeros.iter_mut().zip(decoded.iter()) {
                    *flag &= u8::from(*x == T::zeroed());
                }
                if let Some(transform) = spec.transform {
                    checked.squared_error += squared_error(source, decoded, transform.span.unit());
                }
            });
            checksums.add_channel(bytemuck::cast_slice(decoded));
        }
        checked.patches.merge();
        checked.checksums = checksums.checksums;
        (checked, zeros)
    }
}
