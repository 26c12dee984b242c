//! The Z-scan coder's work for each sample. The encoder's choices and the stream's framing are in
//! `codec/entropy/zscan/`.

pub mod blocks;
pub mod context;
pub mod read;
pub mod symbols;
pub mod tables;
pub mod write;
