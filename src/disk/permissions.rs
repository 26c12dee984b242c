//! Permissions and times, which pass from a source to its archive and back.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A file's mode and group, and the time when it was last modified.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Permissions {
    pub mode: u32,
    /// In nanoseconds since 1970. `None` leaves a file's own.
    pub modified: Option<i64>,
    /// The group that the mode's middle bits are meant for.
    pub group: Option<u32>,
}

pub fn nanoseconds(seconds: i64, rest: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(rest)
}

impl Permissions {
    pub fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok()?;
        Some(Self {
            mode: found.mode() & 0o777,
            modified: Some(nanoseconds(found.mtime(), found.mtime_nsec())),
            group: Some(found.gid()),
        })
    }

    /// Returns the permissions for an archive of these files. It gets the first one's time, and
    /// only the rights that all of them give.
    pub fn of_all(paths: &[PathBuf]) -> Option<Self> {
        let all = paths.iter().filter_map(|path| Self::of(path));
        let common = all.reduce(|first, other| {
            let other = if other.group == first.group {
                other
            } else {
                other.for_any_group()
            };
            Self {
                mode: first.mode & other.mode,
                ..first
            }
        });
        common.map(|common| Self {
            mode: common.mode | 0o400,
            ..common
        })
    }

    /// Takes away the rights of whoever may not enter all of these folders.
    pub fn behind(self, folders: impl Iterator<Item = PathBuf>) -> Self {
        folders
            .filter_map(|folder| Self::of(&folder))
            .fold(self, |own, folder| {
                let folder = if folder.group == own.group {
                    folder
                } else {
                    folder.for_any_group()
                };
                // Each class's right to enter, in the place of all three of its rights.
                let may_enter = (folder.mode & 0o011) * 7;
                Self {
                    mode: own.mode & (0o700 | may_enter),
                    ..own
                }
            })
    }

    /// Gives the group no more rights than everyone has, for a file whose group will be another.
    fn for_any_group(self) -> Self {
        Self {
            mode: self.mode & (0o707 | (self.mode & 7) << 3),
            ..self
        }
    }

    /// Returns the permissions for a new file that is made from this one.
    pub fn derived(self) -> Self {
        Self {
            mode: self.mode & 0o666 | 0o600,
            modified: None,
            ..self
        }
    }

    /// Returns the permissions for a folder of files like this one. Whoever may read them may enter
    /// it.
    pub fn for_folder(self) -> Self {
        Self {
            mode: self.mode | (self.mode & 0o444) >> 2 | 0o700,
            ..self
        }
    }

    /// Gives a file these permissions and this time, as far as its file system has such things.
    pub fn apply(self, path: &Path) {
        if let Some(modified) = self.modified {
            let since = Duration::from_nanos(modified.unsigned_abs());
            let time = if modified < 0 {
                SystemTime::UNIX_EPOCH - since
            } else {
                SystemTime::UNIX_EPOCH + since
            };
            File::open(path)
                .and_then(|file| file.set_modified(time))
                .ok();
        }
        let has_group = std::os::unix::fs::chown(path, None, self.group).is_ok();
        let mode = if has_group {
            self.mode
        } else {
            self.for_any_group().mode
        };
        fs::set_permissions(path, fs::Permissions::from_mode(mode & 0o7777)).ok();
    }
}
