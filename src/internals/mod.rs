//! What the project's own benchmarks and fuzzers need of its insides. It changes without notice.
#![allow(missing_docs)]

pub mod fuzz;

pub use crate::block::{Planes, Window};
pub use crate::engine::Engine;
pub use crate::jobs::synthetic::render;
pub use crate::math::entropy;
pub use crate::simd::Isa;

pub mod coders {
    pub use crate::entropy::{bilevel, binary, bit_planes, two_stream, zscan};
}

pub mod hgi {
    pub use crate::hgi::{fit, grid, predictor};
    pub use crate::kernels::hgi::{HgiChannel, HgiJob};
}

pub mod dct {
    pub use crate::dct::{dead_zone, job, model};
    pub use crate::kernels::dct::{Layout, forward, inverse};
    pub use crate::kernels::quantize::Quantizer;
    pub use crate::kernels::{denoise, klt};
}
