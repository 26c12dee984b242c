//! The bytes of an archive, as `docs/format.md` specifies them: checksummed sections, array
//! headers, metadata, the index and parity.

pub mod fetch;
pub mod header;
mod header_bytes;

pub mod metadata;
pub mod output;
pub mod parity;
pub mod reader;
mod salvage;
pub mod section;
pub mod tiling;
pub mod version;
pub mod writer;
