//! Which way a job runs through the kernels.

/// Whether a step runs toward the coded bytes or back from them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Encode,
    Decode,
}
