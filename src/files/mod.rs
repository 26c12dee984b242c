//! Users' files in and out: ENVI, netCDF and HDF5, and every other raster that GDAL reads.

pub mod archive;
pub mod channels;
mod chunked;
mod container;
pub mod destination;
pub mod envi;
pub mod gdal;
mod geotiff;
pub mod open;
pub mod paths;
pub mod raw;
pub mod restore;
pub mod source;
mod spectral;
pub mod staging;
