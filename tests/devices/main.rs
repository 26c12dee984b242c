//! WGSL against Rust, each instruction set against the others, and devices that go wrong. With no
//! adapter these fail.

#[path = "../common/mod.rs"]
mod common;
mod faults;
mod fixtures;
mod kernels;
mod same_bytes;
mod scheduling;
#[path = "../common/shaders.rs"]
mod shaders;
mod translation;
