//! The options that decide an archive's content, and what they come to.

use clap::{ArgGroup, Args};

use super::choices::{
    CoderChoice, EffortChoice, FilterChoice, KeepChoice, MethodChoice, Switch, unusual,
};
use super::values::{count_up_to, dead_zone, fidelity, percent};
use crate::base::{DeadZone, Fidelity, Options, Result, invalid};
use crate::formats::{Channels, Request};
use crate::store::folder::manifest::Settings;

const FIDELITY: &str = "Fidelity (one at most; none is lossless)";

#[derive(Args)]
#[command(group = ArgGroup::new("fidelity").args(["max_error", "psnr", "bpp", "step"]))]
pub struct Encoding {
    /// No valid sample moves by more than E, in stored units; 0.5sigma is half of each channel's
    /// noise, and 0.1% is that share of each sample
    #[arg(long, value_name = "E", value_parser = fidelity("max-error"))]
    #[arg(allow_negative_numbers = true, help_heading = FIDELITY)]
    pub max_error: Option<Fidelity>,
    /// At least this PSNR, and at most 0.3 dB more
    #[arg(long, value_name = "DB", value_parser = fidelity("psnr"), help_heading = FIDELITY)]
    pub psnr: Option<Fidelity>,
    /// At most this many bits per sample, and within 3% of it
    #[arg(long, value_name = "R", value_parser = fidelity("bpp"), help_heading = FIDELITY)]
    pub bpp: Option<Fidelity>,
    /// The DCT's quantization step, in stored units
    #[arg(long, value_name = "QS", value_parser = fidelity("step"), help_heading = FIDELITY)]
    pub step: Option<Fidelity>,
    /// all; numbers from 1, such as 1-10,15; wavelengths, such as 400-1000nm; or good, for those
    /// that the source does not mark as bad
    #[arg(long, default_value = "all")]
    pub channels: Channels,
    /// Only this array or image of the file
    #[arg(long, value_name = "NAME")]
    pub subdataset: Option<String>,
    /// The spectral dimension of a cube in a file of named arrays: its name, or its number from 1
    #[arg(long, value_name = "DIMENSION")]
    pub spectral_axis: Option<String>,
    /// A fill value that the file does not declare
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub nodata: Option<f64>,
    /// auto keeps the files' bytes wherever they can be rebuilt or are cheap; file always does, for
    /// any file; samples keeps only samples and metadata
    #[arg(long, value_enum, default_value_t)]
    pub keep: KeepChoice,
    /// Add Reed-Solomon parity of this share of the archive, such as 5%, for `hsc repair`
    #[arg(long, value_name = "SHARE", value_parser = percent)]
    pub parity: Option<f64>,
    /// auto is HGI for lossless and --max-error, else DCT
    #[arg(long, value_enum, default_value_t)]
    pub method: MethodChoice,
    /// fast makes slightly larger archives; max tries more ways and keeps the smallest
    #[arg(long, value_enum, default_value_t)]
    pub effort: EffortChoice,
    /// The entropy coder; with the DCT method, two-stream stands for bit planes
    #[arg(long, value_enum, default_value_t)]
    pub coder: CoderChoice,
    /// off codes each channel alone, as the methods were published
    #[arg(long, value_enum, default_value_t)]
    pub spectral: Switch,
    /// How many channels are coded together. Fewer make one channel quicker to read, and the archive larger [default: all]
    #[arg(long, value_name = "N", value_parser = count_up_to(usize::MAX))]
    pub band_group: Option<usize>,
    /// The DCT method rounds to zero any coefficient below this many steps: auto, off, or 0.5 to 1.5
    #[arg(long, default_value = "auto", value_name = "WIDTH", value_parser = dead_zone)]
    pub dead_zone: DeadZone,
    /// Whether the DCT method denoises before coding (pre) or after decoding (post)
    #[arg(long, value_enum, default_value_t)]
    pub filter: FilterChoice,
}

impl Encoding {
    pub fn options(&self) -> Options {
        Options {
            fidelity: self
                .max_error
                .or(self.psnr)
                .or(self.bpp)
                .or(self.step)
                .unwrap_or_default(),
            method: self.method.into(),
            effort: self.effort.into(),
            coder: self.coder.into(),
            channels_alone: self.spectral == Switch::Off,
            band_group: self.band_group,
            dead_zone: self.dead_zone,
            filter: self.filter.into(),
            ..Options::default()
        }
    }

    pub fn check(&self, stacks: bool) -> Result<()> {
        let is_partial = !self.channels.is_all() || self.subdataset.is_some();
        if self.keep == KeepChoice::File && is_partial {
            return invalid(
                "--keep file stores whole files, so it cannot go with --channels or --subdataset",
            );
        }
        if stacks && is_partial {
            return invalid(
                "--stack takes whole files, so it cannot go with --channels or --subdataset",
            );
        }
        self.options().check()
    }

    /// Returns the size of the parity as a share of the archive's, if any is wanted.
    pub fn parity(&self) -> Option<f64> {
        self.parity
            .filter(|&percent| percent > 0.0)
            .map(|percent| percent / 100.0)
    }

    pub fn request(&self, scratch: &std::path::Path, stacks: bool) -> Request {
        Request {
            bounds_stacked_variables: stacks,
            channels: self.channels.clone(),
            subdataset: self.subdataset.clone(),
            spectral_axis: self.spectral_axis.clone(),
            nodata: self.nodata,
            scratch: scratch.to_owned(),
            ..Request::default()
        }
    }

    /// The options that are not at their defaults.
    pub fn settings(&self) -> Settings {
        let others = [
            (
                "channels",
                (!self.channels.is_all()).then(|| self.channels.to_string()),
            ),
            ("subdataset", self.subdataset.clone()),
            ("spectral-axis", self.spectral_axis.clone()),
            ("nodata", self.nodata.map(|value| value.to_string())),
            ("keep", unusual(self.keep)),
            (
                "parity",
                self.parity()
                    .and(self.parity)
                    .map(|percent| format!("{percent}%")),
            ),
            ("method", unusual(self.method)),
            ("effort", unusual(self.effort)),
            ("coder", unusual(self.coder)),
            ("spectral", unusual(self.spectral)),
            ("band-group", self.band_group.map(|group| group.to_string())),
            (
                "dead-zone",
                if let DeadZone::Width(width) = self.dead_zone {
                    Some(width.to_string())
                } else {
                    None
                },
            ),
            ("filter", unusual(self.filter)),
        ];
        let given = others
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)));
        given
            .chain(self.options().fidelity.to_option())
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }
}
