//! The kernels on a GPU, through wgpu.
//!
//! A tile leases a part of the device's memory, and runs one program after another there. While it
//! waits for a program it holds no thread. Two threads of the device's own submit all that has
//! gathered, so batches grow exactly when the GPU is the slower side.

pub mod cells;
pub mod dct;
pub mod dct_scan;
pub mod hgi;
pub mod moments;
pub mod program;
mod tasks;
pub mod tile;
pub mod zscan;

#[cfg(not(feature = "gpu"))]
mod absent;
#[cfg(feature = "gpu")]
pub mod adapter;
#[cfg(feature = "gpu")]
mod batch;
#[cfg(feature = "gpu")]
mod changes;
#[cfg(feature = "gpu")]
mod connection;
#[cfg(feature = "gpu")]
pub mod device;
#[cfg(feature = "gpu")]
mod memory;
#[cfg(feature = "gpu")]
pub mod open;
#[cfg(feature = "gpu")]
mod queue;
#[cfg(feature = "gpu")]
pub mod self_test;
#[cfg(feature = "gpu")]
pub mod settings;
#[cfg(feature = "gpu")]
mod transfer;

#[cfg(not(feature = "gpu"))]
pub use self::absent::{NoDownload as Download, NoGpu as Gpu, NoLease as Lease};
#[cfg(feature = "gpu")]
pub use self::device::{Gpu, Lease};
#[cfg(feature = "gpu")]
pub use self::transfer::Download;
