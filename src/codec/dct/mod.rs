//! The DCT method: a KLT across channels, a DCT in each component, a dead-zone quantizer and
//! filters.

pub mod basis;
pub mod coding;
pub mod dead_zone;
mod fill;
pub mod model;
pub mod search;
pub mod streams;
pub mod trial;
pub mod working;
