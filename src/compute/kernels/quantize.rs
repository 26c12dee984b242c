//! The DCT method's dead-zone quantizer and its inverse: `shaders/quantize.wgsl`.

use super::product::MAX_INPUT;
use crate::base::math::nearest_i32;
use crate::compute::simd::{Isa, vectorized};

/// Steps are in sixteenths of a coefficient's unit.
pub const STEP_BITS: u32 = 4;
pub const FINEST_STEP: u32 = 2 << STEP_BITS;
pub const COARSEST_STEP: u32 = 1 << 29;

/// A uniform quantizer with a wider bin at zero. A coefficient `c` becomes the level `round(c /
/// step)`, or zero inside the dead zone. A level `l > 0` decodes to `l * step - pull`, and a
/// negative one likewise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Quantizer {
    pub step: u32,
    /// In 256ths of a step: smaller coefficients become zero. Decoders do not need it.
    pub dead_zone: u32,
    /// In 256ths of a step: how much nearer to zero than their centres the levels 1, and 2 or more,
    /// decode.
    pub pulls: [i32; 2],
}

impl Quantizer {
    fn share(self, parts: i64) -> i64 {
        (i64::from(self.step) * parts) >> 8
    }

    /// The dead zone and the pulls, in the step's own units.
    pub fn scaled(self) -> (u32, [i32; 2]) {
        (
            self.share(self.dead_zone.into()) as u32,
            self.pulls.map(|pull| self.share(pull.into()) as i32),
        )
    }

    /// The filters' threshold: half a step.
    pub fn threshold(self) -> i32 {
        (self.step >> (STEP_BITS + 1)) as i32
    }

    pub fn quantize(self, isa: Isa, values: &mut [i32]) {
        vectorized!(isa, quantize_all(values, self.step, self.scaled().0));
    }

    pub fn dequantize(self, isa: Isa, levels: &mut [i32]) {
        vectorized!(
            isa,
            dequantize_all(levels, self.step as i32, self.scaled().1)
        );
    }
}

#[inline(always)]
fn quantize_all(values: &mut [i32], step: u32, dead_zone: u32) {
    let reciprocal = 1.0 / f64::from(step);
    for value in values {
        let magnitude = value.unsigned_abs().min(MAX_INPUT as u32) << STEP_BITS;
        // This is `floor(n / step)` without a division. `(n + 0.5) / step` is at least `0.5 / step`
        // from a whole number, which is far more than a double's error. So rounding it less a half
        // never goes the wrong way.
        let quotient =
            nearest_i32((f64::from((magnitude + step / 2) as i32) + 0.5) * reciprocal - 0.5);
        *value = quotient * (value.signum() & -i32::from(magnitude >= dead_zone));
    }
}

#[inline(always)]
fn dequantize_all(levels: &mut [i32], step: i32, [first_pull, later_pull]: [i32; 2]) {
    for level in levels {
        let size = level.wrapping_abs();
        let centre =
            size.wrapping_mul(step)
                .wrapping_sub(if size == 1 { first_pull } else { later_pull });
        *level = (centre.wrapping_add(1 << (STEP_BITS - 1)) >> STEP_BITS) * level.signum();
    }
}

/// The levels' magnitudes ORed together, which has as many bits as the largest.
#[inline(always)]
pub fn joint_magnitude(levels: &[i32]) -> u32 {
    levels
        .iter()
        .fold(0, |all, level| all | level.unsigned_abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_to_the_nearest_level_outside_the_dead_zone() {
        let mut random = fastrand::Rng::with_seed(8);
        for isa in Isa::available().repeat(100) {
            let step = (random.u32(..=COARSEST_STEP) >> random.u32(..28)).max(FINEST_STEP);
            let quantizer = Quantizer {
                step,
                dead_zone: random.u32(128..256),
                pulls: [0, 0],
            };
            let mut values: Vec<i32> = (0..500)
                .map(|_| random.i32(-MAX_INPUT..=MAX_INPUT) >> random.u32(..26))
                .collect();
            let level = |value: &i32| {
                let magnitude = value.unsigned_abs() * 16;
                if magnitude < quantizer.scaled().0 {
                    0
                } else {
                    value.signum() * ((magnitude + step / 2) / step) as i32
                }
            };
            let expected: Vec<i32> = values.iter().map(level).collect();
            quantizer.quantize(isa, &mut values);
            assert_eq!(values, expected);
        }
    }
}
