//! The source's folders as release 1.1.0 recorded them. Snapshots have them since.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::lines::{parse_lines, read_lines};
use super::logs::Log;
use super::manifest::StoredPath;
use super::names::OLD_FOLDERS;
use crate::base::Result;
use crate::store::snapshot::history::History;
use crate::store::tree::{Entry, is_inside};

/// One line of the log.
#[derive(Deserialize)]
struct FolderRecord {
    folder: StoredPath,
    mode: u32,
    /// The time of its last change, in nanoseconds since 1970.
    modified: i64,
}

/// Returns each folder as its latest line has it, with parents before their children.
pub fn old_folders(history: &History) -> Result<Vec<Entry>> {
    let mut folders = BTreeMap::new();
    let take = |FolderRecord {
                    folder: StoredPath(path),
                    mode,
                    modified,
                },
                _| {
        if is_inside(&path) {
            folders.insert(path.clone(), Entry::folder(path.into(), mode, modified));
        }
    };
    let log = Log::new(history, OLD_FOLDERS);
    match log.stand_in()? {
        Some(lines) => parse_lines(&lines[..], &mut 0, take)?,
        None => read_lines(&log.path, &mut 0, take)?,
    }
    Ok(folders.into_values().collect())
}
