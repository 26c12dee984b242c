//! Hierarchical grid interpolation with spectral prediction, on 16-bit planes.

pub mod decode;
pub mod encode;
pub mod fit;
pub mod stored;
pub mod streams;
