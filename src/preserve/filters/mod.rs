//! The filters of other formats, undone and redone to the very bytes.
//!
//! Every step streams, so an extent of any size takes bounded memory. Bytes that a filter cannot
//! have made are [`Error::Damaged`](crate::Error::Damaged), with no file's name.

pub mod chain;

pub mod deflate;
mod fletcher;
pub mod lzf;
mod lzw;
mod predicted;
mod predictors;
mod preflate;
mod proof;
mod shuffle;

pub mod zlib;
