//! Users' files in and out: ENVI, netCDF and HDF5, and every other raster that GDAL reads.

pub mod channels;
mod chunked;
mod container;
pub mod envi;
pub mod gdal;
pub mod open;
pub mod raw;
pub mod restore;
mod spectral;
pub mod staging;

use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{InFile, Result};

/// `a/b.img` and `.hdr` give `a/b.img.hdr`.
pub fn with_suffix(path: &Path, suffix: impl AsRef<OsStr>) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// In lower case; empty if there is none.
pub fn extension_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// `.` for a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Streams a file's bytes.
pub fn for_each_chunk(path: &Path, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let (mut file, mut buffer) = (std::fs::File::open(path).in_file(path)?, vec![0; 256 << 10]);
    loop {
        match file.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            count => take(&buffer[..count.in_file(path)?])?,
        }
    }
}
