//! Restores an archive: as the source's own files where it has them, or else as a conversion.

mod convert;
mod fits;
mod geotiff;
pub mod job;
mod metadata;
