//! The GPU as a back end of the codec, and the choice of a back end for each tile.

pub mod dispatcher;
#[cfg(feature = "gpu")]
mod gpu;
mod probe;
