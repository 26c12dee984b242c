//! What every file format provides.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempPath;

use super::confirm::confirm_with_library;
use super::convert::Conversion;
use super::rewrite::Rewriter;
use super::scene::members::Members;
use super::scene::source::{Request, SourceScene};
use crate::api::metadata::Scene;
use crate::base::{InFile, ReadAt, Result, unsupported};
use crate::preserve::Layout;

/// The names that a format goes by.
#[derive(Default)]
pub struct Names {
    /// The names of its drivers, as GDAL spells them and an archive stores them. The first is the usual one.
    pub drivers: &'static [&'static str],
    /// The extensions, in lower case, that ask for this format when they name an output.
    pub extensions: &'static [&'static str],
    /// A file with one of those extensions that does not open is a broken scene, and not some other
    /// kind of file.
    pub owns_extensions: bool,
    /// The driver that writes a new file in its place. `None` leaves the choice to GDAL's own list.
    pub written_as: Option<&'static str>,
    /// It holds named arrays in groups, and not one raster.
    pub is_container: bool,
    /// hsc knows which bytes of such a file are samples, and keeps all of the others.
    pub has_known_structure: bool,
    /// A folder that has a file of one of these names is a single scene of this format.
    pub folder_markers: &'static [&'static str],
}

/// A file, a folder or a GDAL connection string that is to be opened as a scene.
pub struct Input<'a> {
    /// Which part of the scene is wanted.
    pub request: &'a Request,
    /// The scene's main file.
    pub path: PathBuf,
    /// What the user named. It differs from `path` if that was the scene's header.
    pub named_as: PathBuf,
    /// The main file's bytes. There are none unless `is_file`.
    pub bytes: Arc<dyn ReadAt>,
    pub is_file: bool,
    /// The bytes start with the signature of some format, so they are not just raw samples.
    pub is_signed: bool,
}

impl Input<'_> {
    /// Copies the main file into the scratch folder unless it is on a disk, for a library that reads no
    /// virtual files. The copy has this extension, and no other part of the file's name.
    pub fn copy_to_disk(&self, extension: &str) -> Result<Option<Arc<TempPath>>> {
        if self.path.is_file() {
            return Ok(None);
        }
        let scratch = &self.request.scratch;
        let mut copy = tempfile::Builder::new()
            .prefix(".hsc-partial-")
            .suffix(&format!(".{extension}"))
            .tempfile_in(scratch)
            .in_output(scratch)?;
        self.bytes
            .stream_to(&mut |piece| copy.write_all(piece).in_output(scratch))?;
        Ok(Some(Arc::new(copy.into_temp_path())))
    }

    /// Opens the main file and the sidecars that belong to it by their names.
    pub fn members(&self) -> Result<Members> {
        Members::gather(&self.path, &[])
    }
}

/// One file format. Opening a scene goes through `recognize`, `locate`, `describe` and `confirm`
/// in turn.
pub trait Format: Open + Sync {
    /// What `locate` passes on to `describe`.
    type Location
    where
        Self: Sized;

    fn names(&self) -> Names;

    /// Returns whether a file's own bytes say that it has this format.
    fn has_signature(&self, _file: &dyn ReadAt) -> Result<bool> {
        Ok(false)
    }

    /// Returns whether this format opens the input. No format before it in the list has taken it.
    fn recognize(&self, input: &Input) -> Result<bool> {
        self.has_signature(&*input.bytes)
    }

    /// Finds the arrays, and where their samples lie among the files' bytes.
    fn locate(&self, input: &Input) -> Result<Self::Location>
    where
        Self: Sized;

    /// Works out what those arrays mean, and makes a scene of the ones that the request asks for.
    fn describe(&self, input: &Input, location: Self::Location) -> Result<SourceScene>
    where
        Self: Sized;

    /// Checks the located samples by a second reading. Those that it does not bear out get no bound.
    fn confirm(&self, input: &Input, source: &mut SourceScene) -> Result<()> {
        confirm_with_library(source, input.request)
    }

    /// Returns the writer that puts newly compressed blocks into a restored file at `main`.
    fn rewriter<'a>(&self, _main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        None
    }

    /// Writes an archive's samples and metadata as a new file of this format.
    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        unsupported(format!("hsc cannot write {}", conversion.driver))
    }

    /// Returns whether a source's own bytes are right under this one of the format's extensions.
    fn suits_extension(&self, _: &Scene, _: &Layout, _extension: &str) -> bool {
        true
    }
}

/// Runs the steps that open a scene on a `dyn Format`, whose `Location` the caller cannot name.
pub trait Open {
    fn open(&self, input: &Input) -> Result<SourceScene>;
}

impl<F: Format> Open for F {
    fn open(&self, input: &Input) -> Result<SourceScene> {
        let mut source = self.describe(input, self.locate(input)?)?;
        source.has_known_structure = self.names().has_known_structure;
        source.check_locations()?;
        self.confirm(input, &mut source)?;
        Ok(source)
    }
}
