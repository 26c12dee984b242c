//! Hierarchical grid interpolation with spectral prediction, on 16-bit planes.

pub mod fit;
pub mod grid;
mod moments;
pub mod predictor;
pub mod streams;
