//! The source's folders with their permissions and times, which no archive has.

use std::collections::{BTreeMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::job::Batch;
use super::lines::{append_line, read_lines};
use super::manifest::StoredPath;
use super::scan::Scan;
use crate::base::Result;
use crate::disk::nanoseconds;

const NAME: &str = ".hsc-folders.jsonl";

/// One line of the record of folders.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FolderRecord {
    pub folder: StoredPath,
    pub mode: u32,
    /// The time of its last change, in nanoseconds since 1970.
    pub modified: i64,
}

/// Returns each folder's latest line, with parents before their children.
pub fn recorded_folders(store: &Path) -> Result<BTreeMap<PathBuf, FolderRecord>> {
    let mut folders = BTreeMap::new();
    read_lines(&store.join(NAME), &mut 0, |record: FolderRecord| {
        drop(folders.insert(record.folder.0.clone(), record))
    })?;
    Ok(folders)
}

/// Appends those of this run's folders that are new or have changed.
pub fn record_folders(batch: &Batch, scan: &Scan) -> Result<()> {
    let recorded = recorded_folders(batch.store)?;
    let in_use: HashSet<&Path> = scan
        .candidates
        .iter()
        .filter_map(|candidate| candidate.relative.parent())
        .flat_map(Path::ancestors)
        .collect();
    for folder in scan
        .folders
        .iter()
        .filter(|folder| in_use.contains(folder.as_path()) || batch.selector.takes(folder))
    {
        let Ok(found) = batch.source.join(folder).metadata() else {
            continue;
        };
        let record = FolderRecord {
            folder: StoredPath(folder.clone()),
            mode: found.mode() & 0o3777,
            modified: nanoseconds(found.mtime(), found.mtime_nsec()),
        };
        if recorded.get(folder) != Some(&record) {
            append_line(&batch.store.join(NAME), &record)?;
        }
    }
    Ok(())
}
