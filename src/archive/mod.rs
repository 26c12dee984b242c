//! The file format's outer layer: checksummed sections, array headers and the index.

pub mod header;
pub mod reader;
mod salvage;
pub mod section;
pub mod writer;

/// Like PNG's, it shows a transfer that changed line ends or dropped the high bit.
pub const MAGIC: [u8; 8] = *b"\x89HSC\r\n\x1a\n";
pub const FORMAT_VERSION: u8 = 1;
/// The magic and the version.
const PREAMBLE: u64 = 9;
/// The length of the index section.
const FOOTER: u64 = 4;
