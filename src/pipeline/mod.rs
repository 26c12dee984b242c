//! Whole arrays through the tile codec, in bounded memory: sources to archives, archives to sinks.

pub mod context;
pub mod decode;
pub mod encode;
pub mod flags;
mod gathering;
mod goal;
mod groups;

mod noise;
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
