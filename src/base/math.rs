//! Logarithms and powers from IEEE 754's basic operations alone. The C library's versions differ
//! between hosts in their last bits, and an encoder's choices must not.

use std::f64::consts::{LN_2, LOG2_10, SQRT_2};

/// `2^exponent`, for exponents of normal numbers.
#[inline(always)]
pub fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52)
}

/// `floor(log2(|x|))`; -1023 for zero and subnormal numbers.
#[inline(always)]
pub fn exponent_of(x: f64) -> i32 {
    (x.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

/// Good to about 1e-9. It is part of the archive format, so its bits never change.
#[inline(always)]
pub fn log2(x: f64) -> f64 {
    let exponent = exponent_of(x * SQRT_2).max(-1022);
    let mantissa = x * power_of_two(-exponent);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let zz = z * z;
    f64::from(exponent)
        + 2.0 / LN_2 * z * (1.0 + zz * (1.0 / 3.0 + zz * (0.2 + zz * (1.0 / 7.0 + zz / 9.0))))
}

/// Good to about 1e-8 of the result. It is part of the archive format, so its bits never change.
#[inline(always)]
pub fn exp2(x: f64) -> f64 {
    let x = x.clamp(-1000.0, 1000.0);
    let whole = nearest_i32((x + 1024.5).floor()).wrapping_sub(1024);
    let z = (x - f64::from(whole)) * LN_2;
    let series = [
        1.0 / 720.0,
        1.0 / 120.0,
        1.0 / 24.0,
        1.0 / 6.0,
        0.5,
        1.0,
        1.0,
    ];
    series.iter().fold(1.0 / 5040.0, |sum, term| sum * z + term) * power_of_two(whole)
}

/// Good to about 1e-4 of the result, up to 2^60 either way. Unlike [`exp2`], it vectorizes.
#[inline(always)]
pub fn rough_exp2(x: f32) -> f32 {
    // Adding 1.5 * 2^23 leaves the nearest whole number in the low bits.
    const SHIFTER: f32 = 12_582_912.0;
    let x = x.clamp(-60.0, 60.0);
    let shifted = x + SHIFTER;
    let z = (x - (shifted - SHIFTER)) * LN_2 as f32;
    let power = f32::from_bits((shifted.to_bits() + 127) << 23);
    power * (1.0 + z * (1.0 + z * (0.5 + z * (1.0 / 6.0 + z / 24.0))))
}

/// Rounds ties to even, modulo 2^32, for magnitudes below 2^51. Unlike a cast, it vectorizes:
/// adding 1.5 * 2^52 leaves the whole number in the low bits.
#[inline(always)]
pub fn nearest_i32(x: f64) -> i32 {
    (x + 6_755_399_441_055_744.0).to_bits() as i32
}

pub fn decibels(ratio: f64) -> f64 {
    10.0 * log2(ratio) / LOG2_10
}

pub fn from_decibels(decibels: f64) -> f64 {
    exp2(decibels / 10.0 * LOG2_10)
}

pub fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// The order-0 entropy of a histogram, in bits for all of its samples.
pub fn entropy(counts: impl IntoIterator<Item = u64>) -> f64 {
    let mut total = 0.0;
    let mut sum = 0.0;
    for count in counts
        .into_iter()
        .filter(|&count| count > 0)
        .map(|count| count as f64)
    {
        total += count;
        sum += count * log2(count);
    }
    if total == 0.0 {
        0.0
    } else {
        total * log2(total) - sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_standard_library() {
        for i in -3000..3000 {
            let x = f64::from(i) * 0.0371;
            assert!((exp2(x) / x.exp2() - 1.0).abs() < 1e-7, "{x}");
            assert!((log2(x.exp2()) - x).abs() < 1e-8, "{x}");
        }
        assert!((entropy([1, 1, 0, 2]) - 6.0).abs() < 1e-8);
    }
}
