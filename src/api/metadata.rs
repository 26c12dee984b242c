//! All that an archive says about its scene besides the samples.
//!
//! [`Archive::scene`](crate::Archive::scene) reads it, and a [`Writer`](crate::Writer) stores it.
//! Later releases may add fields, so start from `default()` and set those that you need.

pub use crate::archive::metadata::container::{Attribute, Dimension, Group, Values, Variable};
pub(crate) use crate::archive::metadata::envi_header;
pub use crate::archive::metadata::raster::{Band, Crs, Domain, Gcp, Nodata, Raster};
pub(crate) use crate::archive::metadata::scene::EnviFiles;
pub use crate::archive::metadata::scene::Scene;
pub(crate) use crate::archive::metadata::subset::NOT_PER_BAND;
pub use crate::archive::metadata::text::Text;
