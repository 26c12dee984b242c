//! An archive folder, or a folder inside one, as a command that reads it sees it.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::names::MANIFEST;
use crate::base::{InFile, Result};
use crate::storage::log::SEGMENT_FOLDER;
use crate::storage::{check_folder, is_file, is_folder, is_url};
use crate::store::selector::Selector;
use crate::store::snapshot::history::{History, SNAPSHOT_FOLDER, Snapshot};
use crate::store::tree::{ArchiveFiles, Tree};

/// A folder that the user has named, with the records that cover it.
pub struct ArchiveFolder {
    pub named: PathBuf,
    /// The folder that has the records. Every recorded path counts from there.
    pub top: PathBuf,
    /// The named folder's path from the top.
    pub prefix: PathBuf,
    pub history: History,
    manifest: OnceCell<Manifest>,
}

impl ArchiveFolder {
    /// Takes a folder for the top.
    pub fn at(top: &Path) -> Result<Self> {
        Ok(Self {
            named: top.to_owned(),
            top: top.to_owned(),
            prefix: PathBuf::new(),
            history: History::list(top)?,
            manifest: OnceCell::new(),
        })
    }

    /// Takes the folder's own records, or else the nearest above it that know any file in it.
    pub fn open(named: &Path) -> Result<Self> {
        check_folder(named)?;
        let has_records = |top: &Path| {
            is_file(&top.join(MANIFEST))
                || [SNAPSHOT_FOLDER, SEGMENT_FOLDER]
                    .iter()
                    .any(|own| is_folder(&top.join(own)))
        };
        let absolute = match is_url(named) {
            true => named.to_owned(),
            false => std::path::absolute(named).in_file(named)?,
        };
        let is_top = has_records(named);
        let above = absolute
            .ancestors()
            .filter(|top| !is_top && is_url(top) == is_url(named) && has_records(top));
        let mut inner = above.filter_map(|top| {
            Some(Self {
                named: named.to_owned(),
                prefix: absolute.strip_prefix(top).ok()?.components().collect(),
                ..Self::at(top).ok()?
            })
        });
        inner
            .find(Self::is_known)
            .map_or_else(|| Self::at(named), Ok)
    }

    fn is_known(&self) -> bool {
        let is_in_manifest = |manifest: &Manifest| {
            manifest
                .archived
                .keys()
                .any(|source| source.starts_with(&self.prefix))
        };
        self.snapshot("latest")
            .is_ok_and(|latest| latest.tree.has_files(&self.prefix))
            || self.manifest().is_ok_and(is_in_manifest)
    }

    /// Reads the manifest when it is first needed. A single snapshot rarely needs it.
    pub fn manifest(&self) -> Result<&Manifest> {
        if let Some(manifest) = self.manifest.get() {
            return Ok(manifest);
        }
        let manifest = Manifest::load(&self.history)?;
        Ok(self.manifest.get_or_init(|| manifest))
    }

    /// Loads the snapshot that a user has named.
    pub fn snapshot(&self, wanted: &str) -> Result<Snapshot> {
        self.history.load(self.history.find(wanted)?)
    }

    /// Turns a recorded path into one from the named folder, if it lies in that.
    pub fn local<'a>(&self, recorded: &'a Path) -> Option<&'a Path> {
        recorded.strip_prefix(&self.prefix).ok()
    }

    /// Returns the path of a file of the archive folder, spelled as the user would.
    pub fn path_of(&self, recorded: &Path) -> PathBuf {
        self.local(recorded)
            .map_or_else(|| self.top.join(recorded), |local| self.named.join(local))
    }

    /// Whether the patterns take something that goes by any of these recorded paths.
    pub fn is_selected(&self, selector: &Selector, names: &[&Path]) -> bool {
        let names = Vec::from_iter(names.iter().filter_map(|name| self.local(name)));
        !names.is_empty() && selector.takes_any(&names)
    }

    /// Groups the files of a tree that lie in the named folder and that the patterns take.
    pub fn select<'a>(&self, tree: &'a Tree, selector: &Selector) -> Vec<ArchiveFiles<'a>> {
        let mut groups = tree.by_archive(&self.prefix);
        for ArchiveFiles { archive, files } in &mut groups {
            let is_scene = !archive.is_pack && archive.source.starts_with(&self.prefix);
            // A sidecar goes with its scene, whether the patterns take that or exclude it.
            if is_scene && self.is_selected(selector, &[&archive.source, &archive.path]) {
                continue;
            }
            let scene = self.local(&archive.source).filter(|_| is_scene);
            let is_excluded = scene.is_some_and(|scene| selector.excludes(scene));
            files.retain(|file| !is_excluded && self.is_selected(selector, &[&file.path]));
        }
        groups.retain(|group| !group.files.is_empty());
        groups
    }
}
