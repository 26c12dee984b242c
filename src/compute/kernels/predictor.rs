//! A channel's stored prediction: spectral weights, an offset and interpolation gains.

use super::grid::GAIN_CLASSES;

/// Weights and the offset have this many fractional bits.
pub const FRACTION_BITS: u32 = 12;
pub const MAX_TAPS: usize = 32;
/// Gains are sixteenths.
pub const UNIT_GAIN: u8 = 16;
pub const MAX_GAIN: u8 = 20;
/// The nearest channel's weight, the next one's, the others', and the offset.
pub const PRECISIONS: usize = 4;
pub const OFFSET_PRECISION: usize = 3;
pub const COARSEST: [u8; PRECISIONS] = [12, 12, 12, 24];

/// The numbers with which one channel is predicted: see `hgi.rs` for the formula.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Predictor {
    /// The weights of the earlier channels, nearest first.
    pub weights: Vec<i16>,
    pub offset: i32,
    pub gains: [u8; GAIN_CLASSES],
    /// How many low bits are zero in each kind of number, and so are not stored.
    pub dropped_bits: [u8; PRECISIONS],
}

pub fn precision_of(tap: usize) -> usize {
    tap.min(2)
}

impl Predictor {
    /// The method as published: no spectral prediction, and full interpolation.
    pub fn published() -> Self {
        Self {
            gains: [UNIT_GAIN; GAIN_CLASSES],
            ..Self::default()
        }
    }
}
