//! Quick looks: which channels to show, how to stretch them, and the PNG.

use super::compare::values;
use crate::api::metadata::Raster;
use crate::api::{Archive, Region};
use crate::base::{Error, Result, invalid};
use crate::formats::{Channels, nearest};

const RED_GREEN_BLUE: [f64; 3] = [640.0, 550.0, 460.0];
/// A channel this far from a primary, in nanometres, no longer passes for it.
const NEAR_ENOUGH: f64 = 60.0;

/// Red, green and blue: by wavelength, by the bands' own colours, or else spread over the good
/// channels.
pub fn display_channels(raster: &Raster, count: usize) -> [usize; 3] {
    let good: Vec<usize> = Some(Vec::from_iter(
        (0..count).filter(|channel| !raster.bad_channels.contains(channel)),
    ))
    .filter(|good| !good.is_empty())
    .unwrap_or(vec![0]);
    let wavelengths: Vec<f64> = good
        .iter()
        .filter_map(|&channel| raster.wavelengths.get(channel).copied())
        .collect();
    let by_wavelength = RED_GREEN_BLUE.map(|wanted| {
        nearest(&wavelengths, wanted)
            .filter(|&index| (wavelengths[index] - wanted).abs() < NEAR_ENOUGH)
            .map(|index| good[index])
    });
    let by_colour = ["Red", "Green", "Blue"]
        .map(|colour| (0..count).find(|&channel| raster.band(channel).colour == colour));
    match (by_wavelength, by_colour) {
        ([Some(red), Some(green), Some(blue)], _) | (_, [Some(red), Some(green), Some(blue)]) => {
            [red, green, blue]
        }
        _ if count == 3 => [0, 1, 2],
        // On a sensor of 400 to 2500 nm, these are near infrared, red and green: clear of the water
        // bands.
        _ if good.len() > 30 && raster.wavelengths.is_empty() => {
            [0.25, 0.15, 0.07].map(|share| good[(good.len() as f64 * share) as usize])
        }
        _ => [5, 3, 1].map(|sixths| good[good.len() * sixths / 6]),
    }
}

/// Red, green and blue values, NaN where there is none.
pub struct Picture {
    pub width: usize,
    pub planes: [Vec<f64>; 3],
}

impl Picture {
    /// Returns each plane's 2nd and 98th percentile, which become black and white.
    pub fn stretch(&self) -> [[f64; 2]; 3] {
        self.planes.each_ref().map(|plane| {
            let mut sorted: Vec<f64> = plane
                .iter()
                .copied()
                .filter(|value| !value.is_nan())
                .collect();
            sorted.sort_by(f64::total_cmp);
            let at = |percent: usize| {
                sorted
                    .get(sorted.len().saturating_sub(1) * percent / 100)
                    .copied()
                    .unwrap_or(0.0)
            };
            if at(98) > at(2) {
                [at(2), at(98)]
            } else {
                [at(0), at(100)]
            }
        })
    }

    pub fn to_png(&self, stretch: [[f64; 2]; 3]) -> Result<Vec<u8>> {
        let pixel = |at: usize| {
            let level = |plane: usize| {
                ((self.planes[plane][at] - stretch[plane][0])
                    / (stretch[plane][1] - stretch[plane][0])
                    * 255.0)
                    .round() as u8
            };
            [
                level(0),
                level(1),
                level(2),
                if self.planes.iter().all(|plane| plane[at].is_nan()) {
                    0
                } else {
                    255
                },
            ]
        };
        png(
            self.width,
            &Vec::from_iter((0..self.planes[0].len()).map(pixel)),
        )
    }
}

pub fn png(width: usize, pixels: &[[u8; 4]]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (pixels.len() / width) as u32);
    encoder.set_color(png::ColorType::Rgba);
    encoder
        .write_header()
        .and_then(|mut writer| {
            writer
                .write_image_data(pixels.as_flattened())
                .and_then(|()| writer.finish())
        })
        .map_err(|error| Error::Internal(format!("stopped a picture ({error})")))?;
    Ok(bytes)
}

/// A finished picture, with the channels that it shows and its size in pixels.
pub struct Preview {
    pub png: Vec<u8>,
    pub channels: [usize; 3],
    pub size: [usize; 2],
}

/// Makes a picture from the finest level whose longer side is at most `largest` pixels.
pub fn preview(
    archive: &Archive,
    array: usize,
    channels: Option<&Channels>,
    largest: usize,
) -> Result<Preview> {
    let header = archive.array(array);
    let raster = &archive.scene().rasters[array];
    let channels = match channels
        .map(|channels| channels.resolve_with_repeats(raster, header.shape().channels))
        .transpose()?
        .as_deref()
    {
        None => display_channels(raster, header.shape().channels),
        Some(&[grey]) => [grey; 3],
        Some(&[red, green, blue]) => [red, green, blue],
        Some(other) => {
            return invalid(format!(
                "a preview takes three channels (red, green, blue) or one, not {}",
                other.len()
            ));
        }
    };
    let level = (0..30)
        .find(|level| {
            header
                .shape()
                .width
                .max(header.shape().height)
                .div_ceil(1 << level)
                <= largest
        })
        .unwrap_or(30);
    let region = Region::new().array(array).channels(channels).level(level);
    let block = archive.select(&region)?.to_block()?;
    let picture = Picture {
        width: block.shape.width,
        planes: [0, 1, 2]
            .map(|index| values(&block, index, header.nodata_ordinals()[channels[index]])),
    };
    let palette = &raster.band(channels[0]).palette;
    let colour = |value: &f64| {
        palette
            .get(*value as usize)
            .filter(|_| !value.is_nan())
            .map_or([0; 4], |entry| entry.map(|level| level as u8))
    };
    let png = if palette.is_empty() {
        picture.to_png(picture.stretch())?
    } else {
        png(
            picture.width,
            &Vec::from_iter(picture.planes[0].iter().map(colour)),
        )?
    };
    Ok(Preview {
        png,
        channels,
        size: [block.shape.width, block.shape.height],
    })
}
