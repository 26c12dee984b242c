//! Ponomarenko's formula for the width of the dead zone, and the levels' centroids.
//!
//! From N. N. Ponomarenko, "Nonuniform quantization in image compression", with its symbols:
//! `P0` and `P1` are the shares of the levels 0 and +1, and `Tr` is the error that one bit buys,
//! measured between steps of 0.9 and 1.1 times the given one.

use crate::base::math::{entropy, log2};
use crate::compute::kernels::quantize::{Quantizer, STEP_BITS};

/// The paper's empirical factor on `Tr`.
const KD: f64 = 1.1;
/// `Km` for a coder with context modelling; it is 1 without.
pub const WITH_CONTEXTS: f64 = 1.1;

/// The mean squared error in units of `step^2`, and a histogram of levels, of uniform quantization.
fn uniform(coefficients: &[i32], step: f64, scale: f64) -> (f64, Vec<u64>) {
    const REACH: i64 = 2048;
    let mut error = 0.0;
    let mut counts = vec![0; 2 * REACH as usize + 1];
    let reciprocal = 1.0 / (step * scale);
    for &coefficient in coefficients {
        let exact = f64::from(coefficient) * reciprocal;
        let level = (exact + 0.5f64.copysign(exact)) as i64;
        error += (exact - level as f64) * (exact - level as f64);
        counts[(level.clamp(-REACH, REACH) + REACH) as usize] += 1;
    }
    (error * scale * scale / coefficients.len() as f64, counts)
}

/// Returns the dead zone's width in steps, between 0.5 and 1.
///
/// A coefficient of `w` steps has the squared error `w^2` as level 0, and `(1 - w)^2` as level 1.
/// Zeroing it therefore adds `2w - 1` to the error, and saves `log2(P0) - log2(P1)` bits. The two
/// balance at `w = (Tr (log2 P0 - log2 P1) + 1) / 2`.
pub fn published_width(coefficients: &[i32], step: f64, km: f64) -> f64 {
    let count = coefficients.len() as f64;
    let [(m1, fine), (_, counts), (m2, coarse)] =
        [0.9, 1.0, 1.1].map(|scale| uniform(coefficients, step, scale));
    let zero = counts.len() / 2;
    let p0 = counts[zero] as f64 / count;
    let p1 = (counts[zero - 1] + counts[zero + 1]) as f64 / 2.0 / count;
    let tr = KD * (m2 - m1) / ((entropy(fine) - entropy(coarse)) / count);
    let width = (tr * (log2(p0) / km - log2(p1)) + 1.0) / 2.0;
    if width.is_finite() && p0 > 0.0 && p1 > 0.0 {
        width.clamp(0.5, 1.0)
    } else {
        0.5
    }
}

/// Returns the quantizer's pulls, which put each level at the mean of the coefficients that it
/// stands for. That mean gives the least squared error, and it lies nearer to zero than the level
/// because small coefficients are the commoner.
pub fn centroids(coefficients: &[i32], quantizer: Quantizer) -> [i32; 2] {
    let per_step = f64::from(1 << STEP_BITS) / f64::from(quantizer.step);
    let dead_zone = f64::from(quantizer.dead_zone) / 256.0;
    let mut sums = [0.0; 2];
    // Eight imaginary coefficients at the centre keep a rare level's pull small.
    let mut counts = [8.0; 2];
    for exact in coefficients
        .iter()
        .map(|&value| f64::from(value).abs() * per_step)
        .filter(|&exact| exact >= dead_zone)
    {
        let level = (exact + 0.5) as u64;
        sums[usize::from(level > 1)] += level as f64 - exact;
        counts[usize::from(level > 1)] += 1.0;
    }
    [0, 1].map(|kind| {
        (sums[kind] / counts[kind] * 256.0)
            .round()
            .clamp(-127.0, 127.0) as i32
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The paper finds 0.63 to 0.64 on photographs, whose coefficients are a mixture of Laplacians.
    #[test]
    fn sparse_coefficients_get_the_published_width() {
        let mut random = fastrand::Rng::with_seed(10);
        let mut draw = || {
            ((random.f64().ln() - random.f64().ln()) * 2f64.powf(random.f64().powi(3) * 5.0) * 40.0)
                as i32
        };
        let coefficients: Vec<i32> = (0..200_000).map(|_| draw()).collect();
        assert!((0.6..0.68).contains(&published_width(&coefficients, 1000.0, 1.0)));
        assert_eq!(published_width(&[0; 100], 1000.0, 1.0), 0.5);
    }
}
