//! A scene's files as they were before the first read, so that any change after it shows.

use std::collections::BTreeMap;
use std::path::Path;

use super::manifest::{SourceFile, Stamp, StoredPath};
use crate::api::Result;
use crate::api::plumbing::{InFile, invalid};
use crate::store::hash::sha256;

pub struct Snapshot<'a> {
    root: &'a Path,
    /// By path from the root.
    stamps: BTreeMap<StoredPath, Stamp>,
}

impl<'a> Snapshot<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            stamps: BTreeMap::new(),
        }
    }

    /// Keeps an earlier stamp, and passes over a file that is not there.
    pub fn add(&mut self, relative: &Path) {
        if let Ok(stamp) = Stamp::of(&self.root.join(relative)) {
            self.stamps
                .entry(StoredPath(relative.to_owned()))
                .or_insert(stamp);
        }
    }

    pub fn hashed(&self) -> Result<Vec<SourceFile>> {
        let hash = |(path, stamp): (&StoredPath, &Stamp)| {
            Ok(SourceFile {
                sha256: sha256(&self.root.join(&path.0))?,
                stamp: stamp.clone(),
                path: path.clone(),
            })
        };
        self.stamps.iter().map(hash).collect()
    }

    /// The files, if they have the names and the bytes of `known`.
    pub fn matching(&self, known: &[SourceFile]) -> Result<Option<Vec<SourceFile>>> {
        let sizes = self.stamps.iter().map(|(path, stamp)| (path, stamp.bytes));
        if !sizes.eq(known.iter().map(|file| (&file.path, file.stamp.bytes))) {
            return Ok(None);
        }
        let files = self.hashed()?;
        let is_same = files
            .iter()
            .zip(known)
            .all(|(now, then)| now.sha256 == then.sha256);
        Ok(is_same.then_some(files))
    }

    pub fn check_unchanged(&self) -> Result<()> {
        for (relative, stamp) in &self.stamps {
            let path = self.root.join(&relative.0);
            if Stamp::of(&path).ok().as_ref() != Some(stamp) {
                return invalid("it changed while it was read, and will be tried again next time")
                    .in_file(&path);
            }
        }
        Ok(())
    }
}
