//! The two methods and their entropy coders, up to one whole tile.

pub mod dct;
pub mod entropy;
mod gpu_scan;
pub mod hgi;
pub mod pattern;
pub mod tile;
