//! The CPU's integer kernels. Those with a file of the same name in `shaders/` agree with it bit
//! for bit.

pub mod cells;
pub mod correlate;
pub mod dct;
pub mod dct_job;
pub mod denoise;
pub mod gather;
pub mod grid;
pub mod hgi;
pub mod klt;
pub mod moments;
pub mod partition;
pub mod predictor;
pub mod product;
pub mod quantize;
pub mod values;
pub mod zscan;
