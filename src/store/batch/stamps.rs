//! A scene's files as they were before the first read, so that any change after it shows.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use crate::base::{InFile, Result, invalid};
use crate::disk::{Permissions, without_dots};
use crate::formats::Members;
use crate::store::folder::manifest::{SourceFile, StoredPath};
use crate::store::hash::{Digest, sha256};
use crate::store::pack::CHANGED_WHILE_READ;
use crate::store::tree::Stamp;

/// The stamps of a scene's files, taken before any of them was read.
pub struct SourceStamps<'a> {
    root: &'a Path,
    /// The stamps, by the files' paths from the root.
    stamps: BTreeMap<StoredPath, Stamp>,
}

impl<'a> SourceStamps<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            stamps: BTreeMap::new(),
        }
    }

    /// Keeps an earlier stamp, and passes over a file that is not there.
    pub fn add(&mut self, relative: &Path) {
        let path = self.root.join(relative);
        if let Some(stamp) = Stamp::of(&path).ok().filter(|_| path.is_file()) {
            self.stamps
                .entry(StoredPath(relative.to_owned()))
                .or_insert(stamp);
        }
    }

    /// Returns each file with its hash. Those among the `members` have been hashed as they were
    /// read.
    pub fn hashed(&self, members: &Members) -> Result<Vec<SourceFile>> {
        let files = members
            .0
            .iter()
            .map(|member| (without_dots(&member.file.path), &member.file));
        let files: HashMap<PathBuf, _> = files.collect();
        let hash_of = |path: PathBuf| match files.get(&without_dots(&path)) {
            Some(file) => file.finish_hashing().map(Digest::from),
            None => sha256(&path),
        };
        let hash = |(path, stamp): (&StoredPath, &Stamp)| {
            Ok(SourceFile {
                sha256: hash_of(self.root.join(&path.0))?,
                stamp: *stamp,
                path: path.clone(),
                mode: Permissions::of(&self.root.join(&path.0)).map(|access| access.mode),
                is_apart: false,
                is_gone: false,
            })
        };
        self.stamps.iter().map(hash).collect()
    }

    /// The `known` files as they are now, if none is new and none has other bytes. Some may be
    /// gone.
    pub fn matching(&self, known: &[SourceFile]) -> Result<Option<Vec<SourceFile>>> {
        let known_as: HashMap<&StoredPath, &SourceFile> =
            known.iter().map(|file| (&file.path, file)).collect();
        let has_size = |(path, stamp): (&StoredPath, &Stamp)| {
            known_as
                .get(path)
                .is_some_and(|then| then.stamp.bytes == stamp.bytes)
        };
        if self.stamps.is_empty() || !self.stamps.iter().all(has_size) {
            return Ok(None);
        }
        let mut files = Vec::new();
        for now in self.hashed(&Members::default())? {
            let then = known_as[&now.path];
            if now.sha256 != then.sha256 {
                return Ok(None);
            }
            files.push(SourceFile {
                is_apart: then.is_apart,
                ..now
            });
        }
        let gone = known
            .iter()
            .filter(|then| !then.is_apart && !self.stamps.contains_key(&then.path));
        files.extend(gone.map(|then| SourceFile {
            is_gone: true,
            ..then.clone()
        }));
        Ok(Some(files))
    }

    pub fn check_unchanged(&self) -> Result<()> {
        for (relative, stamp) in &self.stamps {
            let path = self.root.join(&relative.0);
            if Stamp::of(&path).ok().as_ref() != Some(stamp) {
                return invalid(CHANGED_WHILE_READ).in_file(&path);
            }
        }
        Ok(())
    }
}
