//! What the commands do, without the terminal.

pub mod batch;
pub mod bench;
pub mod compare;
pub mod compress;
pub mod picture;
pub mod report;
pub mod synthetic;
pub mod verify;

use std::path::Path;

use crate::archive::reader::Reader;
use crate::error::{InFile, Result};
use crate::files::gdal::vsi::VsiFile;

pub fn open_archive(path: &Path) -> Result<Reader> {
    Reader::open(Box::new(VsiFile::open(path).in_file(path)?)).in_file(path)
}

pub fn salvage_archive(path: &Path) -> Result<Reader> {
    Reader::salvage(Box::new(VsiFile::open(path).in_file(path)?)).in_file(path)
}
