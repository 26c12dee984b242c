//! A scene that has been opened, whatever its format: its files, its arrays and their meaning.

pub mod array;
pub mod channels;
mod gather;
mod hashing;
pub mod members;
pub mod naming;
pub mod source;
pub mod spectral;
