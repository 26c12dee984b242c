//! A source's files into an archive and back, on all cores and in bounded memory.
//!
//! Extents need not line up with tiles, and one may be as large as the array. So their plain bytes
//! wait in rooms, which are a temporary file unless they are small. Arrays are then read from and
//! written to those as if the source had never been compressed.

pub mod literal;
pub mod located;
pub mod placed;
pub mod rebuild;
mod runs;
pub mod space;
pub mod unpack;
