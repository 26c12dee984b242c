//! Users' files in and out: where their samples lie, what they mean, and conversions.

pub mod archive;
pub mod axes;
pub mod channels;
mod chunked;
mod colons;
mod companions;
mod container;
mod contents;
pub mod destination;
pub mod envi;
mod fits;
pub mod gdal;
mod hdf5;
mod libhdf5;
pub mod locate;
pub mod members;
pub mod naming;
pub mod open;
mod pages;

mod raster;
mod readback;
pub mod restore;
mod side_notes;

pub mod source;
mod spectral;

pub mod tap;
