//! Restores an archive: as the source's own files where it has them, or else as a conversion.

mod convert;
mod geotiff;
pub mod job;
mod own_files;
