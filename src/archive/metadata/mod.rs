//! What an archive says about its scene besides the samples.

pub mod bytes;
pub mod container;
pub mod envi_header;
mod envi_keys;
pub mod raster;
mod record;
pub mod scene;
pub(crate) mod subset;
pub mod text;
