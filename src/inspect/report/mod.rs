//! One self-contained page that shows what compression did to a scene.

mod charts;
mod page;
pub mod sampler;

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine as _};

use self::charts::{
    Axis, BLUE, Chart, GREEN, GREY, Heights, ORANGE, Series, css_colour, line_chart,
};
use self::page::{Page, Pictures, SpectrumCharts, Verdict};
use self::sampler::{PixelSpectrum, ReportSampler};
use super::compare::Comparison;
use super::figure::figure;
use super::operand::Operand;
use super::picture::png;
use crate::api::metadata::Text;
use crate::api::{ArrayInfo, Deviation, overall};
use crate::base::{Error, Result};

/// Stops of viridis, from no error to the largest.
const RAMP: [[u8; 3]; 5] = [
    [68, 1, 84],
    [59, 82, 139],
    [33, 145, 140],
    [94, 201, 98],
    [253, 231, 37],
];
const WIDE: (u32, u32) = (1000, 270);
const HALF: (u32, u32) = (520, 230);

/// The results that a page is made from.
pub struct Report<'a> {
    pub operands: &'a [Operand; 2],
    pub comparison: &'a Comparison,
    pub sampler: &'a ReportSampler,
    pub shown_channels: [usize; 3],
    /// The stored bytes of each channel, if the result is an archive.
    pub channel_bytes: Option<Vec<f64>>,
}

fn ramp(share: f64) -> [u8; 4] {
    let position = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let stop = (position as usize).min(RAMP.len() - 2);
    let mix = |part: usize| {
        (f64::from(RAMP[stop][part])
            + (position - stop as f64)
                * (f64::from(RAMP[stop + 1][part]) - f64::from(RAMP[stop][part]))) as u8
    };
    [mix(0), mix(1), mix(2), 255]
}

impl Report<'_> {
    fn header(&self) -> Option<ArrayInfo<'_>> {
        self.operands[1]
            .archive()
            .map(|(archive, array)| archive.array(array))
    }

    fn wavelengths(&self) -> Option<&Vec<f64>> {
        self.operands
            .iter()
            .map(|operand| &operand.raster.wavelengths)
            .find(|list| list.len() == self.comparison.shape.channels)
    }

    fn axis(&self) -> Axis {
        let numbers = || Axis {
            label: "Channel",
            positions: (1..=self.comparison.shape.channels)
                .map(|number| number as f64)
                .collect(),
        };
        self.wavelengths().map_or_else(numbers, |list| Axis {
            label: "Wavelength (nm)",
            positions: list.clone(),
        })
    }

    fn bits(&self) -> Option<Vec<f64>> {
        self.channel_bytes.as_ref().map(|bytes| {
            bytes
                .iter()
                .map(|bytes| 8.0 * bytes / self.comparison.shape.pixels() as f64)
                .collect()
        })
    }

    pub fn to_html(&self) -> Result<String> {
        let [source, result] = self.operands.each_ref().map(|operand| {
            operand
                .path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        });
        let page = Page {
            style: include_str!("style.css"),
            version: env!("CARGO_PKG_VERSION"),
            source,
            result,
            figures: self.figures(),
            verdict: self.header().map(|header| Verdict {
                is_kept: header.broken_guarantee(&self.comparison.channels).is_none(),
                guarantee: header.fidelity(),
            }),
            notices: self.operands[1]
                .archive()
                .map_or_else(Vec::new, |(archive, _)| archive.notices()),
            facts: self.facts(),
            pictures: self.pictures()?,
            errors: self.error_chart()?,
            bits: self.bits().map(|bits| self.bits_chart(bits)).transpose()?,
            spectra: self.spectra()?,
            table: self.table(),
        };
        page.render()
            .map_err(|error| Error::Internal(format!("stopped the report ({error})")))
    }

    fn figures(&self) -> Vec<(&'static str, String)> {
        let sample_type = self.comparison.sample_type;
        let all = overall(&self.comparison.channels);
        let psnr = all.psnr(all.peak(sample_type));
        let mut figures = vec![
            ("maximum error", figure(all.max)),
            ("RMSE", figure(all.rmse())),
            (
                "PSNR",
                if psnr.is_finite() {
                    format!("{psnr:.2} dB")
                } else {
                    "exact".into()
                },
            ),
            (
                "mean spectral angle",
                format!("{}°", figure(self.comparison.mean_angle)),
            ),
        ];
        if let Some([median, _]) = self.comparison.errors_over_noise() {
            figures.push(("RMSE over the noise", figure(median)));
        }
        if let Some(bits) = self.bits() {
            let mean = bits.iter().sum::<f64>() / bits.len() as f64;
            let ratio = 8.0 * sample_type.size() as f64 / mean;
            figures.push(("compression", format!("{ratio:.2} : 1")));
            figures.push(("bits per sample", figure(mean)));
        }
        figures
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let raster = &self.operands[0].raster;
        let all = overall(&self.comparison.channels);
        let shape = self.comparison.shape;
        let [width, height, channels] = shape.sizes();
        let sample_type = self.comparison.sample_type.name();
        let unless_empty = |text: &Text| (!text.is_empty()).then(|| text.lossy().into_owned());
        let span = |first: f64, last: f64| format!("{} to {}", figure(first), figure(last));
        let valid = format!(
            "{} of {}, from {}",
            all.valid,
            shape.samples(),
            span(all.range[0], all.range[1])
        );
        let masks = match all.mask_changes {
            0 => "unchanged".into(),
            count => format!("{count} samples changed"),
        };
        let facts = [
            ("Array", unless_empty(&raster.name)),
            (
                "Scene",
                Some(format!(
                    "{width} × {height} pixels, {channels} channels, {sample_type}"
                )),
            ),
            (
                "Wavelengths",
                self.wavelengths()
                    .map(|list| span(list[0], list[list.len() - 1]) + " nm"),
            ),
            ("Map", raster.crs.name()),
            ("Unit", unless_empty(&raster.band(0).unit)),
            ("Valid samples", (all.valid > 0).then_some(valid)),
            ("Nodata, NaN, infinity", Some(masks)),
            (
                "Largest spectral angle",
                Some(figure(self.comparison.max_angle) + "°"),
            ),
            (
                "Method",
                self.header().map(|header| header.method_name().into()),
            ),
        ];
        facts
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }

    fn pictures(&self) -> Result<Pictures> {
        let [source, result] = &self.sampler.pictures;
        let shape = self.comparison.shape;
        let largest = overall(&self.comparison.channels).max;
        let stretch = source.stretch();
        let percent = |at: usize, size: usize| 100.0 * (at as f64 + 0.5) / size as f64;
        let pixels = self
            .sampler
            .spectra
            .iter()
            .flatten()
            .map(|spectrum| spectrum.pixel);
        let colour = |&error: &f64| {
            if error.is_nan() {
                [0; 4]
            } else {
                ramp(error / largest.max(f64::MIN_POSITIVE))
            }
        };
        let errors: Vec<[u8; 4]> = self.sampler.errors.iter().map(colour).collect();
        let shown = self.shown_channels.map(|channel| match self.wavelengths() {
            Some(list) => format!("{:.0} nm", list[channel]),
            None => format!("channel {}", channel + 1),
        });
        Ok(Pictures {
            source: BASE64_STANDARD.encode(source.to_png(stretch)?),
            result: BASE64_STANDARD.encode(result.to_png(stretch)?),
            errors: BASE64_STANDARD.encode(png(source.width, &errors)?),
            markers: pixels
                .map(|(x, y)| (percent(x, shape.width), percent(y, shape.height)))
                .collect(),
            channels: shown.join(", "),
            ramp: RAMP.map(css_colour).join(","),
            largest_error: figure(largest),
        })
    }

    fn error_chart(&self) -> Result<Chart> {
        let each = |measure: fn(Deviation) -> f64| {
            let value = |&errors: &Deviation| {
                if errors.valid > 0 {
                    measure(errors)
                } else {
                    f64::NAN
                }
            };
            self.comparison.channels.iter().map(value).collect()
        };
        let mut series = vec![
            Series::solid("maximum error", ORANGE, each(|errors| errors.max)),
            Series::solid("RMSE", BLUE, each(Deviation::rmse)),
        ];
        if self.comparison.errors_over_noise().is_some() {
            let known = |&noise: &f64| if noise > 0.0 { noise } else { f64::NAN };
            series.push(Series::solid(
                "noise",
                GREEN,
                self.comparison.noise.iter().map(known).collect(),
            ));
        }
        if let Some(header) = self
            .header()
            .filter(|header| header.fidelity().is_bounded() && !header.fidelity().is_relative())
        {
            series.push(Series::dashed("bound", GREY, header.max_errors()));
        }
        // One noisy channel should not flatten all the others. A logarithm would hide exact ones.
        let least = series[0].values.iter().copied().fold(f64::MAX, f64::min);
        let limit = series[0].values.iter().copied().fold(0.0, f64::max);
        let scale = if least > 0.0 && limit > 20.0 * least {
            Heights::Logarithmic
        } else {
            Heights::FromZero
        };
        line_chart(WIDE, &self.axis(), "Error (stored units)", scale, &series)
    }

    fn bits_chart(&self, bits: Vec<f64>) -> Result<Chart> {
        let series = [Series::solid("bits", GREEN, bits)];
        line_chart(
            WIDE,
            &self.axis(),
            "Bits per sample",
            Heights::FromZero,
            &series,
        )
    }

    fn spectra(&self) -> Result<Vec<SpectrumCharts>> {
        let charts = |spectrum: &PixelSpectrum| {
            let [before, after] = spectrum.values.clone();
            let changes = before
                .iter()
                .zip(&after)
                .map(|(before, after)| after - before);
            let change = [Series::solid("change", GREY, changes.collect())];
            let both = [
                Series::solid("source", BLUE, before),
                Series::dashed("result", ORANGE, after),
            ];
            Ok(SpectrumCharts {
                column: spectrum.pixel.0,
                row: spectrum.pixel.1,
                both: line_chart(HALF, &self.axis(), "Value", Heights::Fitted, &both)?,
                change: line_chart(
                    (HALF.0, 140),
                    &self.axis(),
                    "Change",
                    Heights::FromZero,
                    &change,
                )?,
            })
        };
        self.sampler.spectra.iter().flatten().map(charts).collect()
    }

    fn table(&self) -> Vec<Vec<String>> {
        let peak = overall(&self.comparison.channels).peak(self.comparison.sample_type);
        let bits = self.bits();
        let row = |(channel, errors): (usize, &Deviation)| {
            let numbers = [
                self.wavelengths().map(|list| list[channel]),
                self.header().and_then(|header| header.max_error(channel)),
                Some(errors.max),
                Some(errors.rmse()),
                self.comparison.error_over_noise(channel),
                Some(errors.psnr(peak)),
                bits.as_ref().map(|bits| bits[channel]),
            ];
            let mut cells = vec![
                self.operands[0]
                    .raster
                    .band(channel)
                    .name
                    .lossy()
                    .into_owned(),
            ];
            cells.extend(numbers.map(|number| number.map_or_else(String::new, figure)));
            cells
        };
        self.comparison
            .channels
            .iter()
            .enumerate()
            .map(row)
            .collect()
    }
}
