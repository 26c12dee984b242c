//! A view of one array's header and description.

use crate::archive::header::ArrayHeader;
use crate::archive::metadata::raster::{Nodata, Raster};
use crate::base::{Bound, Fidelity, SampleType, Shape};
use crate::pipeline::noise_sample::MAX_SAFE_SIGMAS;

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

    /// Returns the array's width, height and number of channels.
    pub fn shape(&self) -> Shape {
        self.header.shape
    }

    /// Returns how many channels are decoded at a time. A read decodes each tile from its first channel to the end of
    /// the cut that has the last one asked for.
    pub fn channels_per_cut(&self) -> usize {
        self.header.channels_per_cut()
    }

    /// The type of its samples.
    pub fn sample_type(&self) -> SampleType {
        self.header.sample_type
    }

    /// Returns a whole tile's width, height and channels. A tile is decoded at once, so reads that
    /// keep to multiples of it do no work twice.
    pub fn tile(&self) -> Shape {
        self.header.tile
    }

    /// Returns all of the array's metadata.
    pub fn raster(&self) -> &'a Raster {
        self.raster
    }

    /// The guarantee that it was written with.
    pub fn fidelity(&self) -> Fidelity {
        self.header.fidelity
    }

    /// The most that a valid sample of this channel has moved, in stored units. It is `None` if there is no
    /// such channel or bound, as with [`Fidelity::Percent`].
    pub fn max_error(&self, channel: usize) -> Option<f64> {
        match (channel < self.shape().channels).then(|| self.bound(channel))? {
            Bound::Absolute(bound) if bound.is_finite() => Some(bound),
            _ => None,
        }
    }

    /// The value that marks this channel's missing samples.
    pub fn nodata(&self, channel: usize) -> Option<f64> {
        self.raster.band(channel).nodata.map(Nodata::to_f64)
    }

    /// Each channel's wavelength in nanometres; empty if the source had none.
    pub fn wavelengths(&self) -> &'a [f64] {
        &self.raster.wavelengths
    }

    /// Returns each channel's nodata value as an ordinal, the form in which samples are compared.
    pub(crate) fn nodata_ordinals(&self) -> &'a [Option<u64>] {
        &self.header.nodata
    }

    pub(crate) fn bound(&self, channel: usize) -> Bound {
        self.header.bound(channel)
    }

    /// Returns each channel's [`Self::max_error`], or infinity where it has none.
    pub(crate) fn max_errors(&self) -> Vec<f64> {
        let channels = 0..self.shape().channels;
        channels
            .map(|channel| self.max_error(channel).unwrap_or(f64::INFINITY))
            .collect()
    }

    /// Says why signals that are fainter than the noise may be gone, if they may.
    pub(super) fn risk_to_weak_signals(&self) -> Option<&'static str> {
        let is_beyond_noise = match self.fidelity() {
            Fidelity::Sigma(multiple) => multiple > MAX_SAFE_SIGMAS,
            _ => self.header.is_beyond_noise,
        };
        match () {
            _ if self.is_exact() => None,
            _ if self.is_dct() => Some("the DCT method smooths them away"),
            _ => is_beyond_noise.then_some("the bound is well beyond the noise"),
        }
    }

    /// Whether every sample decodes to the source's own.
    pub(crate) fn is_exact(&self) -> bool {
        self.header.is_exact()
    }

    /// Whether the array is coded with the DCT method. If not, it is coded with HGI.
    pub(crate) fn is_dct(&self) -> bool {
        self.header.dct.is_some()
    }

    /// Names the method in words for a person.
    pub(crate) fn method_name(&self) -> &'static str {
        match (self.is_dct(), self.fidelity().is_bounded()) {
            (false, _) => "HGI",
            (true, true) => "DCT with a residual layer",
            (true, false) => "DCT",
        }
    }

    pub(crate) fn tile_count(&self) -> usize {
        self.header.tiling().tile_count()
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
