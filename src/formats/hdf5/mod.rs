//! HDF5 files through libhdf5 itself, which tells where their chunks are. GDAL's driver does not,
//! and it aborts on some attributes.
//!
//! Every call goes through [`object::call`], under the library's lock. libhdf5 checks each
//! identifier that it is given, so a `SAFETY` comment need only account for the pointers.
#![allow(unsafe_code)]

mod anchor;
mod chunks;
mod dataset;
mod lzf;
mod object;
pub mod rewrite;
mod storage;
mod values;
pub mod walk;

use std::path::Path;
use std::sync::Arc;

use tempfile::TempPath;

use self::rewrite::ChunkWriter;
use self::walk::{DRIVER, walk_hdf5};
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::container::gdal_walk::{Findings, walk_gdal};
use super::format::{Format, Input, Names};
use super::gdal::driver::Driver;
use super::gdal::libhdf5;
use super::gdal::quirks::has_gdal_signature;
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result};
use crate::disk::extension_of;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// The HDF5 format.
pub struct Hdf5;

impl Format for Hdf5 {
    type Location = Contents;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER, "HDF5Image"],
            extensions: &["h5", "he5", "hdf5"],
            owns_extensions: true,
            written_as: Some("netCDF"),
            is_container: true,
            has_known_structure: true,
            ..Names::default()
        }
    }

    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        let start = file.read_up_to(0, 19)?;
        if start.starts_with(SIGNATURE) || start == b"MATLAB 7.3 MAT-file" {
            return Ok(true);
        }
        // A user block of 512 bytes, or that doubled any number of times, may come first.
        for offset in (9..=20).map(|power| 1 << power) {
            if file.read_up_to(offset, SIGNATURE.len() as u64)? == SIGNATURE {
                return Ok(!has_gdal_signature(file)?);
            }
        }
        Ok(false)
    }

    /// Formats that are built on HDF5 and have a GDAL driver of their own, such as BAG, are left to it.
    fn recognize(&self, input: &Input) -> Result<bool> {
        let is_own = |driver: String| self.names().drivers.contains(&driver.as_str());
        Ok(self.has_signature(&*input.bytes)? && Self::driver_for(input).is_none_or(is_own))
    }

    fn locate(&self, input: &Input) -> Result<Contents> {
        Self::walk(input, input.copy_to_disk("h5")?)
    }

    fn describe(&self, input: &Input, contents: Contents) -> Result<SourceScene> {
        assemble(input, contents, input.members()?)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(ChunkWriter::new(main)))
    }
}

impl Hdf5 {
    /// Finds the contents of an input, which libhdf5 reads from the `copy` if there is one.
    pub fn walk(input: &Input, copy: Option<Arc<TempPath>>) -> Result<Contents> {
        match Self::has_library() {
            true => walk_hdf5(&input.path, &*input.bytes, copy),
            false => {
                let mut contents = walk_gdal(&input.path, Findings::default())?;
                contents.notices.push(
                    "libhdf5 1.10.5 or later was not found, so GDAL alone reads the file, and its \
                     samples are stored beside its bytes"
                        .into(),
                );
                Ok(contents)
            }
        }
    }

    /// Whether libhdf5 can be called directly. Without it, GDAL reads the file and nothing is located.
    pub fn has_library() -> bool {
        libhdf5::lock().functions.is_some()
    }

    /// Returns the driver that GDAL would give an HDF5 file to, unless its name says that it is plain HDF5.
    pub fn driver_for(input: &Input) -> Option<String> {
        let extension = extension_of(&input.path);
        if extension == "mat" || Self.names().extensions.contains(&extension.as_str()) {
            return None;
        }
        let driver = Driver::identify_alone(&input.path).or_else(|| Driver::identify(&input.path));
        driver.map(Driver::name)
    }
}
