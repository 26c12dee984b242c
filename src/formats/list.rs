//! The list of the formats that hsc knows.

use super::format::{Format, Input};
use super::{envi, esri, fits, hdf4, hdf5, matlab, netcdf, numpy, other, pds, tiff, zarr};
use crate::base::{ReadAt, Result};

/// An input is offered to each in this order. Whatever none of them takes is left to GDAL.
///
/// netCDF-4 comes before HDF5, of which it is a kind. ENVI comes before TIFF, so that a plain ENVI
/// scene opens without the time that GDAL takes to start.
pub const FORMATS: [&dyn Format; 11] = [
    &zarr::Zarr,
    &numpy::NumPy,
    &matlab::Matlab,
    &fits::Fits,
    &netcdf::Netcdf,
    &hdf5::Hdf5,
    &hdf4::Hdf4,
    &envi::Envi,
    &tiff::Tiff,
    &pds::Pds,
    &esri::Esri,
];

/// Returns the format that opens an input.
pub fn recognize(input: &Input) -> Result<&'static dyn Format> {
    for format in FORMATS {
        if format.recognize(input)? {
            return Ok(format);
        }
    }
    Ok(&other::Other)
}

/// Returns whether a file has the signature of one of the listed formats.
pub fn has_listed_signature(file: &dyn ReadAt) -> Result<bool> {
    FORMATS.iter().try_fold(false, |found, format| {
        Ok(found || format.has_signature(file)?)
    })
}

/// Returns the format that goes by a driver's name.
pub fn by_driver(driver: &str) -> &'static dyn Format {
    let mut formats = FORMATS.into_iter();
    formats
        .find(|format| format.names().drivers.contains(&driver))
        .unwrap_or(&other::Other)
}

/// Returns the listed format that an extension asks for.
pub fn by_extension(extension: &str) -> Option<&'static dyn Format> {
    let mut formats = FORMATS.into_iter();
    formats.find(|format| format.names().extensions.contains(&extension))
}
