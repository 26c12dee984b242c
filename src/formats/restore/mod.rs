//! Restores an archive: as the source's own files where it has them, or else as a conversion.

pub mod destination;
pub mod job;
