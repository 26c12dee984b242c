//! The CPU's integer kernels. Those with a file of the same name in `shaders/` agree with it bit for bit.

pub mod correlate;
pub mod dct;
pub mod denoise;
pub mod hgi;
pub mod klt;
pub mod product;
pub mod quantize;
