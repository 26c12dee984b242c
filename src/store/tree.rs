//! A tree of files and folders, with the archive that holds each file.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::hash::Digest;
use crate::disk::nanoseconds;
use crate::storage::FileInfo;

/// A file's size and times, one of which changes whenever its content does. The change time also
/// catches a copy that kept the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub bytes: u64,
    /// This and `changed` are in nanoseconds since 1970.
    pub modified: i64,
    pub changed: i64,
}

impl Stamp {
    pub fn of(path: &Path) -> io::Result<Self> {
        path.metadata().map(|found| Self::from(&found))
    }
}

impl From<&Metadata> for Stamp {
    fn from(found: &Metadata) -> Self {
        Self {
            bytes: found.len(),
            modified: nanoseconds(found.mtime(), found.mtime_nsec()),
            changed: nanoseconds(found.ctime(), found.ctime_nsec()),
        }
    }
}

/// An object has no change time, so a checksum of its ETag takes that place.
impl From<&FileInfo> for Stamp {
    fn from(object: &FileInfo) -> Self {
        Self {
            bytes: object.len,
            modified: object.modified,
            changed: crc32fast::hash(object.bare_etag().unwrap_or_default().as_bytes()).into(),
        }
    }
}

/// An archive as a tree knows it. Its checksum says which archive is meant, and its path only where
/// to look first, since it may have become a backup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ArchiveRef {
    /// Its path in the archive folder.
    pub path: PathBuf,
    /// The path in the tree under which it is restored. Its members' names say where they lie from
    /// there.
    pub source: PathBuf,
    pub len: u64,
    pub sha256: Digest,

    /// It is a pack of small files, and its source is a folder.
    pub is_pack: bool,
    /// The parity that a pack was made with, in millionths of its size.
    pub parity: u32,
}

/// What a path is.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Folder,
    /// A file that no archive holds, or something that cannot be archived, such as a pipe.
    Unarchived,
    /// A file, with the checksum that it had in the source.
    Archived(Arc<ArchiveRef>, Digest),
}

/// One path of a tree. There may be millions, so it is small.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Its path from the top, which itself has the empty path.
    pub path: Arc<Path>,
    pub mode: u32,
    /// A folder's has only the time when it was modified.
    pub stamp: Stamp,
    pub content: Content,
}

impl Entry {
    pub fn folder(path: Arc<Path>, mode: u32, modified: i64) -> Self {
        Self {
            path,
            mode: mode & 0o3777,
            stamp: Stamp {
                modified,
                ..Stamp::default()
            },
            content: Content::Folder,
        }
    }

    pub fn is_folder(&self) -> bool {
        self.content == Content::Folder
    }

    pub fn is_unarchived(&self) -> bool {
        self.content == Content::Unarchived
    }

    pub fn archive(&self) -> Option<&Arc<ArchiveRef>> {
        match &self.content {
            Content::Archived(archive, _) => Some(archive),
            _ => None,
        }
    }

    pub fn sha256(&self) -> Option<Digest> {
        match self.content {
            Content::Archived(_, sha256) => Some(sha256),
            _ => None,
        }
    }

    pub fn is_packed(&self) -> bool {
        self.archive().is_some_and(|archive| archive.is_pack)
    }
}

/// Entries in the order of their paths, compared name by name. So a folder comes just before all
/// that is in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tree(pub Vec<Entry>);

/// An archive with the files of a tree that it holds.
pub struct ArchiveFiles<'a> {
    pub archive: &'a ArchiveRef,
    pub files: Vec<&'a Entry>,
}

/// Compares two paths of a tree as [`Path`] does, but several times as fast, since they are only names.
pub fn order(first: &Path, second: &Path) -> Ordering {
    let [first, second] = [first, second].map(|path| {
        let bytes = path.as_os_str().as_encoded_bytes();
        bytes.strip_suffix(b"/").unwrap_or(bytes)
    });
    // The end of a name comes before any byte that could go on with it.
    let rank = |byte: u8| if byte == b'/' { 0 } else { byte };
    match first
        .iter()
        .zip(second)
        .find(|(first, second)| first != second)
    {
        Some((&first, &second)) => rank(first).cmp(&rank(second)),
        None => first.len().cmp(&second.len()),
    }
}

impl Tree {
    pub fn position(&self, path: &Path) -> Option<usize> {
        self.0
            .binary_search_by(|entry| order(&entry.path, path))
            .ok()
    }

    pub fn get(&self, path: &Path) -> Option<&Entry> {
        self.position(path).map(|index| &self.0[index])
    }

    pub fn get_mut(&mut self, path: &Path) -> Option<&mut Entry> {
        self.position(path).map(|index| &mut self.0[index])
    }

    /// Returns a folder's own entry, and those of all that is in it.
    pub fn below(&self, folder: &Path) -> &[Entry] {
        let start = self
            .0
            .partition_point(|entry| order(&entry.path, folder).is_lt());
        let rest = &self.0[start..];
        &rest[..rest.partition_point(|entry| entry.path.starts_with(folder))]
    }

    /// Whether there is an archived file at this path, or below it.
    pub fn has_files(&self, path: &Path) -> bool {
        self.below(path)
            .iter()
            .any(|entry| entry.archive().is_some())
    }

    /// Groups the files below a folder by their archives, in the order of each one's first file.
    pub fn by_archive(&self, folder: &Path) -> Vec<ArchiveFiles<'_>> {
        let mut numbers = HashMap::new();
        let mut groups = Vec::new();
        for entry in self.below(folder) {
            let Some(archive) = entry.archive() else {
                continue;
            };
            let number = *numbers.entry(archive).or_insert_with(|| {
                let files = Vec::new();
                groups.push(ArchiveFiles { archive, files });
                groups.len() - 1
            });
            groups[number].files.push(entry);
        }
        groups
    }
}

/// Whether a recorded path is only names, so that it stays inside the folder that it is joined to.
pub fn is_inside(path: &Path) -> bool {
    let bytes = path.as_os_str().as_encoded_bytes();
    let is_name = |name: &[u8]| !matches!(name, b"" | b"." | b"..") && !name.contains(&0);
    bytes.is_empty() || bytes.split(|&byte| byte == b'/').all(is_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_order_is_that_of_paths() {
        let paths = [
            "", "a", "a/", "a/b", "a/b/c", "a b", "a.b", "a-/b", "a0", "ab", "é", "\u{1}",
            "a/\u{1}", "a\u{1}",
        ]
        .map(Path::new);
        for first in paths {
            for second in paths {
                assert_eq!(
                    order(first, second),
                    first.cmp(second),
                    "{first:?} {second:?}"
                );
            }
        }
    }
}
