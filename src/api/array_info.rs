//! A view of one array's header and description.

use crate::base::options::Fidelity;
use crate::base::sample::SampleType;
use crate::base::shape::Shape;
use crate::format::header::ArrayHeader;
use crate::format::metadata::raster::{Nodata, Raster};

/// What an archive says about one of its arrays.
#[derive(Clone, Copy, Debug)]
pub struct ArrayInfo<'a> {
    pub(super) header: &'a ArrayHeader,
    pub(super) raster: &'a Raster,
}

impl<'a> ArrayInfo<'a> {
    /// The variable's path in a netCDF or HDF5 source; otherwise empty.
    pub fn name(&self) -> String {
        self.raster.name.lossy().into_owned()
    }

    /// Its size.
    pub fn shape(&self) -> Shape {
        self.header.shape
    }

    /// The type of its samples.
    pub fn sample_type(&self) -> SampleType {
        self.header.sample_type
    }

    /// What is decoded at once: a whole tile's width, height and channels. Reads that keep to
    /// multiples of it do no work twice.
    pub fn tile(&self) -> Shape {
        self.header.tile
    }

    /// All of its metadata.
    pub fn raster(&self) -> &'a Raster {
        self.raster
    }

    /// The guarantee that it was written with.
    pub fn fidelity(&self) -> Fidelity {
        self.header.fidelity
    }

    /// The most that a valid sample of this channel has moved; `None` if there is no such bound or
    /// channel.
    pub fn max_error(&self, channel: usize) -> Option<f64> {
        self.header
            .bounds
            .get(channel)
            .copied()
            .filter(|bound| bound.is_finite())
    }

    /// The value that marks this channel's missing samples.
    pub fn nodata(&self, channel: usize) -> Option<f64> {
        self.raster.band(channel).nodata.map(Nodata::to_f64)
    }

    /// Each channel's wavelength in nanometres; empty if the source had none.
    pub fn wavelengths(&self) -> &'a [f64] {
        &self.raster.wavelengths
    }

    /// The affine map from pixels to map coordinates, in GDAL's order.
    pub fn geo_transform(&self) -> Option<[f64; 6]> {
        self.raster.geo_transform
    }

    /// The coordinate reference system as WKT.
    pub fn crs(&self) -> Option<String> {
        (!self.raster.crs.wkt.is_empty()).then(|| self.raster.crs.wkt.lossy().into_owned())
    }
}
