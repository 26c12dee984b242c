//! HDF5 files through libhdf5 itself, which tells where their chunks are. GDAL's driver does not,
//! and it aborts on some attributes.
//!
//! Every call goes through [`object::call`], under the library's lock. libhdf5 checks each
//! identifier that it is given, so a `SAFETY` comment need only account for the pointers.
#![allow(unsafe_code)]

mod dataset;
mod object;
pub mod rewrite;
mod storage;
mod values;
pub mod walk;
