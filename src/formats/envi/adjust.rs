//! Makes a header describe part of its scene.

use crate::api::metadata::NOT_PER_BAND;
use crate::api::metadata::envi_header::Header;
use crate::base::Window;

impl Header {
    /// Keeps these of the header's `count` channels, counted from 0.
    pub fn select_channels(&mut self, channels: &[usize], count: usize) {
        let keys = self.entries.iter().filter(|entry| {
            entry.is_list
                && entry.key.starts_with(char::is_alphanumeric)
                && !NOT_PER_BAND.contains(&entry.key.as_str())
        });
        for key in keys.map(|entry| entry.key.clone()).collect::<Vec<_>>() {
            let mut items: Vec<String> = self.list(&key).into_iter().map(str::to_owned).collect();
            if items.len() != count {
                items = self.numbers(&key).iter().map(f64::to_string).collect();
            }
            if items.len() == count {
                self.set_list(&key, channels.iter().map(|&channel| &items[channel]));
            }
        }
        let renumbered = |band: &f64| {
            channels
                .iter()
                .position(|&channel| (channel + 1) as f64 == *band)
                .map(|index| index + 1)
        };
        match self
            .numbers("default bands")
            .iter()
            .map(renumbered)
            .collect::<Option<Vec<_>>>()
        {
            Some(bands) => self.set_list("default bands", bands),
            None => self.remove("default bands"),
        }
        self.set("bands", channels.len());
    }

    /// Keeps every `stride`-th pixel of a window, whose geotransform the caller has worked out.
    pub fn select_window(
        &mut self,
        window: Window,
        stride: usize,
        geo_transform: Option<[f64; 6]>,
    ) {
        let scale = stride as f64;
        let start = [window.x as f64, window.y as f64];
        self.set("samples", window.width.div_ceil(stride));
        self.set("lines", window.height.div_ceil(stride));
        for (key, start) in ["x start", "y start"].into_iter().zip(start) {
            if let [first] = self.numbers(key)[..] {
                self.set(key, first + start);
            }
        }
        self.edit_numbers("pixel size", |index, size| {
            (index < 2).then_some(size * scale)
        });
        if let Some([x, _, _, y, _, _]) = geo_transform {
            self.edit_numbers("map info", |index, value| {
                [
                    None,
                    Some(1.0),
                    Some(1.0),
                    Some(x),
                    Some(y),
                    Some(value * scale),
                    Some(value * scale),
                ]
                .get(index)
                .copied()?
            });
        }
        // Tie points count pixel corners from 1; the RPCs' line and sample count centres from 0.
        self.edit_numbers("geo points", |index, value| {
            start
                .get(index % 4)
                .map(|start| (value - 1.5 - start) / scale + 1.5)
        });
        self.edit_numbers("rpc info", |index, value| match index {
            0 | 1 => Some((value - start[1 - index]) / scale),
            5 | 6 => Some(value / scale),
            _ => None,
        });
    }

    fn edit_numbers(&mut self, key: &str, edit: impl Fn(usize, f64) -> Option<f64>) {
        let edited = |(index, item): (usize, &str)| {
            item.parse()
                .ok()
                .and_then(|value| edit(index, value))
                .map_or_else(|| item.to_owned(), |value| value.to_string())
        };
        let items: Vec<String> = self.list(key).into_iter().enumerate().map(edited).collect();
        self.set_list(key, items);
    }
}
