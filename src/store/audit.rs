//! What `verify` asks of a whole folder: are these the archives that were made, and is every file
//! of the source in one of them?

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::batch::scan::scan;
use super::batch::selector::Selector;
use super::hash::sha256;
use super::tree::{ArchiveTree, TreeEntry};
use crate::base::{InFile, Result, damaged, invalid};
use crate::disk::without_dots;
use crate::formats::is_scene;

/// Fails if it is not the archive that the manifest describes.
pub fn check_recorded(tree: &ArchiveTree, entry: &TreeEntry) -> Result<()> {
    let outcome = match entry.archived() {
        Some(archived) if sha256(&entry.path)? != archived.archive_sha256 => Err(damaged(
            "it is not the archive that the manifest records under this name",
        )),
        None if tree.store.is_some() && !entry.is_backup => invalid(
            "the manifest does not know this archive; `hsc batch` records it if its \
             source is there",
        ),
        _ => Ok(()),
    };
    outcome.in_file(&entry.path)
}

/// The sidecars that `batch` has seen go from the source, whose archive still has them.
pub fn lost_sidecars(tree: &ArchiveTree, entry: &TreeEntry, source: &Path) -> Vec<PathBuf> {
    let files = entry
        .archived()
        .into_iter()
        .flat_map(|archived| &archived.source_files);
    let paths = files
        .filter(|file| file.is_gone)
        .filter_map(|file| tree.local(&file.path.0))
        .map(|path| source.join(path));
    paths.filter(|path| !path.exists()).collect()
}

/// A path of the source that no archive holds, with the reason.
pub struct Unarchived {
    pub path: PathBuf,
    pub why: String,
    /// It is a scene, or a folder that could not be listed.
    pub may_hold_scenes: bool,
}

/// The files under `source` that are not `covered`.
pub fn unarchived(
    source: &Path,
    store: &Path,
    selector: &Selector,
    covered: &HashSet<PathBuf>,
) -> Vec<Unarchived> {
    let scan = scan(source, store, selector);
    let is_covered = |relative: &Path| covered.contains(&without_dots(&source.join(relative)));
    let mut found = Vec::new();
    for candidate in scan
        .candidates
        .iter()
        .filter(|candidate| !is_covered(&candidate.relative))
    {
        let path = source.join(&candidate.relative);
        let may_hold_scenes = !candidate.is_sidecar && is_scene(&path).unwrap_or(true);
        if may_hold_scenes || !path.is_dir() {
            let why = if may_hold_scenes {
                "this scene has no archive"
            } else {
                "this file is in no archive"
            };
            found.push(Unarchived {
                path,
                why: why.into(),
                may_hold_scenes,
            });
        }
    }
    let others = scan
        .passed_over
        .into_iter()
        .map(|item| (item, false))
        .chain(scan.unreadable.into_iter().map(|item| (item, true)));
    found.extend(others.map(|((path, why), may_hold_scenes)| Unarchived {
        path: source.join(path),
        why,
        may_hold_scenes,
    }));
    found
}
