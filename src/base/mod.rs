//! What every other layer speaks of: samples, shapes, options and errors.

pub mod bits;
pub mod block;
pub mod buffer;
pub mod dct_layout;
pub mod error;
pub mod guard;
pub mod input;
pub mod math;
pub mod options;
pub mod placement;
pub mod planes;
pub mod raw;
pub mod sample;
pub mod shape;
pub mod stretch;
pub mod tile_row;
pub mod transfer;
