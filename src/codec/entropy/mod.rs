//! Entropy coders. They run on the CPU and know nothing of tiles or files.

pub mod bilevel;
pub mod binary;
pub mod bit_planes;

pub mod huffman;
pub mod two_stream;
pub mod zscan;
