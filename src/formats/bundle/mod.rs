//! Bundles: zip, tar and gzip files, one inside another, with scenes among their files.
//!
//! A bundle's Deflate streams are extents, and its scenes' samples are located in their plain bytes. So it
//! comes back byte for byte, and is always lossless. `docs/files.md` states its limits.

pub mod containers;
pub mod scenes;
pub mod unwrap;
