//! Hierarchical grid interpolation with spectral prediction, on 16-bit planes.

pub mod fit;
mod moments;
pub mod stored;
pub mod streams;
