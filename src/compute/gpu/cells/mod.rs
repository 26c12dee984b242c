//! Lossless float32 on a GPU: from rows of floats to values and remainders, and back.
//!
//! Remainders differ in width, so where one starts depends on all before it. A stream is therefore
//! cut into short *segments*. One program counts each segment's bits, the CPU adds the counts up,
//! and a second program packs or unpacks all segments at once.

pub mod join;
pub mod memory;
pub mod split;
