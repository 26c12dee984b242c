//! GDAL's multidimensional interface, which shows a netCDF or HDF5 file's true groups and shapes.

pub mod array;
mod attributes;
pub mod group;
pub mod handles;
pub mod kind;
