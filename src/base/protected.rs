//! The values that say something other than a measurement. A lossy setting keeps them exactly, and
//! turns no other sample into one.

pub const EVERYTHING: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// The values of one array that are flags and not measurements, and the range that samples may not
/// cross.
#[derive(Clone, Debug, PartialEq)]
pub struct ProtectedValues {
    /// Whatever lies outside this range is a fill value or a wild sample.
    pub ordinary: [f64; 2],
    /// Flags inside it, such as the saturation level.
    pub values: Vec<f64>,
    /// Samples may move, but not into or out of this range.
    pub valid_range: [f64; 2],
    /// A pixel that is zero in every channel is a flag too.
    pub has_zero_pixels: bool,
}

impl Default for ProtectedValues {
    fn default() -> Self {
        Self {
            ordinary: EVERYTHING,
            values: Vec::new(),
            valid_range: EVERYTHING,
            has_zero_pixels: false,
        }
    }
}

impl ProtectedValues {
    pub fn is_flag(&self, value: f64) -> bool {
        value < self.ordinary[0] || value > self.ordinary[1] || self.values.contains(&value)
    }

    /// Whether a sample that is no flag may decode to this.
    pub fn allows(&self, source: f64, decoded: f64) -> bool {
        let sides = |value: f64| (value < self.valid_range[0], value > self.valid_range[1]);
        !self.is_flag(decoded) && sides(source) == sides(decoded)
    }

    pub fn has_flag_within(&self, [low, high]: [f64; 2]) -> bool {
        low < self.ordinary[0]
            || high > self.ordinary[1]
            || self.values.iter().any(|value| (low..=high).contains(value))
    }

    /// Whether any move within this range could be one that it forbids.
    pub fn has_edge_within(&self, [low, high]: [f64; 2]) -> bool {
        self.has_flag_within([low, high])
            || self
                .valid_range
                .iter()
                .any(|end| end.is_finite() && (low..=high).contains(end))
    }
}
