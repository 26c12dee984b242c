//! What `verify --against` asks of a whole tree: would a restore give every path of the source?
//!
//! Each archive is first checked on its own. An [`Audit`] then compares the tree that a restore goes by
//! with a fresh walk of the source.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::folder::contents::FolderArchive;
use super::folder::locate::not_as_recorded;
use super::folder::top::ArchiveFolder;
use super::hash::{Digest, sha256_once};
use super::selector::Selector;
use super::snapshot::history::Snapshot;
use super::tree::{ArchiveFiles, ArchiveRef, Entry, Tree};
use super::unpack::Unpacked;
use super::walk::Walk;
use crate::api::Engine;
use crate::base::Result;
use crate::disk::is_only_sidecar;
use crate::formats::{folder_markers, is_scene, marks_folder_scene, open_archive};
use crate::preserve::member_path;
use crate::storage::{is_file, is_url, scratch};

/// A path of the source that a restore would not give back as it is.
pub struct Finding {
    /// Its path from the source folder.
    pub path: PathBuf,
    pub why: String,
    /// It fails the check. Otherwise it is worth a warning.
    pub fails: bool,
}

/// The comparison of one archive folder with its source.
pub struct Audit<'a> {
    pub engine: &'a Engine,
    pub folder: &'a ArchiveFolder,
    pub source: &'a Path,
    pub selector: &'a Selector,
    /// The tree that a restore goes by, and its files that the patterns take.
    pub tree: &'a Tree,
    pub groups: &'a [ArchiveFiles<'a>],
    /// The night that must have every path as it is, if the check is exact and the folder has snapshots.
    pub snapshot: Option<&'a Snapshot>,
    pub is_exact: bool,
    /// The files that have been compared with an archive, by their recorded paths.
    pub compared: &'a HashSet<PathBuf>,
    /// The files whose archives have failed. They are not named a second time.
    pub failed: &'a HashSet<PathBuf>,
}

const RUN_BATCH: &str = "`hsc batch` records it as it is now";

impl Audit<'_> {
    /// Returns the findings, and the snapshot's paths that the source no longer has.
    pub fn run(&self) -> Result<(Vec<Finding>, Vec<PathBuf>)> {
        let go_on = &mut || self.engine.advance(0);
        let walk = Walk::new(
            [self.source, &self.folder.top],
            self.selector,
            &Tree::default(),
            go_on,
        )?;
        let restored: HashSet<&Path> = self
            .groups
            .iter()
            .flat_map(|group| &group.files)
            .map(|file| &*file.path)
            .collect();
        let holders: HashSet<&ArchiveRef> = self.groups.iter().map(|group| group.archive).collect();

        let mut findings = Vec::new();
        let mut to_hash = Vec::new();
        for found in walk
            .tree
            .0
            .iter()
            .filter(|found| walk.is_selected(&found.path, self.selector))
        {
            let path = self.folder.prefix.join(&found.path);
            let entry = self.tree.get(&path).filter(|_| restored.contains(&*path));
            let is_compared = self.compared.contains(&path);
            let finding = match (walk.obstacle(&found.path), entry) {
                (Some(obstacle), _) => {
                    Some(self.finding(found, &obstacle.why, obstacle.is_unreadable))
                }
                _ if self.failed.contains(&path) => None,
                (None, None) if !found.is_folder() && !is_compared => {
                    Some(self.unarchived(found, &walk))
                }
                (None, entry) => {
                    let difference = self.difference_from_snapshot(found, &path, &holders);
                    let needs_hash = difference.is_none() && (self.is_exact || !is_compared);
                    to_hash.extend(entry.filter(|_| needs_hash).map(|entry| (found, entry)));
                    difference
                        .map(|what| self.finding(found, &format!("{what}; {RUN_BATCH}"), true))
                }
            };
            findings.extend(finding);
        }
        findings.extend(self.compare_checksums(to_hash)?);

        let recorded = self
            .snapshot
            .iter()
            .flat_map(|snapshot| snapshot.tree.below(&self.folder.prefix));
        let paths = recorded
            .filter(|entry| !entry.is_unarchived())
            .filter_map(|entry| self.folder.local(&entry.path));
        let gone =
            paths.filter(|path| walk.tree.get(path).is_none() && self.selector.takes_any(&[path]));
        Ok((findings, gone.map(Path::to_owned).collect()))
    }

    fn finding(&self, found: &Entry, why: &str, always_fails: bool) -> Finding {
        Finding {
            path: found.path.to_path_buf(),
            why: why.into(),
            fails: always_fails || self.is_exact,
        }
    }

    fn unarchived(&self, found: &Entry, walk: &Walk) -> Finding {
        // A folder that is one scene is named once, by the file that marks it.
        let is_store = |folder: &Path| {
            folder.parent().is_some()
                && folder_markers().any(|marker| walk.file(&folder.join(marker)).is_some())
        };
        let is_scene = match found.path.ancestors().skip(1).any(is_store) {
            true => marks_folder_scene(&found.path),
            false => {
                // An object would have to be fetched to tell.
                !is_only_sidecar(&found.path)
                    && (is_url(self.source)
                        || is_scene(&self.source.join(&found.path)).unwrap_or(true))
            }
        };
        let why = if is_scene {
            "this scene has no archive"
        } else {
            "this file is in no archive"
        };
        self.finding(found, why, is_scene)
    }

    /// Says in words how the snapshot would not give a path back as it is, apart from its bytes.
    ///
    /// A folder's time is left out, since any temporary file changes it. So are the top folder's
    /// permissions, and fractions of a second, which a copy on another file system may lack.
    fn difference_from_snapshot(
        &self,
        found: &Entry,
        path: &Path,
        holders: &HashSet<&ArchiveRef>,
    ) -> Option<&'static str> {
        let snapshot = self.snapshot.filter(|_| found.path.parent().is_some())?;
        let seconds = |entry: &Entry| entry.stamp.modified.div_euclid(1_000_000_000);
        let own = snapshot
            .tree
            .get(path)
            .filter(|own| !own.is_unarchived() && own.is_folder() == found.is_folder());
        let Some(own) = own else {
            return Some("it is not in the snapshot");
        };
        let is_checked = own
            .archive()
            .is_none_or(|archive| holders.contains(&**archive))
            && own.sha256() == self.tree.get(path).and_then(Entry::sha256);
        let differences = [
            (!is_checked, "the snapshot has an earlier archive of it"),
            (
                own.mode != found.mode,
                "the snapshot has other permissions for it",
            ),
            (
                !own.is_folder() && seconds(own) != seconds(found),
                "the snapshot has another time for it",
            ),
        ];
        differences
            .into_iter()
            .find_map(|(differs, what)| differs.then_some(what))
    }

    /// Reads each file of the source, and compares it with the checksum that a restore demands of it.
    fn compare_checksums(&self, mut files: Vec<(&Entry, &Entry)>) -> Result<Vec<Finding>> {
        files.retain(|(_, entry)| entry.sha256() != Some(Digest::UNKNOWN));
        let (engine, source) = (self.engine, self.source);
        let compare = |(found, entry): (&Entry, &Entry)| {
            engine.advance(0)?;
            let why = match sha256_once(&source.join(&found.path)) {
                Ok(own) if Some(own) == entry.sha256() => return Ok(None),
                Ok(_) => format!("it has other bytes than were archived; {RUN_BATCH}"),
                Err(error) => error.cause().to_string(),
            };
            Ok(Some((found.path.to_path_buf(), why)))
        };

        let outcomes = engine
            .map(files, compare)?
            .into_iter()
            .filter_map(Result::transpose);
        outcomes
            .map(|outcome| {
                outcome.map(|(path, why)| Finding {
                    path,
                    why,
                    fails: true,
                })
            })
            .collect()
    }
}

/// Checks that an archive has the files that a tree takes from it. A pack is restored in memory for
/// that. A scene's bytes are compared with its source, so only their names and sizes are left to check.
pub fn check_holds(engine: &Engine, path: &Path, group: &ArchiveFiles) -> Result<()> {
    let archive = open_archive(engine, path)?;
    let source = &group.archive.source;
    let layout = archive.layout()?;
    let members = layout
        .members
        .iter()
        .map(|member| (member_path(&member.name, source), member.len));
    let lens: HashMap<PathBuf, u64> = members.collect();
    let unpacked = group
        .archive
        .is_pack
        .then(|| Unpacked::new(&archive, source, scratch::folder(), false));
    let unpacked = unpacked.transpose()?;
    for file in &group.files {
        let is_held = match &unpacked {
            Some(unpacked) => unpacked.checked_file(&file.path, file.sha256())?.is_some(),
            None => {
                lens.get(&*file.path) == Some(&file.stamp.bytes)
                    || !layout.is_whole()
                    || !archive.is_byte_exact()
            }
        };
        if !is_held {
            return not_as_recorded(path, &file.path);
        }
    }
    Ok(())
}

/// Lists an archive's files that are known to have gone from the source at `root`.
pub fn lost_files(
    folder: &ArchiveFolder,
    archive: &FolderArchive,
    tree: &Tree,
    root: &Path,
) -> Result<Vec<PathBuf>> {
    let files = archive
        .archived()
        .into_iter()
        .flat_map(|archived| &archived.source_files);
    let gone: HashSet<&PathBuf> = files
        .filter(|file| file.is_gone)
        .map(|file| &file.path.0)
        .collect();
    let layout = open_archive(&Engine::default(), &archive.path)?.layout()?;
    let members = layout
        .members
        .iter()
        .map(|member| member_path(&member.name, &archive.source));
    let lost = members
        .filter(|path| gone.contains(path) || tree.get(path).and_then(Entry::archive).is_none());
    let paths = lost.filter_map(|path| Some(root.join(folder.local(&path)?)));
    Ok(paths.filter(|path| !is_file(path)).collect())
}
