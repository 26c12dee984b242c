//! What an archive says about its scene besides the samples. Stored as CBOR under Zstandard; a
//! field at its default is left out, and a reader ignores fields that it does not know.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::block::Window;
use crate::error::{Result, damaged, intact, unsupported};

/// Of the CBOR, before compression.
pub const LARGEST_METADATA: usize = 64 << 20;

/// Text as its source gave it, which need not be UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Text(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl Text {
    pub fn lossy(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T: AsRef<str>> From<T> for Text {
    fn from(text: T) -> Self {
        Self(text.as_ref().as_bytes().to_vec())
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

macro_rules! records {
    ($($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $field:ident: $type:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct $name { $($(#[$meta])* #[serde(skip_serializing_if = "is_default")] pub $field: $type,)* }
    )*};
}

records! {
    Scene {
        /// GDAL's short name for the source's format.
        driver: String,
        /// The source's, without the dot.
        extension: String,
        /// One for each array of the archive.
        rasters: Vec<Raster>,
        envi: Option<EnviFiles>,
        /// What the user named as a container's spectral dimension.
        spectral_axis: Option<String>,
        /// The root group of a netCDF or HDF5 source.
        group: Option<Group>,
    }
    Raster {
        name: Text,
        geo_transform: Option<[f64; 6]>,
        crs: Crs,
        gcps: Vec<Gcp>,
        gcp_crs: Crs,
        metadata: Vec<Domain>,
        /// Empty if no band has anything to say.
        bands: Vec<Band>,
        /// In nanometres, one for each channel or none.
        wavelengths: Vec<f64>,
        fwhm: Vec<f64>,
        /// The three lists were read from the metadata above, so writing that restores them.
        wavelengths_are_in_metadata: bool,
        /// Counted from 0.
        bad_channels: Vec<usize>,
        /// The source's channel for each of these, counted from 0; empty if they are all of them.
        source_channels: Vec<usize>,
        /// A container's array that has a spectral axis and holds measurements.
        is_cube: bool,
        /// This array is the mask of array 0: one channel for all its bands, or one for each.
        is_mask: bool,
        /// The source's compression and interleave, as GeoTIFF creation options.
        layout: Vec<Text>,
    }
    Crs {
        wkt: Text,
        /// GDAL's mapping from data axes to the CRS's.
        axes: Vec<i32>,
        epoch: f64,
    }
    Gcp {
        id: Text,
        info: Text,
        /// Column, row, X, Y and Z.
        position: [f64; 5],
    }
    Domain {
        name: Text,
        /// `KEY=VALUE`, or one document in an `xml:` or `json:` domain.
        items: Vec<Text>,
    }
    Band {
        name: Text,
        nodata: Option<Nodata>,
        scale: Option<f64>,
        offset: Option<f64>,
        unit: Text,
        /// GDAL's name for the colour interpretation.
        colour: String,
        palette: Vec<[i16; 4]>,
        categories: Vec<Text>,
        metadata: Vec<Domain>,
    }
    /// All of an ENVI scene's files but the samples.
    EnviFiles {
        header: Text,
        /// `.hdr` in the source's spelling; after a `+` if it followed the data file's extension.
        header_suffix: String,
        aux_xml: Option<Text>,
        /// Before and after the samples in the data file.
        leading: Text,
        trailing: Text,
    }
    Group {
        name: Text,
        attributes: Vec<Attribute>,
        dimensions: Vec<Dimension>,
        variables: Vec<Variable>,
        groups: Vec<Group>,
    }
    Dimension {
        /// With its group's path.
        name: Text,
        size: u64,
    }
    Attribute {
        name: Text,
        /// Empty for a single value.
        shape: Vec<u64>,
        values: Values,
    }
    /// Numbers as little-endian bytes, or strings.
    Values {
        /// A [`SampleType`](crate::SampleType)'s name; empty for strings.
        sample_type: String,
        numbers: Text,
        strings: Vec<Text>,
    }
    Variable {
        name: Text,
        dimensions: Vec<Dimension>,
        attributes: Vec<Attribute>,
        /// Holds the values too unless `array` does.
        values: Values,
        array: Option<usize>,
        /// The dimension that became the array's channels.
        channel_axis: Option<usize>,
        chunks: Vec<u64>,
    }
}

/// A double cannot hold every 64-bit integer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Nodata {
    Float(f64),
    Signed(i64),
    Unsigned(u64),
}

impl Nodata {
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Float(value) => value,
            Self::Signed(value) => value as f64,
            Self::Unsigned(value) => value as f64,
        }
    }
}

impl Crs {
    /// Its name, or its projection's if it has none of its own.
    pub fn name(&self) -> Option<String> {
        let wkt = self.wkt.lossy();
        let first_name = |text: &str| {
            text.split('"').nth(1).filter(|name| !["unnamed", "unknown"].contains(name)).map(str::to_owned)
        };
        first_name(&wkt).or_else(|| first_name(wkt.split_once("CONVERSION[")?.1))
    }
}

impl Scene {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut cbor = Vec::new();
        ciborium::into_writer(self, &mut cbor).map_err(std::io::Error::other)?;
        if cbor.len() > LARGEST_METADATA {
            return unsupported(format!(
                "the metadata takes {} bytes, and the limit is {LARGEST_METADATA}",
                cbor.len()
            ));
        }
        Ok(zstd::bulk::compress(&cbor, if cbor.len() < 1 << 14 { 15 } else { 6 })?)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let size = zstd::zstd_safe::get_frame_content_size(bytes).ok().flatten();
        let size = size
            .filter(|&size| size <= LARGEST_METADATA as u64)
            .ok_or_else(|| damaged("the metadata claims an absurd size"))?;
        let cbor =
            zstd::bulk::decompress(bytes, size as usize).map_err(|_| damaged("the metadata does not decompress"))?;
        intact(count_items(&cbor).is_some(), "the metadata is malformed or has too many entries")?;
        let scene: Self = ciborium::from_reader(cbor.as_slice()).map_err(|_| damaged("the metadata does not parse"))?;
        // These two are all that an archive contributes to a file's name.
        let suffix = scene.envi.as_ref().map_or("", |envi| &envi.header_suffix).trim_start_matches('+');
        let is_safe =
            !scene.extension.contains(['/', '\\', '\0']) && (suffix.is_empty() || suffix.eq_ignore_ascii_case(".hdr"));
        intact(is_safe, "it holds a file name that would escape the output folder")?;
        Ok(scene)
    }
}

/// An empty record takes one byte of CBOR and hundreds in memory, so their number is limited
/// before any is built.
fn count_items(mut cbor: &[u8]) -> Option<usize> {
    const MOST_RECORDS: usize = 1 << 19;
    const MOST_ITEMS: usize = 1 << 23;
    let (mut records, mut items) = (0, 0);
    while let Some(&first) = cbor.split_off_first() {
        let argument = match first & 31 {
            small @ 0..24 => u64::from(small),
            wide @ 24..28 => {
                cbor.split_off(..1 << (wide - 24))?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
            }
            _ => return None,
        };
        match first >> 5 {
            2 | 3 => drop(cbor.split_off(..usize::try_from(argument).ok()?)?),
            5 => records += 1,
            _ => {}
        }
        items += 1;
    }
    (records <= MOST_RECORDS && items <= MOST_ITEMS).then_some(items)
}

impl Raster {
    pub fn band(&self, channel: usize) -> Cow<'_, Band> {
        self.bands.get(channel).map_or_else(Cow::default, Cow::Borrowed)
    }

    /// The value that marks a channel's missing samples: its own, or its part of a whole pixel's.
    pub fn nodata(&self, channel: usize) -> Option<Nodata> {
        let of_pixel = || {
            let mut items =
                self.metadata.iter().filter(|domain| domain.name.is_empty()).flat_map(|domain| &domain.items);
            let values = items.find_map(|item| item.0.strip_prefix(b"NODATA_VALUES="))?;
            std::str::from_utf8(values).ok()?.split_whitespace().nth(channel)?.parse().ok().map(Nodata::Float)
        };
        self.bands.get(channel).and_then(|band| band.nodata).or_else(of_pixel)
    }

    /// The description of some channels, counted from 0.
    pub fn with_channels(&self, channels: &[usize]) -> Self {
        fn pick<T: Clone>(list: &[T], channels: &[usize]) -> Vec<T> {
            channels.iter().filter_map(|&channel| list.get(channel).cloned()).collect()
        }
        let mut part = Self {
            bands: pick(&self.bands, channels),
            wavelengths: pick(&self.wavelengths, channels),
            fwhm: pick(&self.fwhm, channels),
            bad_channels: (0..channels.len()).filter(|&index| self.bad_channels.contains(&channels[index])).collect(),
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
    pub fn with_window(&self, window: Window, stride: usize) -> Self {
        let scale = stride as f64;
        let [left, top] = [window.x, window.y].map(|start| start as f64 + 0.5 - scale / 2.0);
        let mut part = self.clone();
        part.geo_transform = self.geo_transform.map(|[x, dx, rx, y, ry, dy]| {
            [x + left * dx + top * rx, dx * scale, rx * scale, y + left * ry + top * dy, ry * scale, dy * scale]
        });
        for Gcp { position, .. } in &mut part.gcps {
            (position[0], position[1]) = ((position[0] - left) / scale, (position[1] - top) / scale);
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
            domain.items.retain(|item| !item.0.starts_with(b"STATISTICS_"));
        }
        part
    }

    fn edit_items(&mut self, domain: &str, edit: impl Fn(&str, &str) -> Option<String>) {
        for item in
            self.metadata.iter_mut().filter(|known| known.name.lossy() == domain).flat_map(|known| &mut known.items)
        {
            let edited =
                item.lossy().split_once('=').and_then(|(key, value)| Some(format!("{key}={}", edit(key, value)?)));
            if let Some(edited) = edited {
                *item = edited.into();
            }
        }
    }

    /// A band's metadata, with its wavelength and width added under GDAL's names where they are missing.
    pub fn band_metadata(&self, channel: usize) -> Vec<Domain> {
        let mut domains = self.band(channel).metadata.clone();
        let default = domains.iter().position(|domain| domain.name.is_empty()).unwrap_or_else(|| {
            domains.push(Domain::default());
            domains.len() - 1
        });
        let items = &mut domains[default].items;
        if let Some(wavelength) = self.wavelengths.get(channel).filter(|_| !self.wavelengths_are_in_metadata) {
            items.extend([format!("wavelength={wavelength}").into(), "wavelength_units=Nanometers".into()]);
            items.extend(self.fwhm.get(channel).map(|fwhm| format!("fwhm={fwhm}").into()));
            if !self.bad_channels.is_empty() {
                items.push(format!("bbl={}", u8::from(!self.bad_channels.contains(&channel))).into());
            }
        }
        domains.retain(|domain| !domain.items.is_empty());
        domains
    }
}
