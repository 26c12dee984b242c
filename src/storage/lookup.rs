//! Finds the storage that a path is in, and asks it the usual questions.

use std::io;
use std::path::{Path, PathBuf};

use super::interface::StoragePath;
use super::local::LocalPath;
use super::scratch;
use super::url::is_url;
use crate::base::{InFile, Result, invalid};
use crate::disk::{ALREADY_EXISTS, Staging, extension_of};

pub fn at(path: &Path) -> Box<dyn StoragePath + '_> {
    #[cfg(feature = "cloud")]
    if is_url(path) {
        return Box::new(super::cloud::ObjectPath(path));
    }
    Box::new(LocalPath(path))
}

/// Like [`Path::is_file`], this says no if it cannot tell.
pub fn is_file(path: &Path) -> bool {
    at(path).listed().is_ok_and(|found| found.is_some())
}

/// Like [`Path::is_dir`], this says no if it cannot tell. Opening the path as a file then says why.
pub fn is_folder(path: &Path) -> bool {
    if is_url(path) && path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return true;
    }
    // Whoever may read an archive need not have the right to list.
    let is_archive = is_url(path) && extension_of(path) == "hsc" && is_file(path);
    !is_archive && at(path).is_folder().unwrap_or(false)
}

pub fn exists(path: &Path) -> bool {
    match is_url(path) {
        true => is_file(path) || is_folder(path),
        false => path.exists(),
    }
}

/// Fails unless this is a folder that can be listed.
pub fn check_folder(path: &Path) -> Result<()> {
    match is_url(path) {
        false => std::fs::read_dir(path).map(drop),
        true if at(path).is_folder()? => Ok(()),
        true => Err(io::Error::new(
            io::ErrorKind::NotFound,
            "no object has this prefix",
        )),
    }
    .in_file(path)
}

/// Like [`Staging::new`], but an output that is a URL is staged in the scratch folder, for [`StoragePath::move_in`].
pub fn stage(output: &Path, overwrites: bool, sources: &[PathBuf]) -> Result<Staging> {
    if !is_url(output) {
        return Staging::new(output, overwrites, sources);
    }
    if !overwrites && at(output).stat()?.is_some() {
        return invalid(ALREADY_EXISTS).in_file(output);
    }
    Staging::apart(output, &scratch::own_folder()?)
}
