//! The kernels on a GPU, through wgpu.
//!
//! A tile allocates a part of the device's memory, and runs one program after another there. While
//! it waits for a program it holds no thread. Two threads of the device's own submit all programs
//! that are waiting as one batch, so batches grow exactly when the GPU is the slower side.

pub mod adapter;
mod batch;
pub mod cells;
mod connection;
pub mod dct;
pub mod dct_scan;
pub mod device;
pub mod hgi;
mod memory;
pub mod moments;
pub mod open;
pub mod program;
mod queue;
pub mod self_test;
pub mod settings;
mod tasks;
pub mod tile;
mod transfer;
mod wait_list;
pub mod zscan;

pub use self::device::{Gpu, TileAllocation};
pub use self::transfer::Download;
