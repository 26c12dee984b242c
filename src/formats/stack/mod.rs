//! Bands in separate places as one cube: a file or a variable for each.

pub mod merge;
pub mod names;
