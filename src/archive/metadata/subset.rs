//! The description of part of a raster: some channels, or some pixels at their true place.

use super::raster::{Gcp, Raster};
use crate::base::Window;

/// ENVI's lists whose length may equal the number of bands by chance.
pub const NOT_PER_BAND: [&str; 12] = [
    "description",
    "map info",
    "projection info",
    "coordinate system string",
    "geo points",
    "rpc info",
    "pixel size",
    "default bands",
    "class names",
    "class lookup",
    "z plot range",
    "z plot titles",
];

/// An item's new value, if it counts the channels or has an entry for each.
fn cut_list(key: &str, value: &str, channels: &[usize], count: usize) -> Option<String> {
    if key == "bands" {
        return (value.trim().parse() == Ok(count)).then(|| channels.len().to_string());
    }
    let braced = value
        .trim()
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    let items = Vec::from_iter(braced.unwrap_or(value).split(',').map(str::trim));
    // Without braces, only many numbers are surely a list.
    let is_list =
        braced.is_some() || (count > 6 && items.iter().all(|item| item.parse::<f64>().is_ok()));
    if !is_list
        || items.len() != count
        || NOT_PER_BAND.contains(&key.to_lowercase().replace('_', " ").as_str())
    {
        return None;
    }
    let kept = Vec::from_iter(
        channels
            .iter()
            .filter_map(|&channel| items.get(channel).copied()),
    )
    .join(", ");
    Some(if braced.is_some() {
        format!("{{{kept}}}")
    } else {
        kept
    })
}

impl Raster {
    /// The description of some of its `count` channels, counted from 0.
    pub(crate) fn with_channels(&self, channels: &[usize], count: usize) -> Self {
        fn pick<T: Clone>(list: &[T], channels: &[usize]) -> Vec<T> {
            channels
                .iter()
                .filter_map(|&channel| list.get(channel).cloned())
                .collect()
        }
        let mut part = Self {
            bands: pick(&self.bands, channels),
            wavelengths: pick(&self.wavelengths, channels),
            fwhm: pick(&self.fwhm, channels),
            channel_names: pick(&self.channel_names, channels),
            bad_channels: (0..channels.len())
                .filter(|&index| self.bad_channels.contains(&channels[index]))
                .collect(),
            ..self.clone()
        };
        if channels.iter().copied().eq(0..count) {
            return part;
        }
        for domain in ["", "ENVI"] {
            part.edit_items(domain, |key, value| cut_list(key, value, channels, count));
        }
        part.cut_fits_axis(channels);
        // GDAL's one nodata value for each band, in a single item.
        part.edit_items("", |key, value| {
            let values: Vec<&str> = value.split_whitespace().collect();
            (key == "NODATA_VALUES").then(|| pick(&values, channels).join(" "))
        });
        part
    }

    /// The description of one band of a stack, under the name that it had.
    pub(crate) fn of_channel(&self, channel: usize) -> Self {
        let mut band = self.with_channels(&[channel], self.channel_names.len());
        band.name = band.channel_names.pop().unwrap_or_default();
        band
    }

    /// The description of every `stride`-th pixel of a window. Each new pixel is centred on the
    /// one that it was taken from.
    pub(crate) fn with_window(&self, window: Window, stride: usize) -> Self {
        let scale = stride as f64;
        let [left, top] = [window.x, window.y].map(|start| start as f64 + 0.5 - scale / 2.0);
        let mut part = self.clone();
        part.geo_transform = self.geo_transform.map(|[x, dx, rx, y, ry, dy]| {
            [
                x + left * dx + top * rx,
                dx * scale,
                rx * scale,
                y + left * ry + top * dy,
                ry * scale,
                dy * scale,
            ]
        });
        for Gcp { position, .. } in &mut part.gcps {
            position[0] = (position[0] - left) / scale;
            position[1] = (position[1] - top) / scale;
        }
        // RPCs count from the centre of the first pixel, geolocation arrays from its corner.
        let shifted = |key: &str, value: &str| {
            let value: f64 = value.split_whitespace().next()?.parse().ok()?;
            let moved = match key {
                "SAMP_OFF" => value - window.x as f64,
                "LINE_OFF" => value - window.y as f64,
                "PIXEL_OFFSET" => value - left,
                "LINE_OFFSET" => value - top,
                "SAMP_SCALE" | "LINE_SCALE" | "PIXEL_STEP" | "LINE_STEP" => value,
                _ => return None,
            };
            Some((moved / scale).to_string())
        };
        part.edit_items("RPC", shifted);
        part.edit_items("GEOLOCATION", shifted);
        // Statistics describe the whole scene.
        for domain in part.bands.iter_mut().flat_map(|band| &mut band.metadata) {
            domain
                .items
                .retain(|item| !item.0.starts_with(b"STATISTICS_"));
        }
        part
    }

    /// FITS gives wavelengths as a start and a step, which holds only for neighbouring channels.
    fn cut_fits_axis(&mut self, channels: &[usize]) {
        let first = channels.first().copied().unwrap_or(0);
        let is_run = channels.iter().copied().eq(first..first + channels.len());
        for domain in self
            .metadata
            .iter_mut()
            .filter(|domain| domain.name.is_empty())
        {
            let has = |key: &str| {
                domain
                    .items
                    .iter()
                    .any(|item| item.0.starts_with(key.as_bytes()))
            };
            if has("CRVAL3=") && !has("CRPIX3=") {
                domain.items.push("CRPIX3=0".into());
            }
            let keys = [
                "CRVAL3=", "CRPIX3=", "CDELT3=", "CD3_3=", "CTYPE3=", "CUNIT3=",
            ];
            domain.items.retain(|item| {
                is_run || !keys.iter().any(|key| item.0.starts_with(key.as_bytes()))
            });
        }
        self.edit_items("", |key, value| {
            Some(
                (value
                    .trim()
                    .parse::<f64>()
                    .ok()
                    .filter(|_| key == "CRPIX3")?
                    - first as f64)
                    .to_string(),
            )
        });
    }

    fn edit_items(&mut self, domain: &str, edit: impl Fn(&str, &str) -> Option<String>) {
        for item in self
            .metadata
            .iter_mut()
            .filter(|known| known.name.lossy() == domain)
            .flat_map(|known| &mut known.items)
        {
            let edited = item
                .lossy()
                .split_once('=')
                .and_then(|(key, value)| Some(format!("{key}={}", edit(key, value)?)));
            if let Some(edited) = edited {
                *item = edited.into();
            }
        }
    }
}
