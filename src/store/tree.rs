//! Finds the archives in a folder.

use std::path::{Path, PathBuf};

use super::batch::folder::WORK_FOLDER;
use crate::api::Result;
use crate::api::plumbing::{InFile, invalid};
use crate::files::paths::extension_of;

/// The archives under a folder, each with its path from there. Backups and unfinished files are
/// left out.
pub fn archives_in(folder: &Path) -> Result<Vec<(PathBuf, PathBuf)>> {
    let mut archives = Vec::new();
    for entry in walkdir::WalkDir::new(folder)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(|entry| entry.file_name() != WORK_FOLDER)
    {
        let path = entry
            .map_err(std::io::Error::from)
            .in_file(folder)?
            .into_path();
        if extension_of(&path) == "hsc" && !path.is_dir() {
            archives.push((
                path.clone(),
                path.strip_prefix(folder).unwrap_or(&path).to_owned(),
            ));
        }
    }
    if archives.is_empty() {
        invalid("there is no .hsc file in this folder").in_file(folder)
    } else {
        Ok(archives)
    }
}
