//! Compression of hyperspectral cubes: lossless, with a bound on every sample's error, or to a
//! chosen PSNR or size. The GPU and the CPU write the same bytes.
//!
//! [`compress`] turns a cube in memory into an archive, and [`Archive`] reads any part of one,
//! whether it came from there or from the `hsc` program. Neither needs GDAL: depend on this crate
//! with `default-features = false`, and add the `gpu` feature for the WGSL kernels.
#![deny(unsafe_code)]
#![cfg_attr(not(feature = "internals"), warn(missing_docs))]
#![cfg_attr(feature = "internals", allow(clippy::len_without_is_empty))]
// Much of the codec's interface is there for the program alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(target_endian = "big")]
compile_error!("hsc reads and writes samples as little-endian memory");

mod api;
mod archive;
mod block;
#[cfg(feature = "capi")]
mod capi;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod dct;
mod engine;
mod entropy;
mod error;
#[cfg(feature = "cli")]
mod files;
#[cfg(feature = "gpu")]
mod gpu;
mod hgi;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "cli")]
mod jobs;
mod kernels;
mod math;
mod metadata;
mod options;
mod pipeline;
mod sample;
mod simd;
mod tile;

pub use api::{Archive, ArrayInfo, compress};
pub use block::Shape;
pub use error::Error;
pub use options::{Device, Effort, Fidelity, Method, Options};
pub use pipeline::decode::Region;
pub use sample::{Sample, SampleType};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExample;
