//! The pre-filter and the deblocking post-filter: `shaders/denoise.wgsl`.
//!
//! In overlapping 8x8 windows, the DCT coefficients below a threshold are taken for noise. Their
//! inverse transform, averaged over the windows, is subtracted.

use std::array::from_fn;
use std::sync::LazyLock;

use super::dct::basis;
use crate::base::dct_layout::DctLayout;
use crate::compute::simd::{Isa, LANES, Lanes, vectorized, vectors, vectors_mut};

pub const WINDOW: usize = 8;
/// How far each grid of windows starts left of and above the tile. Eight of the 64 possible
/// grids, with every row and column offset once, give nearly all of the gain.
pub const SHIFTS: [(usize, usize); 8] = [
    (0, 0),
    (1, 3),
    (2, 6),
    (3, 1),
    (4, 4),
    (5, 7),
    (6, 2),
    (7, 5),
];

/// The weights of an 8-point transform.
type Square = [[i32; WINDOW]; WINDOW];

/// The 8-point DCT in units of 2^-12, and its transpose.
pub static WEIGHTS: LazyLock<[Square; 2]> = LazyLock::new(|| {
    let weight = |u, x| (basis(WINDOW, u, x) * 4096.0).round() as i32;
    [
        from_fn(|u| from_fn(|x| weight(u, x))),
        from_fn(|x| from_fn(|u| weight(u, x))),
    ]
});

/// The low bits that samples give up so that the products fit 32 bits.
pub fn dropped_bits(threshold: i32) -> u32 {
    threshold.max(1).ilog2().saturating_sub(6)
}

/// Sixteen rows of sixteen samples: four windows.
type Patch<V> = [V; LANES];

/// The matrix times each window.
#[inline(always)]
fn product<V: Lanes>(matrix: &Square, patch: &Patch<V>) -> Patch<V> {
    let mut out = *patch;
    for (row, out) in out.iter_mut().enumerate() {
        let mut sum = V::splat(1 << 11);
        for (&weight, line) in matrix[row % WINDOW]
            .iter()
            .zip(&patch[row / WINDOW * WINDOW..])
        {
            sum = sum.add(line.mul(V::splat(weight)));
        }
        *out = sum.sar(12);
    }
    out
}

/// Adds what the four windows at the start of `samples` hold of noise.
#[inline(always)]
fn add_noise<V: Lanes>(samples: &[i32], stride: usize, threshold: i32, noise: &mut [i32]) {
    let [forward, inverse] = &*WEIGHTS;
    let lanes = V::load(&from_fn(|lane| lane as i32));
    let mut patch = [V::splat(0); LANES];
    for (row, line) in patch.iter_mut().enumerate() {
        let corners = &samples[row / WINDOW * WINDOW * stride..];
        let first = lanes
            .gt(V::splat(7))
            .select(V::splat(corners[WINDOW]), V::splat(corners[0]));
        *line = V::load(&vectors(&samples[row * stride..])[0])
            .sub(first)
            .clamp(-32767, 32767);
    }
    let mut small = product(forward, &V::transpose(product(forward, &patch)));
    for (row, line) in small.iter_mut().enumerate() {
        let is_not_mean = lanes
            .or(V::splat(row as i32))
            .and(V::splat(7))
            .gt(V::splat(0));
        *line = line
            .and(V::splat(threshold).gt(line.abs()))
            .and(is_not_mean);
    }
    let found = V::transpose(product(
        inverse,
        &V::transpose(product(inverse, &V::transpose(small))),
    ));
    for (row, line) in found.into_iter().enumerate() {
        let sums = &mut vectors_mut(&mut noise[row * stride..])[0];
        *sums = V::load(sums).add(line).array();
    }
}

pub fn denoise(isa: Isa, layout: DctLayout, threshold: i32, plane: &mut [i32]) {
    let dropped = dropped_bits(threshold);
    // A border of repeated edge samples lets every window be read alike.
    let stride = WINDOW + layout.width + LANES;
    let rows = WINDOW + layout.height + LANES;
    let mut padded = Vec::with_capacity(stride * rows);
    for y in 0..rows {
        let row = &plane[y.saturating_sub(WINDOW).min(layout.height - 1) * layout.stride()..]
            [..layout.width];
        let before = [row[0]; WINDOW];
        let after = [row[layout.width - 1]; LANES];
        padded.extend(
            before
                .iter()
                .chain(row)
                .chain(&after)
                .map(|value| value >> dropped),
        );
    }
    let mut noise = vec![0i32; padded.len()];
    for (left, up) in SHIFTS {
        for y in (WINDOW - up..WINDOW + layout.height).step_by(LANES) {
            for corner in (WINDOW - left..WINDOW + layout.width)
                .step_by(LANES)
                .map(|x| y * stride + x)
            {
                let (samples, noise) = (&padded[corner..], &mut noise[corner..]);
                vectorized!(isa, V => add_noise::<V>(samples, stride, threshold >> dropped, noise));
            }
        }
    }
    for (row, noise) in plane
        .chunks_exact_mut(layout.stride())
        .zip(noise[WINDOW * stride + WINDOW..].chunks(stride))
    {
        for (value, noise) in row[..layout.width].iter_mut().zip(noise) {
            // Each of the eight grids gave one estimate of the noise, so this subtracts their
            // rounded mean.
            *value = value.wrapping_sub((noise << dropped).wrapping_add(4) >> 3);
        }
    }
}
