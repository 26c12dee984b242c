//! Compression of hyperspectral cubes: lossless, with a bound on every sample's error, or to a
//! chosen PSNR or size. The GPU and the CPU write the same bytes.
//!
//! [`compress`] turns a cube in memory into an archive, and [`Archive`] reads any part of one,
//! whether it came from there or from the `hsc` program. An [`Engine`] keeps the threads and the
//! GPU between calls, and has the memory budget, progress and cancellation. A [`Writer`] streams
//! arrays with all of their [`metadata`].
//!
//! None of this needs GDAL or the network: depend on this crate with `default-features = false`, and add the
//! `gpu` feature for the WGSL kernels.
#![deny(unsafe_code)]
#![cfg_attr(not(feature = "internals"), warn(missing_docs))]
#![cfg_attr(feature = "internals", allow(clippy::len_without_is_empty))]
// Much of what is `pub(crate)` is there for the program or the GPU alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
#![cfg_attr(
    all(feature = "cli", not(all(feature = "gpu", feature = "cloud"))),
    allow(dead_code)
)]

#[cfg(target_endian = "big")]
compile_error!("hsc reads and writes samples as little-endian memory");

// The layers, from the bottom up. Each imports only those before it.
mod base;

mod compute;

mod codec;

mod offload;

mod archive;

mod pipeline;

// From here on, `api` stands for everything before it.
mod api;

#[cfg(feature = "preserve")]
mod disk;

mod preserve;

#[cfg(feature = "cli")]
mod storage;

#[cfg(feature = "cli")]
mod formats;

#[cfg(feature = "cli")]
mod store;

#[cfg(feature = "cli")]
mod inspect;

#[cfg(feature = "capi")]
mod capi;

#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internals;

pub use api::{Archive, ArrayInfo, Engine, Progress, Region, Writer, compress, metadata};
pub use base::{
    Device, Effort, Error, Fidelity, Interleave, Method, Options, Sample, SampleType, Shape,
};

/// The Rust type of half floats, from the `half` crate.
pub use half::f16;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExample;
