//! Where kernels run: vector code, the GPU, and the threads that drive them. This layer sees only
//! planes of numbers, and knows nothing of tiles or archives.

pub mod accelerator;
pub mod adapters;
pub mod counters;
pub mod executor;
#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
pub mod gpu;
pub mod kernels;

pub mod simd;
