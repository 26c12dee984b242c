//! The two methods and their entropy coders, up to one whole tile.

pub mod backend;
pub mod dct;
pub mod entropy;

pub mod hgi;
pub mod pattern;
pub mod tile;
