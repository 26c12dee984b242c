//! Files of named arrays: netCDF, HDF5, Zarr, MATLAB and NumPy. Every group, dimension, attribute
//! and array goes into one archive.

mod array;
mod assemble;
mod gdal_walk;
mod guess;
mod map;
mod meaning;
pub mod open;
pub mod part;
pub mod write;
