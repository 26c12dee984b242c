//! ENVI scenes, kept so that they come back byte for byte.
//!
//! GDAL's own ENVI driver refuses or misreads many real headers and reads a short file as zeros. So
//! the header is parsed here, the samples come through GDAL's virtual files, and the driver sees
//! only a clean header, to interpret the map projection.

mod adjust;
pub mod header;
pub mod locate;
pub mod read;
pub mod write;
