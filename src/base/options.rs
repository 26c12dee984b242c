//! What a caller can ask of the encoder, and where the work runs.

use super::error::{Result, invalid};
use super::protected::ProtectedValues;
use super::shape::Interleave;

/// What the decoded samples must be, against the source's. Nodata, NaN and infinities always come
/// back exactly, and no valid sample turns into one of them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Fidelity {
    /// Bit for bit.
    #[default]
    Lossless,
    /// No sample moves by more than this, in stored units.
    MaxError(f64),
    /// No sample moves by more than this multiple of its channel's estimated noise.
    Sigma(f64),
    /// At least this PSNR in dB. The peak is 255 for bytes, else the range of the valid samples,
    /// less any that lie far from the rest; those stay exact.
    Psnr(f64),
    /// At most this many bits for each sample.
    BitsPerSample(f64),
    /// The DCT's quantization step, in stored units.
    Step(f64),
    /// No sample moves by more than this percentage of its own magnitude, so zeros stay zeros.
    Percent(f64),
}

impl Fidelity {
    pub(crate) fn is_lossless(self) -> bool {
        matches!(
            self,
            Self::Lossless | Self::MaxError(0.0) | Self::Sigma(0.0) | Self::Percent(0.0)
        )
    }

    /// Whether every sample has a bound on its error.
    pub(crate) fn is_bounded(self) -> bool {
        matches!(
            self,
            Self::Lossless | Self::MaxError(_) | Self::Sigma(_) | Self::Percent(_)
        )
    }

    /// Whether its bound is a share of each sample's magnitude.
    pub(crate) fn is_relative(self) -> bool {
        matches!(self, Self::Percent(_))
    }

    /// Parses a command-line option's name and value.
    pub(crate) fn from_option(name: &str, value: &str) -> Option<Self> {
        let value = value.trim().to_lowercase();
        let (kind, number): (fn(f64) -> Self, &str) = match (
            name,
            value.strip_suffix("sigma").or(value.strip_suffix('σ')),
        ) {
            ("max-error", Some(multiple)) => (
                Self::Sigma,
                if multiple.is_empty() { "1" } else { multiple },
            ),
            ("max-error", None) => match value.strip_suffix('%') {
                Some(percentage) => (Self::Percent, percentage),
                None => (Self::MaxError, &value),
            },
            ("psnr", _) => (Self::Psnr, value.trim_end_matches("db")),
            ("bpp", _) => (Self::BitsPerSample, &value),
            ("step", _) => (Self::Step, &value),
            _ => return None,
        };
        number.trim().parse().ok().map(kind)
    }

    /// The inverse of [`Fidelity::from_option`]; lossless needs no option.
    pub(crate) fn to_option(self) -> Option<(&'static str, String)> {
        let (name, unit) = match self {
            _ if self.is_lossless() => return None,
            Self::Lossless | Self::MaxError(_) => ("max-error", ""),
            Self::Sigma(_) => ("max-error", "sigma"),
            Self::Percent(_) => ("max-error", "%"),
            Self::Psnr(_) => ("psnr", ""),
            Self::BitsPerSample(_) => ("bpp", ""),
            Self::Step(_) => ("step", ""),
        };
        Some((name, format!("{}{unit}", self.value())))
    }

    pub(crate) fn value(self) -> f64 {
        match self {
            Self::Lossless => 0.0,
            Self::MaxError(x)
            | Self::Sigma(x)
            | Self::Psnr(x)
            | Self::BitsPerSample(x)
            | Self::Step(x)
            | Self::Percent(x) => x,
        }
    }
}

impl std::fmt::Display for Fidelity {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Lossless => write!(out, "lossless"),
            Self::MaxError(error) => write!(out, "maximum error {error}"),
            Self::Sigma(multiple) => write!(out, "maximum error {multiple} sigma"),
            Self::Percent(percentage) => write!(out, "maximum error {percentage}%"),
            Self::Psnr(decibels) => write!(out, "PSNR of at least {decibels} dB"),
            Self::BitsPerSample(bits) => write!(out, "at most {bits} bits per sample"),
            Self::Step(step) => write!(out, "DCT step {step}"),
        }
    }
}

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $variant:ident,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$meta])* $variant,)* }
    )*};
}

choices! {
    /// How samples are decorrelated.
    Method {
        /// HGI for a bound, DCT for the other targets; [`Effort::Max`] tries both for a bound.
        #[default] Auto,
        /// Spectral prediction and hierarchical grid interpolation.
        Hgi,
        /// A KLT across the channels and a 32x32 DCT, with a residual layer if there is a bound.
        Dct,
    }
    /// How much time the encoder trades for size.
    Effort {
        /// Four channels predict the next.
        Fast,
        /// Sixteen channels predict the next.
        #[default] Default,
        /// Up to 32, fitted on reconstructed values; tries each alternative and keeps the smallest.
        Max,
    }
    /// Where the kernels run. The bytes are the same everywhere.
    Device {
        /// The CPU, and beside it a hardware GPU if the job is large and goes faster so. The CPU
        /// takes over if the GPU fails.
        #[default] Auto,
        /// Vector code on the CPU.
        Cpu,
        /// Any adapter, a software one included; an error if there is none.
        Gpu,
    }
    /// The entropy coder. For the DCT method, two-stream stands for bit planes alone.
    Coder {
        #[default] Auto,
        TwoStream,
        ZScan,
    }
    /// The DCT method's denoising filters.
    Filter {
        #[default] Auto,
        None,
        Pre,
        Post,
        Both,
    }
}

/// The width of the range around zero in which the DCT's quantizer gives zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum DeadZone {
    /// The publication's formula, or whatever measures better with the filters.
    #[default]
    Auto,
    /// Coefficients below this many steps become zero; 0.5 is the uniform quantizer.
    Width(f64),
}

/// The settings of [`compress`](crate::compress). The default is lossless.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) fidelity: Fidelity,
    pub(crate) method: Method,
    pub(crate) effort: Effort,
    pub(crate) coder: Coder,
    pub(crate) channels_alone: bool,
    pub(crate) band_group: Option<usize>,
    pub(crate) dead_zone: DeadZone,
    pub(crate) filter: Filter,
    pub(crate) nodata: Option<f64>,
    /// `None` leaves the encoder to look for flags itself, and to measure the noise.
    pub(crate) protected: Option<ProtectedValues>,
    /// The search that found `protected` also found the bound to be well beyond the noise.
    pub(crate) is_beyond_noise: bool,
    /// The flags that the caller has named.
    pub(crate) flags: Vec<f64>,
    pub(crate) rereads_rows: bool,
    pub(crate) wavelengths: Vec<f64>,
    pub(crate) interleave: Interleave,
    pub(crate) device: Device,
    pub(crate) threads: Option<usize>,
}

impl Options {
    /// Lossless, at the default effort, on the best device and all cores.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the guarantee.
    pub fn fidelity(self, fidelity: Fidelity) -> Self {
        Self { fidelity, ..self }
    }

    /// Sets the method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the effort.
    pub fn effort(self, effort: Effort) -> Self {
        Self { effort, ..self }
    }

    /// Codes this many channels together. Fewer make single channels quicker to read, and the
    /// archive larger.
    pub fn band_group(self, channels: usize) -> Self {
        Self {
            band_group: Some(channels),
            ..self
        }
    }

    /// Names the value that marks missing samples.
    pub fn nodata(self, value: f64) -> Self {
        Self {
            nodata: Some(value),
            ..self
        }
    }

    /// Names a value that is a flag and no measurement. It stays exact, and no other sample turns into it.
    pub fn flag(mut self, value: f64) -> Self {
        self.flags.push(value);
        self
    }

    /// Lets [`Writer::write_rows`](crate::Writer::write_rows) go through the rows twice under a maximum
    /// error, so that it can first look for flags.
    pub fn reread_rows(self) -> Self {
        Self {
            rereads_rows: true,
            ..self
        }
    }

    /// Stores each channel's wavelength, in nanometres.
    pub fn wavelengths(self, nanometres: &[f64]) -> Self {
        Self {
            wavelengths: nanometres.to_vec(),
            ..self
        }
    }

    /// Says in what order the samples are given. The archive is the same for each.
    pub fn interleave(self, interleave: Interleave) -> Self {
        Self { interleave, ..self }
    }

    /// Sets the device. An [`Engine`](crate::Engine) uses its own.
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// Limits the cores used. An [`Engine`](crate::Engine) uses its own limit.
    pub fn threads(self, threads: usize) -> Self {
        Self {
            threads: Some(threads),
            ..self
        }
    }

    pub(crate) fn looks_for_patterns(&self) -> bool {
        !self.channels_alone && self.effort != Effort::Fast
    }

    /// Refuses settings that contradict each other, whatever the scene.
    pub(crate) fn check(&self) -> Result<()> {
        let value = self.fidelity.value();
        if !value.is_finite() || value < 0.0 || (value == 0.0 && !self.fidelity.is_bounded()) {
            return invalid(format!(
                "{value} is not a usable target; give a positive number"
            ));
        }
        if self.method == Method::Hgi && !self.fidelity.is_bounded() {
            return invalid(
                "the HGI method keeps a maximum error; a PSNR, size or step needs the DCT method",
            );
        }
        if self.fidelity.is_relative() && value >= 100.0 {
            return invalid("a relative bound must be below 100%");
        }
        if self.fidelity.is_relative() && self.method == Method::Dct {
            return invalid("the DCT method cannot keep a relative bound; it needs the HGI method");
        }
        if self.band_group == Some(0) || self.threads == Some(0) {
            return invalid("a band group and the number of threads must be at least 1");
        }
        match self.dead_zone {
            DeadZone::Width(width) if !(0.5..=1.5).contains(&width) => {
                invalid("a dead zone is between 0.5 and 1.5 steps")
            }
            _ => Ok(()),
        }
    }
}
