//! One self-contained page that shows what compression did to a scene.

mod charts;
pub mod glimpse;

use base64::prelude::{BASE64_STANDARD, Engine as _};

use self::charts::{Axis, BLUE, GREEN, GREY, Heights, ORANGE, Series, line_chart};
use self::glimpse::Glimpse;
use super::compare::{Comparison, Errors, Operand, overall};
use super::picture::png;
use crate::archive::header::ArrayHeader;
use crate::error::Result;
use crate::options::Fidelity;

/// Stops of viridis, from no error to the largest.
const RAMP: [[u8; 3]; 5] = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const WIDE: (u32, u32) = (1000, 270);
const HALF: (u32, u32) = (520, 230);

pub struct Report<'a> {
    pub operands: &'a [Operand; 2],
    pub comparison: &'a Comparison,
    pub glimpse: &'a Glimpse,
    pub shown_channels: [usize; 3],
    /// If the result is an archive.
    pub channel_bytes: Option<Vec<f64>>,
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// About four significant digits, with no trailing zeros.
pub fn figure(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "none".into(),
        size if size.is_infinite() => "infinite".into(),
        size if size != 0.0 && !(1e-4..1e7).contains(&size) => format!("{value:.2e}"),
        size if size >= 1000.0 || size == 0.0 => format!("{:.0}", value + 0.0),
        size => format!("{value:.*}", (3 - size.log10().floor() as i32) as usize)
            .trim_end_matches('0')
            .trim_end_matches('.')
            .into(),
    }
}

fn image(bytes: &[u8], description: &str, markers: &str) -> String {
    format!(
        "<div class=\"image\"><img alt=\"{description}\" src=\"data:image/png;base64,{}\">{markers}</div>",
        BASE64_STANDARD.encode(bytes)
    )
}

fn ramp(share: f64) -> [u8; 4] {
    let position = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let stop = (position as usize).min(RAMP.len() - 2);
    let mix = |part: usize| {
        (f64::from(RAMP[stop][part])
            + (position - stop as f64) * (f64::from(RAMP[stop + 1][part]) - f64::from(RAMP[stop][part]))) as u8
    };
    [mix(0), mix(1), mix(2), 255]
}

impl Report<'_> {
    fn header(&self) -> Option<&ArrayHeader> {
        self.operands[1].archive().map(|(reader, array)| &reader.arrays[array].header)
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
            positions: (1..=self.comparison.shape.channels).map(|number| number as f64).collect(),
        };
        self.wavelengths().map_or_else(numbers, |list| Axis { label: "Wavelength (nm)", positions: list.clone() })
    }

    fn bits(&self) -> Option<Vec<f64>> {
        self.channel_bytes
            .as_ref()
            .map(|bytes| bytes.iter().map(|bytes| 8.0 * bytes / self.comparison.shape.pixels() as f64).collect())
    }

    pub fn to_html(&self) -> Result<String> {
        let [source, result] = self
            .operands
            .each_ref()
            .map(|operand| escaped(&operand.path.file_name().unwrap_or_default().to_string_lossy()));
        Ok(format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <title>Compression report: {source}</title><style>{}</style></head>\n<body><h1>Compression report</h1>\
             <p><code>{result}</code> against its source <code>{source}</code></p>\n{}\n{}\n{}\n{}\n{}\n\
             <footer>Made by hsc {}. Errors are in stored units, over every sample that is valid in both files. The PSNR's peak is \
             255 for bytes, and otherwise the range of the source's valid samples.</footer></body></html>\n",
            include_str!("style.css"),
            self.summary(),
            self.pictures()?,
            self.by_channel()?,
            self.spectra()?,
            self.table(),
            env!("CARGO_PKG_VERSION"),
        ))
    }

    fn summary(&self) -> String {
        let (Comparison { shape, sample_type, channels, mean_angle, max_angle }, all) =
            (self.comparison, overall(&self.comparison.channels));
        let psnr = all.psnr(all.peak(*sample_type));
        let mut figures = vec![
            (figure(all.max), "maximum error"),
            (figure(all.rmse()), "RMSE"),
            (if psnr.is_finite() { format!("{psnr:.2} dB") } else { "exact".into() }, "PSNR"),
            (format!("{}°", figure(*mean_angle)), "mean spectral angle"),
        ];
        if let Some(bits) = self.bits().map(|bits| bits.iter().sum::<f64>() / bits.len() as f64) {
            figures.extend([
                (format!("{:.2} : 1", 8.0 * sample_type.size() as f64 / bits), "compression"),
                (figure(bits), "bits per sample"),
            ]);
        }
        let figures: String = figures.iter().map(|(value, name)| format!("<div><b>{value}</b>{name}</div>")).collect();
        let verdict = self.header().map_or_else(String::new, |header| {
            let keeps_bounds = channels
                .iter()
                .zip(&header.bounds)
                .all(|(errors, &bound)| errors.max <= bound && errors.mask_changes == 0);
            match keeps_bounds && !matches!(header.fidelity, Fidelity::Psnr(wanted) if psnr < wanted) {
                true => format!(
                    "<p class=\"verdict\">The archive keeps its guarantee: {}. Every sample was checked.</p>",
                    header.fidelity
                ),
                false => format!(
                    "<p class=\"verdict broken\">Against this source, the archive does not keep its guarantee: {}.</p>",
                    header.fidelity
                ),
            }
        });
        let raster = &self.operands[0].raster;
        let rows = [
            ("Array", Some(raster.name.lossy().into_owned()).filter(|name| !name.is_empty())),
            (
                "Scene",
                Some(format!(
                    "{} × {} pixels, {} channels, {}",
                    shape.width,
                    shape.height,
                    shape.channels,
                    sample_type.name()
                )),
            ),
            (
                "Wavelengths",
                self.wavelengths().map(|list| format!("{} to {} nm", figure(list[0]), figure(list[list.len() - 1]))),
            ),
            ("Map", raster.crs.name()),
            ("Unit", Some(raster.band(0).unit.lossy().into_owned()).filter(|unit| !unit.is_empty())),
            (
                "Valid samples",
                Some(format!(
                    "{} of {}, from {} to {}",
                    all.valid,
                    shape.samples(),
                    figure(all.range[0]),
                    figure(all.range[1])
                ))
                .filter(|_| all.valid > 0),
            ),
            (
                "Nodata, NaN, infinity",
                Some(if all.mask_changes == 0 {
                    "unchanged".into()
                } else {
                    format!("{} samples changed", all.mask_changes)
                }),
            ),
            ("Largest spectral angle", Some(format!("{}°", figure(*max_angle)))),
            ("Method", self.header().map(|header| header.method_name().into())),
        ];
        let rows: String = rows
            .into_iter()
            .filter_map(|(name, value)| Some(format!("<tr><th>{name}</th><td>{}</td></tr>", escaped(&value?))))
            .collect();
        format!("<div class=\"figures\">{figures}</div>{verdict}<h2>Scene</h2><table>{rows}</table>")
    }

    fn pictures(&self) -> Result<String> {
        let (glimpse, shape, largest) = (self.glimpse, self.comparison.shape, overall(&self.comparison.channels).max);
        let stretch = glimpse.pictures[0].stretch();
        let marker = |(number, (x, y)): (usize, (usize, usize))| {
            format!(
                "<b style=\"left:{:.2}%;top:{:.2}%\">{number}</b>",
                100.0 * (x as f64 + 0.5) / shape.width as f64,
                100.0 * (y as f64 + 0.5) / shape.height as f64
            )
        };
        let markers: String =
            (1..).zip(glimpse.spectra.iter().flatten().map(|spectrum| spectrum.pixel)).map(marker).collect();
        let errors: Vec<[u8; 4]> = glimpse
            .errors
            .iter()
            .map(|&error| if error.is_nan() { [0; 4] } else { ramp(error / largest.max(f64::MIN_POSITIVE)) })
            .collect();
        let shown = self.shown_channels.map(|channel| {
            self.wavelengths()
                .map_or_else(|| format!("channel {}", channel + 1), |list| format!("{:.0} nm", list[channel]))
        });
        Ok(format!(
            "<h2>Source and result</h2><div class=\"row\"><figure>{}<figcaption>Source: {} as red, green and blue.</figcaption></figure>\
             <figure>{}<figcaption>Result, with the same stretch.</figcaption></figure><figure>{}\
             <div class=\"scale\" style=\"background:linear-gradient(to right,{})\"></div><div class=\"ends\"><span>0</span><span>{}</span></div>\
             <figcaption>Each pixel's largest error over all channels.</figcaption></figure></div>",
            image(&glimpse.pictures[0].to_png(stretch)?, "The source", &markers),
            shown.join(", "),
            image(&glimpse.pictures[1].to_png(stretch)?, "The result", ""),
            image(&png(glimpse.pictures[0].width, &errors)?, "The error map", ""),
            RAMP.map(|[red, green, blue]| format!("rgb({red},{green},{blue})")).join(","),
            figure(largest),
        ))
    }

    fn by_channel(&self) -> Result<String> {
        let each = |measure: fn(Errors) -> f64| {
            self.comparison
                .channels
                .iter()
                .map(|&errors| if errors.valid > 0 { measure(errors) } else { f64::NAN })
                .collect()
        };
        let mut series = vec![
            Series { label: "maximum error", colour: ORANGE, is_dashed: false, values: each(|errors| errors.max) },
            Series { label: "RMSE", colour: BLUE, is_dashed: false, values: each(Errors::rmse) },
        ];
        let bounds = self.header().filter(|header| header.fidelity.is_bounded()).map(|header| header.bounds.clone());
        series.extend(bounds.map(|values| Series { label: "bound", colour: GREY, is_dashed: true, values }));
        // One noisy channel should not flatten all the others. A logarithm would hide exact ones.
        let (least, most) =
            series[0].values.iter().fold((f64::MAX, 0.0), |(least, most), &error| (error.min(least), error.max(most)));
        let scale = if least > 0.0 && most > 20.0 * least { Heights::Logarithmic } else { Heights::FromZero };
        let mut html = format!(
            "<h2>Error in each channel</h2><figure>{}</figure>",
            line_chart(WIDE, &self.axis(), "Error (stored units)", scale, &series)?
        );
        if let Some(values) = self.bits() {
            let chart = line_chart(
                WIDE,
                &self.axis(),
                "Bits per sample",
                Heights::FromZero,
                &[Series { label: "bits", colour: GREEN, is_dashed: false, values }],
            )?;
            html += &format!(
                "<h2>Bits in each channel</h2><figure>{chart}<figcaption>What channels share (masks, weights, DCT components) is divided among them.</figcaption></figure>"
            );
        }
        Ok(html)
    }

    fn spectra(&self) -> Result<String> {
        let mut html = String::new();
        for (number, spectrum) in (1..).zip(self.glimpse.spectra.iter().flatten()) {
            let [before, after] = spectrum.values.clone();
            let change = Series {
                label: "change",
                colour: GREY,
                is_dashed: false,
                values: before.iter().zip(&after).map(|(before, after)| after - before).collect(),
            };
            let both = [
                Series { label: "source", colour: BLUE, is_dashed: false, values: before },
                Series { label: "result", colour: ORANGE, is_dashed: true, values: after },
            ];
            html += &format!(
                "<figure><figcaption><b>{number}</b> Column {}, row {}{}</figcaption>{}{}</figure>",
                spectrum.pixel.0,
                spectrum.pixel.1,
                if number == 1 { ": a pixel with the largest error" } else { "" },
                line_chart(HALF, &self.axis(), "Value", Heights::Fitted, &both)?,
                line_chart((HALF.0, 140), &self.axis(), "Change", Heights::FromZero, &[change])?,
            );
        }
        Ok(format!("<h2>Spectra before and after</h2><div class=\"pairs\">{html}</div>"))
    }

    fn table(&self) -> String {
        let (peak, bits) = (overall(&self.comparison.channels).peak(self.comparison.sample_type), self.bits());
        let row = |(channel, errors): (usize, &Errors)| {
            let (wavelength, bound) = (
                self.wavelengths().map(|list| list[channel]),
                self.header().map(|header| header.bounds[channel]).filter(|bound| bound.is_finite()),
            );
            let cells = [
                wavelength,
                bound,
                Some(errors.max),
                Some(errors.rmse()),
                Some(errors.psnr(peak)),
                bits.as_ref().map(|bits| bits[channel]),
            ];
            let cells: String =
                cells.iter().map(|cell| format!("<td>{}</td>", cell.map_or_else(String::new, figure))).collect();
            format!(
                "<tr><td>{}</td><td>{}</td>{cells}</tr>",
                channel + 1,
                escaped(&self.operands[0].raster.band(channel).name.lossy())
            )
        };
        let heads = ["Channel", "Name", "nm", "Bound", "Maximum error", "RMSE", "PSNR (dB)", "Bits"]
            .map(|name| format!("<th>{name}</th>"))
            .concat();
        format!(
            "<details><summary>Every channel as a table</summary><table><tr>{heads}</tr>{}</table></details>",
            self.comparison.channels.iter().enumerate().map(row).collect::<String>()
        )
    }
}
