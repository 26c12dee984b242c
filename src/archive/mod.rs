//! The file format's outer layer: checksummed sections, array headers, metadata and the index.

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
