//! Whole arrays through the tile codec, in bounded memory: sources to archives, archives to sinks.

mod collector;
pub mod context;
pub mod decode;
pub mod encode;
pub mod flags;
mod goal;
mod groups;
pub mod kept_tiles;
mod labels;
pub mod tile_reader;

mod noise;
pub mod noise_sample;
pub mod ordered;
#[cfg(feature = "cli")]
pub mod parity;
pub mod pass;
mod patterns;
pub mod progress;
pub mod region;

mod survey;
mod target;
mod tiles;
