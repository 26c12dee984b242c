//! The pre-filter and the deblocking post-filter: `shaders/denoise.wgsl`.
//!
//! In overlapping 8x8 windows, the DCT coefficients below a threshold are taken for noise. Their
//! inverse transform, averaged over the windows, is subtracted.

use std::array::from_fn;
use std::sync::LazyLock;

use super::dct::{Layout, basis};
use crate::simd::{Isa, vectorized};

pub const WINDOW: usize = 8;
/// How far each grid of windows starts left of and above the tile. Eight of the 64 possible
/// grids, with every row and column offset once, give nearly all of the gain.
pub const SHIFTS: [(usize, usize); 8] = [(0, 0), (1, 3), (2, 6), (3, 1), (4, 4), (5, 7), (6, 2), (7, 5)];

type Square = [[i32; WINDOW]; WINDOW];

/// The 8-point DCT in units of 2^-12, and its transpose.
pub static WEIGHTS: LazyLock<[Square; 2]> = LazyLock::new(|| {
    let weight = |u, x| (basis(WINDOW, u, x) * 4096.0).round() as i32;
    [from_fn(|u| from_fn(|x| weight(u, x))), from_fn(|x| from_fn(|u| weight(u, x)))]
});

/// The low bits that samples give up so that the products fit 32 bits.
pub fn dropped_bits(threshold: i32) -> u32 {
    threshold.max(1).ilog2().saturating_sub(6)
}

#[inline(always)]
fn product(left: &Square, right: &Square) -> Square {
    let mut out = [[1 << 11; WINDOW]; WINDOW];
    for (sums, factors) in out.iter_mut().zip(left) {
        for (factor, line) in factors.iter().zip(right) {
            sums.iter_mut()
                .zip(line)
                .for_each(|(sum, value): (&mut i32, _)| *sum = sum.wrapping_add(factor.wrapping_mul(*value)));
        }
        sums.iter_mut().for_each(|sum| *sum >>= 12);
    }
    out
}

pub fn denoise(isa: Isa, layout: Layout, threshold: i32, plane: &mut [i32]) {
    let (dropped, [forward, inverse]) = (dropped_bits(threshold), &*WEIGHTS);
    // A border of repeated edge samples lets every window be read alike.
    let (stride, rows) = (layout.width + 2 * WINDOW, layout.height + 2 * WINDOW);
    let mut padded = Vec::with_capacity(stride * rows);
    for y in 0..rows {
        let row = &plane[y.saturating_sub(WINDOW).min(layout.height - 1) * layout.stride()..][..layout.width];
        let ends = [row[0], row[layout.width - 1]].map(|end| [end; WINDOW]);
        padded.extend(ends[0].iter().chain(row).chain(&ends[1]).map(|value| value >> dropped));
    }
    let mut noise = vec![0i32; padded.len()];
    for (left, up) in SHIFTS {
        for y in (WINDOW - up..WINDOW + layout.height).step_by(WINDOW) {
            vectorized!(
                isa,
                for x in (WINDOW - left..WINDOW + layout.width).step_by(WINDOW) {
                    let corner = y * stride + x;
                    let mut window = [[0; WINDOW]; WINDOW];
                    for (row, line) in window.iter_mut().enumerate() {
                        let samples = &padded[corner + row * stride..][..WINDOW];
                        line.iter_mut()
                            .zip(samples)
                            .for_each(|(to, from)| *to = from.wrapping_sub(padded[corner]).clamp(-32767, 32767));
                    }
                    let mut small = product(&product(forward, &window), inverse);
                    small
                        .as_flattened_mut()
                        .iter_mut()
                        .for_each(|value| *value = if value.abs() < threshold >> dropped { *value } else { 0 });
                    small[0][0] = 0;
                    for (row, line) in product(&product(inverse, &small), forward).iter().enumerate() {
                        noise[corner + row * stride..][..WINDOW]
                            .iter_mut()
                            .zip(line)
                            .for_each(|(sum, value)| *sum += value);
                    }
                }
            );
        }
    }
    for (row, noise) in plane.chunks_exact_mut(layout.stride()).zip(noise[WINDOW * stride + WINDOW..].chunks(stride)) {
        row[..layout.width]
            .iter_mut()
            .zip(noise)
            .for_each(|(value, noise)| *value = value.wrapping_sub((noise << dropped).wrapping_add(4) >> 3));
    }
}
