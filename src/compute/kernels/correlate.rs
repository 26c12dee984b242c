//! Exact dot products, from which the spectral fits and the KLT are made: `shaders/correlate.wgsl`.

use crate::compute::simd::{LANES, Lanes};

/// Rows are padded with zeros to a multiple of this.
pub const ROW_ALIGNMENT: usize = 2 * LANES;

/// Exact, and so the same on every instruction set, as long as no value is -32768.
#[inline(always)]
pub fn dot<V: Lanes>(a: &[i16], b: &[i16]) -> i64 {
    let (a, b) = (
        a.as_chunks::<ROW_ALIGNMENT>().0,
        b.as_chunks::<ROW_ALIGNMENT>().0,
    );
    let mut total = 0;
    // The wrapped sum has the low bits right, and the sum of the high halves says how often it
    // wrapped. At this length both survive being added across the lanes.
    for (a, b) in a.chunks(2048).zip(b.chunks(2048)) {
        let mut wrapped = V::splat(0);
        let mut high = V::splat(0);
        for (a, b) in a.iter().zip(b) {
            let products = V::load_pairs(a).dot_pairs(V::load_pairs(b));
            wrapped = wrapped.add(products);
            high = high.add(products.sar(16));
        }
        total += exact_sum(wrapped.wrapping_total(), high.wrapping_total());
    }
    total
}

/// Rebuilds a 64-bit sum from two 32-bit ones. Each term is `2^16 high + low`, with `low` in
/// `0..2^16`. For at most 2^16 terms the lows add up to less than 2^32, so their sum is `wrapped -
/// 2^16 high` modulo 2^32.
#[inline(always)]
pub fn exact_sum(wrapped: i32, high: i32) -> i64 {
    (i64::from(high) << 16) + i64::from(wrapped.wrapping_sub(high << 16) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compute::simd::{Isa, vectorized};

    #[test]
    fn is_exact_at_the_ends_of_the_range() {
        let mut random = fastrand::Rng::with_seed(6);
        let noise: Vec<i16> = (0..160_000).map(|_| random.i16(-32767..)).collect();
        let top = vec![32767; 160_000];
        let bottom = vec![-32767; 160_000];
        for isa in Isa::available() {
            for (a, b) in [
                (&noise, &noise),
                (&noise, &top),
                (&top, &top),
                (&top, &bottom),
            ] {
                let expected: i64 = a
                    .iter()
                    .zip(b)
                    .map(|(&a, &b)| i64::from(a) * i64::from(b))
                    .sum();
                assert_eq!(vectorized!(isa, V => dot::<V>(a, b)), expected);
            }
        }
    }
}
