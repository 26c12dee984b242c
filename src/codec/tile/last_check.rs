//! Compares a tile as it will decode with its source, and patches what breaks a promise.

use super::flaws::zero_pixels;
use super::masks::Inventory;
use super::patches::Patches;
use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::guard::Guard;
use crate::base::sample::Scalar;
use crate::compute::simd::{Isa, vectorized};

/// In multiples of `unit`, so that doubles at either end of their range neither overflow nor
/// vanish. Special values come back exactly, so equal bits add nothing.
#[inline(always)]
pub fn squared_error<T: Scalar>(source: &[T], decoded: &[T], unit: f64) -> f64 {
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

pub fn mend_tile<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    guard: &Guard,
    inventory: &Inventory,
    source: &Block,
    decoded: &mut Block,
) -> Patches {
    let mut patches = Patches::default();
    let pixels = spec.shape.pixels();
    for (channel, (&bound, nodata)) in spec.bounds.iter().zip(spec.nodata_as::<T>()).enumerate() {
        let source = source.plane(channel);
        let decoded = decoded.plane_mut(channel);
        vectorized!(
            isa,
            patches.mend(channel * pixels, source, decoded, bound, nodata)
        );
        let [low, high] = inventory.range::<T>(channel);
        if bound > 0.0 && guard.has_edge_within([low - bound, high + bound]) {
            patches.keep_apart(channel * pixels, source, decoded, guard, nodata);
        }
    }
    if guard.has_zero_pixels {
        let zeros = vectorized!(isa, zero_pixels::<T>(decoded.samples(), pixels));
        patches.keep_from_zero::<T>(source.samples(), decoded.samples_mut(), &zeros);
    }
    patches.merge();
    patches
}
