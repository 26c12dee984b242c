//! The library's interface, which is all that the layers above may use.
//!
//! What is named here is public, and stays. What only this crate's own front ends need is in
//! [`plumbing`], and may change.

mod archive;
mod array_info;
mod engine;
mod memory;
pub mod metadata;
pub(crate) mod plumbing;
mod workers;
mod writer;

pub use self::archive::Archive;
pub use self::array_info::ArrayInfo;
pub use self::engine::Engine;
pub use self::writer::{Writer, compress};
pub use crate::base::error::Error;
pub(crate) use crate::base::error::Result;
pub use crate::base::options::{Device, Effort, Fidelity, Method, Options};
pub use crate::base::sample::{Sample, SampleType};
pub use crate::base::shape::{Interleave, Shape};
pub use crate::pipeline::progress::Progress;
pub use crate::pipeline::region::Region;
