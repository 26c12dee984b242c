//! The description of part of a raster: some channels, or some pixels at their true place.

use super::raster::{Gcp, Raster};
use crate::base::shape::Window;

impl Raster {
    /// The description of some channels, counted from 0.
    pub(crate) fn with_channels(&self, channels: &[usize]) -> Self {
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
            bad_channels: (0..channels.len())
                .filter(|&index| self.bad_channels.contains(&channels[index]))
                .collect(),
            ..self.clone()
        };
        // GDAL's one nodata value for each band, in a single item.
        part.edit_items("", |key, value| {
            let values: Vec<&str> = value.split_whitespace().collect();
            (key == "NODATA_VALUES").then(|| pick(&values, channels).join(" "))
        });
        part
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
