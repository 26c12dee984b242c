//! What the formats of named arrays share: netCDF, HDF5, Zarr, MATLAB and NumPy. Every group,
//! dimension, attribute and array of such a *container* goes into one archive.

pub mod array;
pub mod assemble;
pub mod contents;
mod coordinates;
pub mod gdal_walk;
pub mod guess;
mod map;
mod meaning;
mod missing;
mod part;
mod stacks;
pub mod write;
