//! `hsc verify` of an archive folder: its records, its archives, and the tree that they restore.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::snapshots::why_provisional;
use super::verify_results::Verification;
use crate::api::Engine;
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::{is_only_sidecar, without_dots};
use crate::storage::{at, check_folder, exists, is_url};
use crate::store::audit::{Audit, Finding, check_holds, lost_files};
use crate::store::everything::Everything;
use crate::store::folder::contents::FolderArchive;
use crate::store::folder::locate::other_archive;
use crate::store::folder::names::Role;
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::sha256;
use crate::store::records::{RecordOutcome, check_chain, check_records};
use crate::store::selector::Selector;
use crate::store::snapshot::history::Snapshot;
use crate::store::tree::{ArchiveFiles, Tree};

/// What is left to report of a folder once its archives are checked.
pub struct CheckedFolder {
    pub findings: Vec<Finding>,
    /// The id of the snapshot that was checked as a whole, if any.
    pub snapshot: Option<String>,
}

/// An archive to check, with the files that the tree takes from it.
type Item<'a> = (FolderArchive, Option<&'a ArchiveFiles<'a>>);

/// Pairs a folder's archives with their files, and leaves out those that the patterns do not take.
fn all_items<'a>(
    folder: &ArchiveFolder,
    archives: Vec<FolderArchive>,
    groups: &'a [ArchiveFiles],
    selector: &Selector,
) -> Result<Vec<Item<'a>>> {
    let manifest = folder.manifest()?;
    let by_checksum: HashMap<_, _> = groups
        .iter()
        .map(|group| {
            (
                (&*group.archive.source, manifest.successor(group.archive)),
                group,
            )
        })
        .collect();
    let by_name: HashMap<_, _> = groups
        .iter()
        .map(|group| ((&*group.archive.source, &*group.archive.path), group))
        .collect();
    let item = |archive: FolderArchive| {
        let group = match archive.sha256 {
            Some(sha256) => by_checksum.get(&(&*archive.source, sha256)).copied(),
            None => by_name.get(&(&*archive.source, &*archive.name)).copied(),
        };
        let is_selected = match archive.role {
            Role::Pack => !selector.has_patterns(),
            _ => folder.is_selected(selector, &[&archive.source, &archive.name]),
        };
        (is_selected || group.is_some()).then_some((archive, group))
    };
    Ok(archives.into_iter().filter_map(item).collect())
}

impl Verification<'_> {
    fn note_records(&mut self, outcomes: Vec<RecordOutcome<()>>) -> Result<()> {
        for (path, outcome) in outcomes {
            if let Err(error) = outcome {
                self.records
                    .fail(&self.session.console, "record", &path, error)?;
            }
        }
        Ok(())
    }

    /// Checks one archive, against its `source` if it is given.
    fn check_item(
        &mut self,
        folder: &ArchiveFolder,
        tree: &Tree,
        (archive, group): &Item,
        source: Option<&Path>,
        is_nightly: bool,
    ) -> Result<Value> {
        let path = &archive.path;
        archive.check_present()?;
        // Every check below reads this one copy of an object.
        if is_url(path) {
            at(path).open()?;
        }
        let root = self.args.against.as_deref();
        let absent = root
            .filter(|_| source.is_some())
            .map(|root| lost_files(folder, archive, tree, root));
        let absent = absent.transpose()?.unwrap_or_default();
        // Without some of its samples the source is no longer that scene. The files that are left are
        // compared by their checksums.
        let source = source.filter(|_| absent.iter().all(|file| is_only_sidecar(file)));
        // An archive that another has taken over from is as good as a backup.
        let is_current = archive.role == Role::Current
            && (archive.has_lost_its_source() || !tree.has_files(&archive.source));
        let needs_exact = self.args.exact && (group.is_some() || is_current);
        let result = self.check(path, source, &absent, needs_exact)?;
        if result["ok"] != true {
            return Ok(result);
        }
        match archive.sha256 {
            Some(recorded) if sha256(path)? != recorded => return other_archive(path),
            None if is_nightly && archive.role == Role::Current => {
                return invalid("the manifest does not know this archive; `hsc repair` records it")
                    .in_file(path);
            }
            _ => {}
        }
        if let Some(group) = group {
            self.session.with_bar(&self.engine, path, |engine| {
                check_holds(engine, path, group)
            })?;
        }
        Ok(result)
    }

    /// Checks the archives. Returns the files that have been compared, and those whose archives failed.
    fn check_items(
        &mut self,
        folder: &ArchiveFolder,
        tree: &Tree,
        items: &[Item],
    ) -> Result<[HashSet<PathBuf>; 2]> {
        let root = self.args.against.as_deref();
        let is_nightly = self.args.snapshot.is_none() && folder.is_nightly()?;
        let mut failed = HashSet::new();
        let mut has_any_source = false;
        for item @ (archive, group) in items {
            self.session.console.check_signals()?;
            let in_source = |path: &Path| {
                Some(root?.join(folder.local(path)?))
                    .filter(|path| path.is_symlink() || exists(path))
            };
            // An archive whose source has been deleted is checked on its own.
            let source = in_source(&archive.source).filter(|_| {
                group.is_some() && archive.role != Role::Pack && !archive.has_lost_its_source()
            });
            let files = group.iter().flat_map(|group| &group.files);
            has_any_source =
                has_any_source || files.clone().any(|file| in_source(&file.path).is_some());
            let outcome = self.check_item(folder, tree, item, source.as_deref(), is_nightly);
            if !outcome.as_ref().is_ok_and(|result| result["ok"] == true) {
                failed.extend(files.map(|file| file.path.to_path_buf()));
            }
            self.note(&archive.path, outcome)?;
        }
        if let Some(root) = root.filter(|_| !has_any_source && !items.is_empty()) {
            self.session.console.warn(
                root,
                "none of the archives' sources is here, so nothing was compared",
            );
        }
        let root = without_dots(root.unwrap_or(Path::new("")));
        let compared = self
            .compared
            .drain(..)
            .filter_map(|file| Some(folder.prefix.join(file.strip_prefix(&root).ok()?)));
        Ok([compared.collect(), failed])
    }

    pub(super) fn check_folder(
        &mut self,
        named: &Path,
        selector: &Selector,
    ) -> Result<CheckedFolder> {
        let folder = &ArchiveFolder::open(named)?;
        let root = self.args.against.as_deref();
        root.map(check_folder).transpose()?;
        // One listing then answers for every file, which would each cost a request.
        if let Some(root) = root.filter(|root| is_url(root)) {
            at(root).files_below(&|_| false)?;
        }

        let mut archives = Vec::new();
        let (snapshot, everything) = match &self.args.snapshot {
            Some(wanted) => {
                let snapshot = folder.snapshot(wanted)?;
                self.note_records(check_chain(&folder.history, &snapshot.name)?)?;
                (Some(snapshot), None)
            }
            None => {
                self.note_records(check_records(folder)?)?;
                archives = folder.archives()?;
                let gather = |engine: &Engine| Everything::gather(engine, folder, &archives, false);
                let everything = self.session.with_bar(&self.engine, named, gather)?;
                // A snapshot whose file is damaged has been reported already.
                let damage = everything
                    .damage
                    .into_iter()
                    .filter(|_| self.records.failed == 0);
                self.note_records(
                    damage
                        .map(|error| (folder.history.folder.clone(), Err(error)))
                        .collect(),
                )?;
                (everything.latest, Some(everything.tree))
            }
        };
        let no_tree = Tree::default();
        let tree = everything
            .as_ref()
            .or(snapshot.as_ref().map(|snapshot| &snapshot.tree))
            .unwrap_or(&no_tree);
        let groups = &folder.select(tree, selector);
        let items = match everything {
            Some(_) => all_items(folder, archives, groups, selector)?,
            None => groups
                .iter()
                .map(|group| Ok((folder.archive_for(group.archive)?, Some(group))))
                .collect::<Result<_>>()?,
        };
        folder.check_any(items.len(), selector)?;
        let [compared, failed] = &self.check_items(folder, tree, &items)?;

        let is_whole_night = self.args.snapshot.is_some() || (self.args.exact && root.is_some());
        let snapshot = snapshot.as_ref().filter(|_| is_whole_night);
        let mut checked = CheckedFolder {
            findings: Vec::new(),
            snapshot: snapshot.map(|snapshot| snapshot.name.id.clone()),
        };
        if let Some(snapshot) = snapshot {
            self.check_finished(folder, snapshot, selector)?;
        }
        if let Some(source) = root {
            let audit = |engine: &Engine| {
                let snapshot = snapshot.filter(|_| self.args.exact);
                Audit {
                    engine,
                    folder,
                    source,
                    selector,
                    tree,
                    groups,
                    snapshot,
                    is_exact: self.args.exact,
                    compared,
                    failed,
                }
                .run()
            };
            let (findings, gone) = self.session.with_bar(&self.engine, source, audit)?;
            checked.findings = findings;
            checked.findings.extend(self.judge_gone(source, gone));
        }
        Ok(checked)
    }

    /// A provisional snapshot will be replaced, so no promise can rest on it.
    fn check_finished(
        &mut self,
        folder: &ArchiveFolder,
        snapshot: &Snapshot,
        selector: &Selector,
    ) -> Result<()> {
        let path = folder.history.path_of(&snapshot.name);
        let entries = snapshot.tree.below(&folder.prefix);
        let lacks_paths = entries
            .iter()
            .any(|entry| entry.is_unarchived() && folder.is_selected(selector, &[&entry.path]));
        let has_source = self.args.against.is_some();
        let why = why_provisional(&snapshot.head).or_else(|| {
            (lacks_paths && !has_source)
                .then(|| "some paths of that night are in no archive".into())
        });
        match why {
            Some(why) if self.args.exact => {
                let error = Error::Invalid(format!("this snapshot is incomplete, since {why}"))
                    .in_file(&path);
                self.records
                    .fail(&self.session.console, "record", &path, error)?
            }
            _ if !has_source => {
                self.session
                    .warn_if_incomplete(folder, snapshot, &snapshot.tree, selector)
            }
            _ => {}
        }
        Ok(())
    }

    /// Deleting part of a source loses nothing. But a snapshot that was named must be that very tree.
    fn judge_gone(&self, source: &Path, gone: Vec<PathBuf>) -> Vec<Finding> {
        if self.args.snapshot.is_some() {
            let why = "the snapshot has it, and the source does not";
            return gone
                .into_iter()
                .map(|path| Finding {
                    path,
                    why: why.into(),
                    fails: true,
                })
                .collect();
        }
        if let Some(first) = gone.first() {
            let warning = format!(
                "the latest snapshot also has {} paths that are no longer here, such as {}",
                gone.len(),
                first.display()
            );
            self.session.console.warn(source, warning);
        }
        Vec::new()
    }
}
