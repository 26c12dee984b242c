//! The library's interface: arrays into archives and back.
//!
//! The layers above use only this and `base`. What `lib.rs` exports is public, and stays. The
//! `pub(crate)` methods serve this crate's own front ends, and may change.

mod archive;
mod array_info;
mod deviation;
mod engine;
pub mod metadata;
#[cfg(feature = "cli")]
mod parity;
mod rows;
mod statistics;
mod tasks;
mod usage;
mod workers;
mod writer;

pub use self::archive::Archive;
pub use self::array_info::ArrayInfo;
pub use self::deviation::{Deviation, accumulate, mismatch, overall};
pub use self::engine::Engine;
#[cfg(feature = "cli")]
pub use self::parity::Parity;
pub use self::usage::{ArrayUsage, DctSettings};
pub use self::writer::{Writer, compress};
#[cfg(feature = "cli")]
pub use crate::archive::metadata::scene::BundledFile;
pub use crate::archive::section::LiteralLabel;

#[cfg(feature = "preserve")]
pub use crate::codec::entropy::binary::{BinaryCoder, Bit, Decoder, Encoder, Number};
pub use crate::compute::adapters::{ListedAdapter, adapters};
pub use crate::compute::counters::Stage;
pub use crate::compute::executor::available_threads;
pub use crate::pipeline::decode::Selection;
pub use crate::pipeline::flags::FoundFlags;
pub use crate::pipeline::noise_sample::NoiseSampler;
pub use crate::pipeline::progress::Progress;
pub use crate::pipeline::region::Region;
pub use crate::pipeline::tile_reader::LostTile;
