//! The orthonormal DCT of 32x32 blocks, and its inverse: `shaders/dct.wgsl`.
//!
//! A block at a tile's edge gets a DCT of its own size, so no bit is spent on padding.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::product::{Line, Matrix, RightSide};
use crate::base::dct_layout::{BLOCK, DctLayout, SIDE};
use crate::compute::simd::{Isa, Lanes, vectorized, vectors, vectors_mut};

/// Returns one weight of the orthonormal DCT-II of `n` points: `sqrt(2 / n) cos(pi (2x + 1) u /
/// 2n)`, or `sqrt(1 / n)` for the frequency `u = 0`.
pub fn basis(size: usize, frequency: usize, at: usize) -> f64 {
    let norm = (if frequency == 0 { 1.0 } else { 2.0 } / size as f64).sqrt();
    norm * (PI * ((2 * at + 1) * frequency) as f64 / (2 * size) as f64).cos()
}

/// The forward and the inverse matrix of each size from 1.
pub static MATRICES: LazyLock<Vec<[Matrix; 2]>> = LazyLock::new(|| {
    let both = |size| {
        [
            Matrix::new(size, size, |u, x| basis(size, u, x)),
            Matrix::new(size, size, |x, u| basis(size, u, x)),
        ]
    };
    (1..=SIDE).map(both).collect()
});

/// Transforms one block in both directions. The DCT is separable, so that is `second *
/// transpose(first * lines)`.
#[inline(always)]
fn transform<V: Lanes>(
    operand: &mut RightSide,
    lines: &[i32],
    stride: usize,
    matrices: [&Matrix; 2],
    out: &mut [i32],
    out_stride: usize,
) {
    operand.load::<V>(
        matrices[0].rows,
        #[inline(always)]
        |line, half| V::load(&vectors(&lines[line * stride..])[half]),
    );
    let mut turned: [Line; SIDE] = [[0; SIDE]; SIDE];
    for row in 0..matrices[0].rows {
        let [left, right] = operand.times::<V>(matrices[0], row);
        turned
            .iter_mut()
            .zip([left.array(), right.array()].as_flattened())
            .for_each(|(line, &value)| line[row] = value);
    }
    operand.load::<V>(
        matrices[1].rows,
        #[inline(always)]
        |line, half| V::load(&vectors(&turned[line])[half]),
    );
    for row in 0..matrices[1].rows {
        let out = vectors_mut(&mut out[row * out_stride..]);
        let [left, right] = operand.times::<V>(matrices[1], row);
        out[0] = left.array();
        out[1] = right.array();
    }
}

/// `coefficients` must start as zeros.
pub fn forward(isa: Isa, layout: DctLayout, plane: &[i32], coefficients: &mut [i32]) {
    let mut operand = RightSide::default();
    let blocks = layout.blocks().zip(coefficients.chunks_exact_mut(BLOCK));
    vectorized!(isa, V => for (block, out) in blocks {
        let matrices = [&MATRICES[block.height - 1][0], &MATRICES[block.width - 1][0]];
        let lines = &plane[block.y * layout.stride() + block.x..];
        transform::<V>(&mut operand, lines, layout.stride(), matrices, out, SIDE);
    });
}

/// `plane` must start as zeros.
pub fn inverse(isa: Isa, layout: DctLayout, coefficients: &[i32], plane: &mut [i32]) {
    let mut operand = RightSide::default();
    let blocks = layout.blocks().zip(coefficients.chunks_exact(BLOCK));
    vectorized!(isa, V => for (block, lines) in blocks {
        if lines.iter().fold(0, |any, value| any | value) != 0 {
            let matrices = [&MATRICES[block.width - 1][1], &MATRICES[block.height - 1][1]];
            let out = &mut plane[block.y * layout.stride() + block.x..];
            transform::<V>(&mut operand, lines, SIDE, matrices, out, layout.stride());
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Any host's cosine then rounds to the same weights.
    #[test]
    fn no_weight_is_near_a_rounding_tie() {
        for size in 1..=SIDE {
            for (u, x) in (0..size * size).map(|index| (index / size, index % size)) {
                for unit in [32768.0, 4096.0] {
                    assert!(((basis(size, u, x) * unit).abs().fract() - 0.5).abs() > 1e-6);
                }
            }
        }
    }

    #[test]
    fn a_round_trip_of_full_scale_noise_stays_above_85_db() {
        let mut random = fastrand::Rng::with_seed(7);
        for (isa, (width, height)) in
            Isa::available()
                .into_iter()
                .cycle()
                .zip([(64, 64), (64, 32), (33, 47), (1, 5)])
        {
            let layout = DctLayout { width, height };
            let plane: Vec<i32> = (0..layout.samples_len())
                .map(|i| {
                    if i % layout.stride() < width {
                        random.i16(..).into()
                    } else {
                        0
                    }
                })
                .collect();
            let mut coefficients = vec![0; layout.coefficients_len()];
            let mut back = vec![0; plane.len()];
            forward(isa, layout, &plane, &mut coefficients);
            inverse(isa, layout, &coefficients, &mut back);
            let error = plane
                .iter()
                .zip(&back)
                .map(|(a, b)| f64::from(a - b).powi(2))
                .sum::<f64>()
                / (width * height) as f64;
            assert!(
                10.0 * (65535f64.powi(2) / error).log10() > 85.0,
                "{width}x{height}: {error}"
            );
        }
    }
}
