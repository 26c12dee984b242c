//! The tile codec: one window of one band group, to and from bytes that need no other tile.
//!
//! A tile's parts are its head, then each cut of each level stream, then the DCT method's streams.
//! `compute/kernels/partition.rs` explains those terms.

mod assemble;
mod checksums;
mod choose;
mod choose_relative;
mod decode;
mod delegation;
mod encode;
mod examine;
mod flaws;
mod head;
mod last_check;
mod lattice;
mod lay_out;
mod mapping;
mod mapping_bytes;
mod masks;
mod outliers;
mod patches;
mod patterns;
mod relative_cells;
mod relative_levels;
mod repeats;
pub mod spec;
mod spikes;
mod start;
mod transform;
mod wide_cells;

pub use self::assemble::overview_shape;
pub use self::decode::{DecodedTile, decode_on, decode_shared_pattern};
pub use self::encode::{EncodedTile, encode, encode_on, shared_pattern};
pub use self::flaws::zero_pixels;
pub use self::masks::{key_range, range_where};
pub use self::start::holes_in;
