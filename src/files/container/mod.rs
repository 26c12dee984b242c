//! netCDF and HDF5 files: every group, dimension, attribute and array in one archive, restored as
//! netCDF-4.

mod array;
mod meaning;
pub mod read;
pub mod write;
