//! A PSNR or a size to reach, and how far a result is from it.

use std::ops::RangeInclusive;

use super::survey::Survey;
use crate::archive::header::ArrayHeader;
use crate::base::math::{decibels, exp2, from_decibels, log2};
use crate::base::{Advise, Fidelity, Result, SampleType, invalid};

/// The error and the size that one pass came to, over the whole scene.
#[derive(Clone, Copy)]
pub struct Measured {
    pub squared_error: f64,
    pub bytes: f64,
}

/// The samples on which a quantizer step is tried.
#[derive(Clone, Copy)]
pub enum TrialData {
    Sample,
    /// A scene that is its own sample, so that a pass is cheap.
    SmallScene,
    LargeScene,
}

/// A target that the DCT's step is searched for.
#[derive(Clone, Copy)]
pub enum Goal {
    Psnr {
        wanted: f64,
        allowed_error: f64,
    },
    Size {
        wanted: f64,
        allowed_bytes: f64,
        samples: f64,
    },
}

/// An exact result has an infinite PSNR, which would throw the secant. It counts as this excess.
const MAX_EXCESS: f64 = 20.0;

impl Goal {
    /// Errors are measured in `unit`, which is the DCT's working unit.
    pub fn new(fidelity: Fidelity, header: &ArrayHeader, survey: &Survey, unit: f64) -> Self {
        let wanted = fidelity.value();
        if let Fidelity::Psnr(_) = fidelity {
            let peak = match header.sample_type {
                SampleType::U8 => 255.0 / unit,
                _ => survey.span.high / unit - survey.span.low / unit,
            };
            // PSNR = 10 log10(peak^2 valid / squared error), solved for the squared error.
            let allowed_error = peak * peak * survey.valid as f64 / from_decibels(wanted);
            return Self::Psnr {
                wanted,
                allowed_error,
            };
        }
        let samples = header.shape.samples() as f64;
        Self::Size {
            wanted,
            allowed_bytes: (wanted * samples / 8.0).floor(),
            samples,
        }
    }

    /// Returns the decibels above the PSNR, or the octaves (doublings) above the size. Either falls
    /// as the step grows.
    pub fn excess(self, measured: Measured) -> f64 {
        match self {
            Self::Psnr { .. } if measured.squared_error == 0.0 => MAX_EXCESS,
            Self::Psnr { allowed_error, .. } => {
                decibels(allowed_error / measured.squared_error).min(MAX_EXCESS)
            }
            // The half keeps the logarithm finite when not even one byte is allowed.
            Self::Size { allowed_bytes, .. } => log2(measured.bytes / allowed_bytes.max(0.5)),
        }
    }

    pub fn is_too_coarse(self, measured: Measured) -> bool {
        match self {
            Self::Psnr { allowed_error, .. } => measured.squared_error > allowed_error,
            Self::Size { allowed_bytes, .. } => measured.bytes < allowed_bytes,
        }
    }

    /// Whether a step that is too fine still keeps the promise. If not, one too coarse does.
    pub fn allows_finer(self) -> bool {
        matches!(self, Self::Psnr { .. })
    }

    /// A first guess at the change in the excess for each doubling of the step.
    pub fn usual_slope(self) -> f64 {
        match self {
            // The error goes with the step squared, which is 6 dB. It is less here, since
            // coefficients that are already zero lose nothing more.
            Self::Psnr { .. } => -4.0,
            // With few levels left that are not zero, their number goes about as one over the step.
            Self::Size { .. } => -1.0,
        }
    }

    /// Returns the range of the excess in which the search may stop. The promises are at most 0.3
    /// dB above a PSNR, and at most 3% below a size, which is log2(0.97) = -0.044 octaves.
    pub fn window(self, data: TrialData) -> RangeInclusive<f64> {
        match (self, data) {
            // This is the middle of the promise, so that the sample may be wrong either way.
            (Self::Psnr { .. }, TrialData::Sample) => 0.1..=0.18,
            (Self::Size { .. }, TrialData::Sample) => -0.03..=-0.012,
            // The promise, less a margin for rounding.
            (Self::Psnr { .. }, TrialData::LargeScene) => 1e-6..=0.29,
            (Self::Size { .. }, TrialData::LargeScene) => -0.042..=-1e-9,
            // Cheap passes can be taken closer to the target.
            (Self::Psnr { .. }, TrialData::SmallScene) => 1e-6..=0.02,
            (Self::Size { .. }, TrialData::SmallScene) => -0.01..=-1e-9,
        }
    }

    /// Refuses a final result that breaks the promise.
    pub fn check(self, excess: f64) -> Result<()> {
        match self {
            Self::Psnr { wanted, .. } if excess < 0.0 => invalid(format!(
                "the DCT method reaches {:.1} dB on this scene, not {wanted}",
                wanted + excess
            ))
            .advise("a maximum error can give more"),
            Self::Size {
                wanted,
                allowed_bytes,
                samples,
            } if excess > 0.0 => {
                let needed = exp2(excess) * allowed_bytes.max(0.5) * 8.0 / samples;
                invalid(format!(
                    "this scene needs at least {needed:.3e} bits per sample, not {wanted}"
                ))
                .advise("ask for more")
            }
            _ => Ok(()),
        }
    }
}
