//! How far the samples of one channel may move.

/// The limit on each sample's error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    /// In stored units. It is infinite where the DCT alone decides.
    Absolute(f64),
    /// As a share of the sample's magnitude, above 0 and below 1.
    Relative(f64),
}

/// A relative bound is kept with this much to spare, so that it also holds when a user works it out
/// with other roundings.
const SPARE: f64 = 1e-12;

impl Bound {
    /// A share of zero is the same as an absolute bound of zero.
    pub fn new(value: f64, is_relative: bool) -> Self {
        if is_relative && value > 0.0 {
            Self::Relative(value)
        } else {
            Self::Absolute(value)
        }
    }

    /// Returns how far the encoder lets a sample of this value move.
    #[inline(always)]
    pub fn at(self, value: f64) -> f64 {
        match self {
            Self::Absolute(bound) => bound,
            Self::Relative(share) => share * (1.0 - SPARE) * value.abs(),
        }
    }

    /// Returns how far every sample in a range may move.
    pub fn least_within(self, [low, high]: [f64; 2]) -> f64 {
        self.at(low.max(high.min(0.0)))
    }

    /// Returns how far any sample in a range may move.
    pub fn most_within(self, [low, high]: [f64; 2]) -> f64 {
        self.at(low.abs().max(high.abs()))
    }
}

impl std::fmt::Display for Bound {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Absolute(bound) => write!(out, "{bound}"),
            // Single precision hides the rounding of the product.
            Self::Relative(share) => write!(out, "{}%", (100.0 * share) as f32),
        }
    }
}
