//! The matrix product behind the KLT and the DCT: `shaders/product.wgsl`.
//!
//! Each output is `(sum of weight * value + 2^14) >> 15`. The sum needs more than 32 bits, which
//! WGSL does not have. So each value is split as `2^12 high + low`, and the two are summed apart,
//! as `H` and `L`. Then `(2^12 H + L + 2^14) >> 15` equals `(H + ((L + 2^14) >> 12)) >> 3` exactly,
//! because the bits that the inner shift drops cannot carry into the result.

use crate::compute::simd::{LANES, Lanes, pair};

/// Weights are in units of 2^-15.
pub const WEIGHT_BITS: u32 = 15;
/// Inputs are limited to this magnitude, which real data does not reach.
pub const MAX_INPUT: i32 = 1 << 26;
pub const COLUMNS: usize = 2 * LANES;

/// One line of the right-hand side.
pub type Line = [i32; COLUMNS];

/// The left-hand side of a product, in fixed point.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    /// Two weights to a word; each row starts a new word.
    pub pairs: Vec<i32>,
}

impl Matrix {
    pub fn new(rows: usize, columns: usize, weight: impl Fn(usize, usize) -> f64) -> Self {
        let fixed = |row: usize, column: usize| match column < columns {
            true => (weight(row, column) * f64::from(1 << WEIGHT_BITS))
                .round_ties_even()
                .clamp(-32767.0, 32767.0) as i16,
            false => 0,
        };
        let words =
            (0..rows).flat_map(|row| (0..columns).step_by(2).map(move |column| (row, column)));
        Self {
            rows,
            columns,
            pairs: words
                .map(|(row, column)| pair(fixed(row, column), fixed(row, column + 1)))
                .collect(),
        }
    }
}

/// The right-hand side, thirty-two columns wide, with its lines paired up.
#[derive(Default)]
pub struct RightSide {
    low: Vec<[[i32; LANES]; 2]>,
    /// Ends at the last pair that is not zero, which after a KLT comes early.
    high: Vec<[[i32; LANES]; 2]>,
}

impl RightSide {
    #[inline(always)]
    pub fn load<V: Lanes>(&mut self, count: usize, line: impl Fn(usize, usize) -> V) {
        self.low.resize(count.div_ceil(2), [[0; LANES]; 2]);
        self.high.resize(count.div_ceil(2), [[0; LANES]; 2]);
        let mut used = 0;
        for (index, (low, high)) in self.low.iter_mut().zip(&mut self.high).enumerate() {
            for half in 0..2 {
                let (first_high, first_low) = split(line(2 * index, half));
                let (second_high, second_low) = split(if 2 * index + 1 < count {
                    line(2 * index + 1, half)
                } else {
                    V::splat(0)
                });
                let highs = first_high.and(V::splat(0xffff)).or(second_high.shl(16));
                low[half] = first_low
                    .and(V::splat(0xffff))
                    .or(second_low.shl(16))
                    .array();
                high[half] = highs.array();
                if highs.eq(V::splat(0)).eq(V::splat(0)).any() {
                    used = index + 1;
                }
            }
        }
        self.high.truncate(used);
    }

    #[inline(always)]
    pub fn times<V: Lanes>(&self, matrix: &Matrix, row: usize) -> [V; 2] {
        let weights = &matrix.pairs[row * self.low.len()..][..self.low.len()];
        let high = sum::<V>(&self.high, weights, 0);
        let low = sum::<V>(&self.low, weights, 1 << (WEIGHT_BITS - 1));
        [
            high[0].add(low[0].sar(12)).sar(WEIGHT_BITS - 12),
            high[1].add(low[1].sar(12)).sar(WEIGHT_BITS - 12),
        ]
    }
}

#[inline(always)]
fn split<V: Lanes>(values: V) -> (V, V) {
    let values = values.clamp(-MAX_INPUT, MAX_INPUT);
    let high = values.add(V::splat(1 << 11)).sar(12);
    (high, values.sub(high.shl(12)))
}

#[inline(always)]
fn sum<V: Lanes>(lines: &[[[i32; LANES]; 2]], weights: &[i32], start: i32) -> [V; 2] {
    let mut sums = [V::splat(start); 2];
    for (line, &weights) in lines.iter().zip(weights) {
        let weights = V::splat(weights);
        sums = [
            sums[0].add_dot_pairs(V::load(&line[0]), weights),
            sums[1].add_dot_pairs(V::load(&line[1]), weights),
        ];
    }
    sums
}
