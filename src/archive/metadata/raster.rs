//! What is known of one array: where it lies, and what its channels are.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::record::records;
use super::text::Text;
use crate::base::{SampleType, Scalar};

records! {
    /// The description of one array.
    Raster {
        /// The variable's path in a netCDF or HDF5 source; otherwise usually empty.
        pub name: Text,
        /// The affine map from pixels to map coordinates, in GDAL's order.
        pub geo_transform: Option<[f64; 6]>,
        /// Of the map coordinates.
        pub crs: Crs,
        /// Ground control points.
        pub gcps: Vec<Gcp>,
        /// Of the ground control points.
        pub gcp_crs: Crs,
        /// Everything else, such as RPCs, in GDAL's domains.
        pub metadata: Vec<Domain>,
        /// One for each channel, or none.
        pub bands: Vec<Band>,
        /// In nanometres, one for each channel or none.
        pub wavelengths: Vec<f64>,
        /// The channels' widths in nanometres, one for each or none.
        pub fwhm: Vec<f64>,
        /// The spectral lists were read from the metadata above, so writing that restores them.
        pub(crate) wavelengths_are_in_metadata: bool,
        /// The channels that the source marks as bad, counted from 0.
        pub bad_channels: Vec<usize>,
        /// The source's channel for each of these, counted from 0; empty if they are all of them.
        pub source_channels: Vec<usize>,
        /// If its channels were files or variables of their own, the path of each. Otherwise empty.
        pub channel_names: Vec<Text>,
        /// A container's array that has a spectral axis and holds measurements.
        pub is_cube: bool,
        /// This array is the mask of array 0: one channel for all its bands, or one for each.
        pub is_mask: bool,
        /// An overview or another image that is stored so that the source's file can be rebuilt.
        /// It is read only when it is asked for by name.
        pub is_auxiliary: bool,
        /// The source's compression and interleave, as GeoTIFF creation options.
        pub(crate) layout: Vec<Text>,
    }
    /// A coordinate reference system.
    Crs {
        /// Empty if there is none.
        pub wkt: Text,
        /// GDAL's mapping from data axes to the CRS's.
        pub axes: Vec<i32>,
        /// The coordinates' epoch as a decimal year, or 0.
        pub epoch: f64,
    }
    /// A ground control point.
    Gcp {
        /// Its name.
        pub id: Text,
        /// A remark.
        pub info: Text,
        /// Column, row, X, Y and Z.
        pub position: [f64; 5],
    }
    /// A set of metadata items.
    Domain {
        /// Empty for GDAL's default domain.
        pub name: Text,
        /// `KEY=VALUE`, or one document in an `xml:` or `json:` domain.
        pub items: Vec<Text>,
    }
    /// The description of one channel.
    Band {
        /// GDAL's description of the band.
        pub name: Text,
        /// The value that marks missing samples.
        pub nodata: Option<Nodata>,
        /// A sample times this, plus the offset, is in the unit.
        pub scale: Option<f64>,
        /// Added after the scale.
        pub offset: Option<f64>,
        /// Of the scaled samples.
        pub unit: Text,
        /// GDAL's name for the colour interpretation.
        pub colour: String,
        /// Red, green, blue and alpha for each value from 0.
        pub palette: Vec<[i16; 4]>,
        /// A name for each value from 0.
        pub categories: Vec<Text>,
        /// Everything else.
        pub metadata: Vec<Domain>,
    }
}

/// The value that marks missing samples. A double cannot hold every 64-bit integer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Nodata {
    /// For any type of sample.
    Float(f64),
    /// For `i64` samples.
    Signed(i64),
    /// For `u64` samples.
    Unsigned(u64),
}

impl Nodata {
    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Float(value) => value,
            Self::Signed(value) => value as f64,
            Self::Unsigned(value) => value as f64,
        }
    }

    /// `None` if no sample of this type can equal it.
    pub(crate) fn ordinal(self, sample_type: SampleType) -> Option<u64> {
        match (self, sample_type) {
            (Self::Signed(value), SampleType::I64) => Some(value.ordinal()),
            (Self::Unsigned(value), SampleType::U64) => Some(value),
            _ if sample_type.is_complex() => None,
            _ => sample_type.ordinal_of(self.to_f64()),
        }
    }
}

impl Domain {
    /// Whether it holds one XML or JSON document, and not `KEY=VALUE` items.
    pub fn is_document(&self) -> bool {
        self.name.0.starts_with(b"xml:") || self.name.0.starts_with(b"json:")
    }
}

impl Crs {
    /// Returns the CRS's name, or its projection's if it has none of its own.
    pub fn name(&self) -> Option<String> {
        let wkt = self.wkt.lossy();
        let first_name = |text: &str| {
            text.split('"')
                .nth(1)
                .filter(|name| !["unnamed", "unknown"].contains(name))
                .map(str::to_owned)
        };
        first_name(&wkt).or_else(|| first_name(wkt.split_once("CONVERSION[")?.1))
    }
}

impl Raster {
    /// A channel's description, which is empty if it has none.
    pub fn band(&self, channel: usize) -> Cow<'_, Band> {
        self.bands
            .get(channel)
            .map_or_else(Cow::default, Cow::Borrowed)
    }

    /// The value that marks a channel's missing samples: its own, or its part of a whole pixel's.
    pub fn nodata(&self, channel: usize) -> Option<Nodata> {
        let of_pixel = || {
            let mut items = self
                .metadata
                .iter()
                .filter(|domain| domain.name.is_empty())
                .flat_map(|domain| &domain.items);
            let values = items.find_map(|item| item.0.strip_prefix(b"NODATA_VALUES="))?;
            std::str::from_utf8(values)
                .ok()?
                .split_whitespace()
                .nth(channel)?
                .parse()
                .ok()
                .map(Nodata::Float)
        };
        self.bands
            .get(channel)
            .and_then(|band| band.nodata)
            .or_else(of_pixel)
    }

    /// A band's metadata, with its wavelength and width added under GDAL's names where they are
    /// missing.
    pub(crate) fn band_metadata(&self, channel: usize) -> Vec<Domain> {
        let mut domains = self.band(channel).metadata.clone();
        let default = domains
            .iter()
            .position(|domain| domain.name.is_empty())
            .unwrap_or_else(|| {
                domains.push(Domain::default());
                domains.len() - 1
            });
        let items = &mut domains[default].items;
        if let Some(wavelength) = self
            .wavelengths
            .get(channel)
            .filter(|_| !self.wavelengths_are_in_metadata)
        {
            items.extend([
                format!("wavelength={wavelength}").into(),
                "wavelength_units=Nanometers".into(),
            ]);
            items.extend(
                self.fwhm
                    .get(channel)
                    .map(|fwhm| format!("fwhm={fwhm}").into()),
            );
            if !self.bad_channels.is_empty() {
                items.push(
                    format!("bbl={}", u8::from(!self.bad_channels.contains(&channel))).into(),
                );
            }
        }
        if let Some(wavelength) = self
            .wavelengths
            .get(channel)
            .filter(|_| !domains.iter().any(|domain| domain.name.0 == b"IMAGERY"))
        {
            // Rounding keeps 410.3 nm from becoming 0.41030000000000005.
            let item = |key: &str, nanometres: f64| {
                format!("{key}={}", (nanometres * 1e6).round() / 1e9).into()
            };
            let width = self.fwhm.get(channel).map(|&fwhm| item("FWHM_UM", fwhm));
            domains.push(Domain {
                name: "IMAGERY".into(),
                items: [item("CENTRAL_WAVELENGTH_UM", *wavelength)]
                    .into_iter()
                    .chain(width)
                    .collect(),
            });
        }
        domains.retain(|domain| !domain.items.is_empty());
        domains
    }
}
