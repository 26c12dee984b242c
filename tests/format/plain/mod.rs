//! A decoder that follows `docs/format.md` line by line and uses nothing of the crate. It shows
//! that the page is complete. It is slow, and trusts its input.
//!
//! It leaves out repair from parity, Deflate streams that need preflate's corrections, and
//! lossy HDF5 chunks, which libhdf5 places.

mod dct_levels;
mod dct_model;
mod dct_samples;
mod fields;
mod file;
mod filters;
mod head;
mod members;
mod places;
mod relative;
mod samples;
mod streams;
mod tile;

pub use self::file::decode;
pub use self::members::members;
