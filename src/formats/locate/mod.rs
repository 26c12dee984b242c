//! What the formats' locators are built from.
//!
//! A locator finds where a format keeps its samples. It only proposes: whatever it misses or gets
//! wrong stays in the archive as literal bytes.

pub mod axes;
pub mod frames;
pub mod grid;
pub mod gzip;
pub mod scanner;
