//! The folders of a restored tree, which get their permissions and times once they are filled.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::base::{InFile, Result};
use crate::disk::{Permissions, folder_of, sync_folder};
use crate::store::tree::{Entry, Stamp};

/// The mode of a folder that is being filled. It is closed to others. The sticky bit is of no use in
/// such a folder, so it tells the next run that a killed restore made it.
const UNFINISHED: u32 = 0o1700;

/// A folder whose permissions and time are the restore's to set.
struct OwnFolder {
    recorded: Permissions,
    is_unfinished: bool,
}

/// The folders that a restore has made, now or in an earlier run. Any other stays as the user has it.
#[derive(Default)]
pub struct OwnFolders(BTreeMap<PathBuf, OwnFolder>);

impl OwnFolders {
    /// Makes the folder `entry` at `path`, unless it is there. Parents must come first.
    pub fn make(&mut self, path: &Path, entry: &Entry) -> Result<()> {
        let recorded = Permissions {
            mode: entry.mode,
            modified: Some(entry.stamp.modified),
            group: None,
        };
        let is_unfinished = match path.metadata() {
            Ok(found) if found.is_dir() => {
                let is_unfinished = found.mode() & 0o1777 == UNFINISHED;
                let is_as_recorded = found.mode() & 0o3777 == entry.mode
                    && Stamp::from(&found).modified == entry.stamp.modified;
                if !is_unfinished && !is_as_recorded {
                    return Ok(());
                }
                is_unfinished
            }
            _ => {
                self.open(folder_of(path))?;
                DirBuilder::new()
                    .mode(UNFINISHED)
                    .recursive(true)
                    .create(path)
                    .in_output(path)?;
                mark(path);
                true
            }
        };
        self.0.insert(
            path.to_owned(),
            OwnFolder {
                recorded,
                is_unfinished,
            },
        );
        Ok(())
    }

    /// Gets a folder ready for a new name. It makes one that the tree does not describe.
    pub fn open(&mut self, path: &Path) -> Result<()> {
        match self.0.get_mut(path) {
            Some(own) if !own.is_unfinished => {
                mark(path);
                own.is_unfinished = true;
            }
            None if !path.is_dir() => fs::create_dir_all(path).in_output(path)?,
            _ => {}
        }
        Ok(())
    }

    /// The innermost go first, since a finished folder may be one that cannot be entered.
    pub fn finish(self) -> Result<()> {
        for (path, own) in self.0.iter().rev().filter(|(_, own)| own.is_unfinished) {
            sync_folder(path)?;
            own.recorded.apply(path);
        }
        Ok(())
    }
}

/// Some file systems have no modes, and then have none to restore either.
fn mark(path: &Path) {
    fs::set_permissions(path, fs::Permissions::from_mode(UNFINISHED)).ok();
}
