//! Locators: each finds where one family of formats keeps its samples.
//!
//! They only propose. Whatever they miss stays in the archive as literal bytes.

pub mod fits;
pub mod grid;
pub mod gzip;
pub mod inferred;
pub mod matlab;
pub mod netcdf;
pub mod npy;
mod scanner;
pub mod signature;
pub mod tiff;
pub mod tiff_directory;
pub mod zarr;
