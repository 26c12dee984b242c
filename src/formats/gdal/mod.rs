//! The boundary with GDAL's C interface. The `gdal` crate owns datasets, but has no multi-band
//! reads, mangles `xml:` domains and assumes UTF-8, so most calls go to `gdal-sys`.
//!
//! A handle is checked for null once, and then kept in a type that owns it or borrows its owner.
//! So a `SAFETY` comment that calls a handle *live* rests on that type. A temporary string or list
//! lasts to the end of its statement, and so outlives the call that it is passed to.
#![allow(unsafe_code)]

mod apply;
pub mod colons;
pub mod crs;
pub mod dataset;
mod describe;
pub mod driver;
pub mod libhdf5;
pub mod mount;
pub mod multidim;
pub mod quirks;
pub mod raster;
pub mod setup;
pub mod shared_library;
mod status;
mod strings;
mod types;
pub mod vsi;
