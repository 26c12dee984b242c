//! What restoring a whole tree needs besides its archives: their order, folders, rights and times.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::batch::folders::recorded_folders;
use super::batch::manifest::{SourceFile, Status};
use super::batch::selector::Selector;
use super::tree::{ArchiveTree, TreeEntry};
use crate::base::{InFile, Result};
use crate::disk::{Permissions, extension_of, with_suffix};

/// A backup of a file that had been deleted when another took its name.
pub fn is_only_copy(entry: &TreeEntry) -> bool {
    entry.is_backup
        && entry
            .record
            .as_ref()
            .is_some_and(|record| record.status == Status::SourceGone)
}

/// Lists each archive with its output, the scenes first. A backup that is the only copy of a file
/// goes into a folder of its own name: `a.img.~1~/a.img`.
pub fn restore_order<'a>(tree: &'a ArchiveTree, root: &Path) -> Vec<(&'a TreeEntry, PathBuf)> {
    let output = |entry: &TreeEntry| match entry.is_backup {
        false => root.join(&entry.source),
        true => with_suffix(
            &root.join(&entry.source),
            format!(".{}", extension_of(&entry.path)),
        )
        .join(entry.source.file_name().unwrap_or_default()),
    };
    let wanted = tree
        .entries
        .iter()
        .filter(|entry| !entry.is_backup || is_only_copy(entry));
    let mut order = Vec::from_iter(wanted.map(|entry| (entry, output(entry))));
    order.sort_by_key(|(entry, _)| entry.archived().is_some_and(|archived| archived.is_plain));
    order
}

/// The rights and times that an archive's files had, by their paths when it is restored as
/// `output`.
pub fn recorded_access(
    tree: &ArchiveTree,
    entry: &TreeEntry,
    output: &Path,
) -> HashMap<PathBuf, Permissions> {
    let own = Permissions::of(&entry.path);
    let folder = entry.source.parent().unwrap_or(Path::new(""));
    let access = |file: &SourceFile| {
        let path = output.with_file_name(tree.local(&file.path.0)?.strip_prefix(folder).ok()?);
        let mode = file.mode.or(own.map(|own| own.mode))? & 0o777;
        Some((
            path,
            Permissions {
                mode,
                modified: Some(file.stamp.modified),
                group: own.and_then(|own| own.group),
            },
        ))
    };
    entry
        .archived()
        .iter()
        .flat_map(|archived| &archived.source_files)
        .filter_map(access)
        .collect()
}

/// Makes the recorded folders that are not there, closed to others. Returns the rights and the
/// times that they are to have once they are filled, parents first.
pub fn make_folders(
    tree: &ArchiveTree,
    root: &Path,
    selector: &Selector,
) -> Result<Vec<(PathBuf, Permissions)>> {
    let Some((store, _)) = &tree.store else {
        return Ok(Vec::new());
    };
    let in_use: HashSet<&Path> = tree
        .entries
        .iter()
        .flat_map(|entry| entry.source.ancestors().skip(1))
        .collect();
    let scenes: HashSet<&Path> = tree
        .entries
        .iter()
        .map(|entry| entry.source.as_path())
        .collect();
    let mut made = Vec::new();
    for (recorded, record) in recorded_folders(store)? {
        let Some(relative) = tree
            .local(&recorded)
            .filter(|relative| in_use.contains(relative) || selector.takes(relative))
        else {
            continue;
        };
        let path = root.join(relative);
        if path.symlink_metadata().is_ok() {
            continue;
        }
        // A folder that is one scene appears when that is restored.
        if !relative.ancestors().any(|above| scenes.contains(above)) {
            fs::create_dir_all(&path).in_output(&path)?;
            Permissions {
                mode: 0o700,
                modified: None,
                group: None,
            }
            .apply(&path);
        }
        made.push((
            path,
            Permissions {
                mode: record.mode & 0o3777,
                modified: Some(record.modified),
                group: None,
            },
        ));
    }
    Ok(made)
}
