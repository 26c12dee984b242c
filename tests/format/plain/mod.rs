//! A decoder that follows `docs/format.md` line by line and uses nothing of the crate. It shows
//! that the page is complete. It is slow, and trusts its input.
//!
//! It leaves out repair from parity, Deflate streams that need preflate's corrections, and
//! files whose samples a format's own library must compress again.

mod dct_levels;
mod dct_model;
mod dct_samples;
mod deflate_symbols;
mod fields;
mod file;
mod filters;
mod head;
mod lzf;
mod members;
mod places;
mod predicted;
mod predicted_tokens;
mod relative;
mod samples;
pub mod snapshot;
mod streams;
mod tile;

pub use self::file::decode;
pub use self::members::members;
