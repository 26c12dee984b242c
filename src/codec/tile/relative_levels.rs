//! The levels that a relative bound rounds magnitudes to. They are numbered from 0, which is zero.
//!
//! The sign is kept apart. A negative integer `x` has the magnitude `-1 - x`, so that both sides of zero
//! have a level 0.

use crate::base::Scalar;
use crate::base::math::{exp2, log2};

/// The levels of floats start this many octaves below 1, and reach as far above it.
pub const OCTAVES_BELOW_ONE: f64 = 1000.0;

/// Returns the step between logarithms to the base 2 that moves no value by more than `share`.
///
/// Rounding moves a logarithm by half a step at most, so `2^(step / 2) = 1 + share`.
pub fn logarithmic_step(share: f64) -> f64 {
    2.0 * log2(1.0 + share)
}

/// A run of levels of integers. Each level is the middle of `2 * reach + 1` magnitudes.
#[derive(Clone, Copy)]
pub struct Segment {
    first_magnitude: u64,
    first_level: u64,
    reach: u64,
}

pub enum Levels {
    /// Level `n` above 0 is `2^(n * step - OCTAVES_BELOW_ONE)`.
    Floats { step: f64 },
    /// By rising magnitude.
    Integers(Vec<Segment>),
}

/// Lists the segments up to a magnitude, for a bound of one part in `parts`.
///
/// A segment's reach is the bound of its first magnitude. It ends once the bound has grown by one, and by
/// a 32nd of itself, which keeps the list short.
fn segments(parts: u64, largest: u64) -> Vec<Segment> {
    let mut segments = Vec::new();
    let (mut magnitude, mut level) = (0u128, 0u128);
    while magnitude <= largest.into() {
        let reach = magnitude / u128::from(parts);
        segments.push(Segment {
            first_magnitude: magnitude as u64,
            first_level: level as u64,
            reach: reach as u64,
        });
        let end = (reach + 1 + reach / 32) * u128::from(parts);
        let count = (end - magnitude).div_ceil(2 * reach + 1);
        magnitude += count * (2 * reach + 1);
        level += count;
    }
    segments
}

#[inline(always)]
pub fn is_negative<T: Scalar>(sample: T) -> bool {
    sample.ordinal() < T::zeroed().ordinal()
}

/// Counts the samples between this one and the zero of its side.
#[inline(always)]
fn steps_from_zero<T: Scalar>(sample: T) -> u64 {
    let steps = sample.ordinal().wrapping_sub(T::zeroed().ordinal());
    if is_negative(sample) { !steps } else { steps }
}

#[inline(always)]
pub fn magnitude<T: Scalar>(sample: T) -> f64 {
    if T::FLOAT {
        sample.to_f64().abs()
    } else {
        steps_from_zero(sample) as f64
    }
}

impl Levels {
    pub fn new<T: Scalar>(share: f64) -> Self {
        if T::FLOAT {
            let step = logarithmic_step(share);
            Self::Floats { step }
        } else {
            Self::Integers(segments((1.0 / share).ceil() as u64, T::MAX_ORDINAL))
        }
    }

    #[inline(always)]
    fn of_integer(segments: &[Segment], magnitude: u64) -> u64 {
        let after = segments.partition_point(|segment| segment.first_magnitude <= magnitude);
        let segment = segments[after - 1];
        segment.first_level + (magnitude - segment.first_magnitude) / (2 * segment.reach + 1)
    }

    /// Returns the level that a magnitude is rounded to.
    #[inline(always)]
    pub fn of_magnitude(&self, magnitude: f64) -> u64 {
        match self {
            Self::Integers(segments) => Self::of_integer(segments, magnitude as u64),
            Self::Floats { .. } if magnitude == 0.0 => 0,
            Self::Floats { step } => {
                let level = ((log2(magnitude) + OCTAVES_BELOW_ONE) / step).round_ties_even();
                (level as i64).max(1) as u64
            }
        }
    }

    #[inline(always)]
    pub fn of_sample<T: Scalar>(&self, sample: T) -> u64 {
        match self {
            Self::Integers(segments) => Self::of_integer(segments, steps_from_zero(sample)),
            Self::Floats { .. } => self.of_magnitude(magnitude(sample)),
        }
    }

    /// Returns the sample of a level, on one side of zero.
    #[inline(always)]
    pub fn sample<T: Scalar>(&self, level: u64, is_negative: bool) -> T {
        match self {
            Self::Floats { step } => {
                let magnitude = match level {
                    0 => 0.0,
                    _ => exp2(level as i64 as f64 * step - OCTAVES_BELOW_ONE),
                };
                T::from_f64(if is_negative { -magnitude } else { magnitude })
            }
            Self::Integers(segments) => {
                let after = segments.partition_point(|segment| segment.first_level <= level);
                let segment = segments[after - 1];
                let magnitude = (level - segment.first_level)
                    .saturating_mul(2 * segment.reach + 1)
                    .saturating_add(segment.first_magnitude)
                    .saturating_add(segment.reach);
                let zero = T::zeroed().ordinal();
                T::from_ordinal(if is_negative {
                    zero.saturating_sub(magnitude).saturating_sub(1)
                } else {
                    zero.saturating_add(magnitude).min(T::MAX_ORDINAL)
                })
            }
        }
    }
}
