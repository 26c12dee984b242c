//! All that an archive says about its scene besides the samples.
//!
//! [`Archive::scene`](crate::Archive::scene) reads it, and a [`Writer`](crate::Writer) stores it.
//! Later releases may add fields, so start from `default()` and set those that you need.

pub use crate::format::metadata::container::{Attribute, Dimension, Group, Values, Variable};
pub use crate::format::metadata::raster::{Band, Crs, Domain, Gcp, Nodata, Raster};
pub(crate) use crate::format::metadata::scene::EnviFiles;
pub use crate::format::metadata::scene::Scene;
pub(crate) use crate::format::metadata::subset::NOT_PER_BAND;
pub use crate::format::metadata::text::Text;
