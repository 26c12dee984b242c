//! Line charts as inline SVG. No text of the user's goes into them.

use plotters::prelude::*;

use crate::base::{Error, Result};
use crate::inspect::figure::figure;

/// This and the next two are from Okabe and Ito's palette, which stays distinct for colour-blind
/// readers.
pub const BLUE: [u8; 3] = [0, 114, 178];
pub const ORANGE: [u8; 3] = [213, 94, 0];
pub const GREEN: [u8; 3] = [0, 158, 115];
pub const GREY: [u8; 3] = [70, 70, 70];

/// One line of a chart.
pub struct Series {
    pub label: &'static str,
    pub colour: [u8; 3],
    pub is_dashed: bool,
    /// One for each channel; NaN leaves a gap.
    pub values: Vec<f64>,
}

impl Series {
    pub fn solid(label: &'static str, colour: [u8; 3], values: Vec<f64>) -> Self {
        Self {
            label,
            colour,
            is_dashed: false,
            values,
        }
    }

    pub fn dashed(label: &'static str, colour: [u8; 3], values: Vec<f64>) -> Self {
        Self {
            label,
            colour,
            is_dashed: true,
            values,
        }
    }
}

/// The scale of a chart's vertical axis.
#[derive(Clone, Copy, PartialEq)]
pub enum Heights {
    Fitted,
    FromZero,
    Logarithmic,
}

/// A finished chart.
pub struct Chart {
    pub svg: String,
    /// The legend, which a single line does not need.
    pub keys: Vec<Key>,
}

/// One entry of a legend.
pub struct Key {
    pub label: &'static str,
    /// A CSS border style.
    pub line: &'static str,
    pub colour: String,
}

/// The horizontal axis, with the position of each channel on it.
pub struct Axis {
    pub label: &'static str,
    pub positions: Vec<f64>,
}

fn range(values: impl Iterator<Item = f64>, margin: f64) -> std::ops::Range<f64> {
    // Beyond this, the width of the range would overflow.
    let (low, high) = values
        .filter(|value| value.abs() < 1e300)
        .fold((f64::MAX, f64::MIN), |(low, high), value| {
            (low.min(value), high.max(value))
        });
    match high - low {
        span if span > high.abs() * 1e-9 && span > 1e-290 => {
            low - if low == 0.0 { 0.0 } else { span * margin }..high + span * margin
        }
        0.0.. => low..low + low.abs().max(1.0),
        _ => 0.0..1.0,
    }
}

pub fn line_chart(
    size: (u32, u32),
    axis: &Axis,
    y_label: &str,
    scale: Heights,
    series: &[Series],
) -> Result<Chart> {
    let is_logarithmic = scale == Heights::Logarithmic;
    let height = |value: &f64| {
        if is_logarithmic {
            value.log10()
        } else {
            *value
        }
    };
    let height_label = |height: &f64| {
        figure(if is_logarithmic {
            format!("{:.1e}", 10f64.powf(*height))
                .parse()
                .unwrap_or(0.0)
        } else {
            *height
        })
    };
    let mut svg = String::new();
    let mut draw = || -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        let heights = series
            .iter()
            .flat_map(|series| series.values.iter().map(height))
            .chain((scale == Heights::FromZero).then_some(0.0));
        let mut builder = ChartBuilder::on(&area);
        builder
            .margin(8)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(68);
        let mut chart = builder.build_cartesian_2d(
            range(axis.positions.iter().copied(), 0.0),
            range(heights, 0.06),
        )?;
        let font = ("sans-serif", 15).into_font().color(&RGBColor(60, 60, 60));
        let number = |value: &f64| figure(*value);
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .axis_style(RGBColor(130, 130, 130))
            .x_labels(size.0 as usize / 70)
            .y_labels(6);
        mesh.label_style(font.clone())
            .axis_desc_style(font)
            .x_label_formatter(&number)
            .y_label_formatter(&height_label)
            .x_desc(axis.label)
            .y_desc(y_label)
            .draw()?;
        let mut gaps: Vec<f64> = axis
            .positions
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).abs())
            .collect();
        gaps.sort_by(f64::total_cmp);
        let widest = 5.0 * gaps.get(gaps.len() / 2).unwrap_or(&1.0);
        for Series {
            colour: [red, green, blue],
            is_dashed,
            values,
            ..
        } in series
        {
            let style = RGBColor(*red, *green, *blue).stroke_width(2);
            let points = Vec::from_iter(
                axis.positions
                    .iter()
                    .copied()
                    .zip(values.iter().map(height)),
            );
            // A line is not drawn across missing channels.
            for run in points
                .chunk_by(|a, b| (a.1 + b.1).is_finite() && (b.0 - a.0).abs() <= widest)
                .filter(|run| run[0].1.is_finite())
            {
                match run {
                    [point] => chart.draw_series([Circle::new(*point, 3, style.filled())])?,
                    _ if *is_dashed => {
                        chart.draw_series(DashedLineSeries::new(run.to_vec(), 6, 5, style))?
                    }
                    _ => chart.draw_series(LineSeries::new(run.to_vec(), style))?,
                };
            }
        }
        Ok(area.present()?)
    };
    draw().map_err(|error| Error::Internal(format!("stopped a chart ({error})")))?;
    let keys = series.iter().map(|series| Key {
        label: series.label,
        line: if series.is_dashed { "dashed" } else { "solid" },
        colour: css_colour(series.colour),
    });
    Ok(Chart {
        svg,
        keys: keys.filter(|_| series.len() > 1).collect(),
    })
}

pub fn css_colour([red, green, blue]: [u8; 3]) -> String {
    format!("rgb({red},{green},{blue})")
}
