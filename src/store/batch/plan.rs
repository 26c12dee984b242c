//! Decides what the worker is to do. The stacks and the scenes go first, then whatever none of
//! their archives has, and the packs last.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::changes::{ChangeDetector, Need};
use super::job::{Event, WarningKind};
use super::messages::WorkKind;
use super::outcome_log::OutcomeLog;
use super::scan::{Candidate, Scan, scan};
use super::stacks::Stack;
use crate::base::Result;
use crate::formats::folder_markers;
use crate::storage::exists;
use crate::store::folder::manifest::{Status, StoredPath};
use crate::store::pack::{FULL_PACK_FILES, FULL_PACK_LEN};
use crate::store::tree::Entry;

/// A scene with fewer bytes for each thread has too few tiles to keep the threads busy alone.
const SMALL_SCENE_PER_THREAD: u64 = 24 << 20;

const TOO_YOUNG: &str = "it is younger than --min-age, and may still be arriving";

/// A source, or a pack, that waits for the worker.
pub struct Task {
    /// For a pack, its first file with the size of all.
    pub candidate: Candidate,
    pub kind: WorkKind,
    /// The files of a pack, or those to search for stacks.
    pub files: Vec<Arc<Path>>,
    /// It is large, or was running when the worker died.
    pub runs_alone: bool,
}

/// What is known of the source, and what is left for the later steps.
pub struct Planner<'a> {
    pub changes: ChangeDetector<'a>,
    /// The files that are not scenes, or may be part of one.
    pub left_over: Vec<Candidate>,
    pub to_pack: Vec<Arc<Path>>,
    /// What the archives of a dry run would have.
    pub promised: HashSet<PathBuf>,
    /// The stacks that the worker has found, and that are not planned yet.
    pub stacks: Vec<Vec<PathBuf>>,
    /// The files that a stack's archive has or will have, in whichever shard.
    pub stacked: HashSet<PathBuf>,
    /// The files of the stacks that have failed.
    pub unstacked: HashSet<PathBuf>,
}

impl<'a> Planner<'a> {
    pub fn new(changes: ChangeDetector<'a>) -> Self {
        Self {
            changes,
            left_over: Vec::new(),
            to_pack: Vec::new(),
            promised: HashSet::new(),
            stacks: Vec::new(),
            stacked: HashSet::new(),
            unstacked: HashSet::new(),
        }
    }

    /// Whether a file is in an archive as it now stands, or would be after a dry run.
    fn is_held(&self, relative: &Path) -> bool {
        let tree = &self.changes.walk.tree;
        tree.get(relative)
            .is_some_and(|entry| entry.archive().is_some())
            || self.promised.contains(relative)
    }

    /// Reports what cannot be archived, and notes the sources that have gone.
    fn survey(&self, log: &mut OutcomeLog) -> Result<()> {
        let ChangeDetector { batch, walk, .. } = &self.changes;
        let is_own = |path: &Path| {
            walk.is_selected(path, &batch.selector) && batch.selector.is_in_shard(path)
        };
        for obstacle in walk
            .obstacles
            .iter()
            .filter(|obstacle| is_own(&obstacle.path))
        {
            let path = &obstacle.path;
            match obstacle.is_unreadable {
                true => log.fail(
                    path,
                    format!("{}: {}", batch.source.join(path).display(), obstacle.why),
                )?,
                false => log.leave_out(path, &obstacle.why)?,
            }
        }
        // A folder that could not be listed may still have it.
        let is_hidden = |source: &Path| {
            source.ancestors().any(|path| {
                walk.obstacle(path)
                    .is_some_and(|obstacle| obstacle.is_unreadable)
            })
        };
        let is_folder_scene = |folder: &Path| {
            folder_markers().any(|marker| walk.file(&folder.join(marker)).is_some())
        };
        let records = log.manifest.archived.iter().filter(|(source, record)| {
            let is_there = walk.file(source).is_some() || is_folder_scene(source);
            record.status != Status::SourceGone
                && !is_there
                && batch.selector.takes(source)
                && !is_hidden(source)
        });
        let gone = BTreeSet::from_iter(records.map(|(source, _)| source.clone()));
        // Another run may have archived a file that arrived after this one's walk.
        let is_gone = |source: &&PathBuf| {
            walk.tree.get(source).is_some() || !exists(&batch.source.join(source))
        };
        let gone = Vec::from_iter(gone.iter().filter(is_gone));
        if gone.is_empty() {
            return Ok(());
        }
        log.note_gone(&gone)?;
        log.manifest.catch_up()
    }

    /// Asks the worker which files are the bands of a scene.
    pub fn plan_search_for_stacks(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        self.survey(log)?;
        let series = self
            .changes
            .batch
            .stacks
            .then(|| self.changes.possible_stacks(&log.manifest));
        let task = |files: Vec<&Entry>| Task {
            candidate: Candidate {
                relative: files[0].path.to_path_buf(),
                ..Candidate::default()
            },
            kind: WorkKind::FindStacks,
            files: files.iter().map(|file| file.path.clone()).collect(),
            runs_alone: false,
        };
        Ok(series.into_iter().flatten().map(task).collect())
    }

    pub fn plan_stacks(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let batch = self.changes.batch;
        let mut tasks = Vec::new();
        for bands in std::mem::take(&mut self.stacks) {
            let Stack { bands, candidate } = self.changes.stack_of(bands);
            if candidate.bytes < batch.pack_below {
                continue;
            }
            self.stacked.extend(
                candidate
                    .sidecars
                    .iter()
                    .chain([&candidate.relative])
                    .cloned(),
            );
            if batch.selector.is_in_shard(&candidate.relative) {
                let stays_lossless = bands.iter().any(|band| batch.selector.stays_lossless(band));
                let kind = WorkKind::Stack {
                    bands: bands.into_iter().map(StoredPath).collect(),
                    stays_lossless,
                };
                tasks.extend(self.task_for(candidate, kind, log)?);
            }
        }
        Ok(tasks)
    }

    /// Leaves the files of a stack that has failed to be archived one by one, in whichever shard they are.
    pub fn give_up_stack(&mut self, candidate: &Candidate) {
        for file in candidate.sidecars.iter().chain([&candidate.relative]) {
            self.stacked.remove(file);
            self.unstacked.insert(file.clone());
        }
    }

    pub fn plan_scenes(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let batch = self.changes.batch;
        let is_wanted = |path: &Path| {
            (batch.selector.takes(path) || self.unstacked.contains(path))
                && !self.stacked.contains(path)
        };
        let scan = scan(batch, &self.changes.walk, &log.manifest, &is_wanted);
        for line in batch.selector.unused_patterns() {
            log.warn(Path::new(""), WarningKind::UnusedPattern, line)?;
        }
        self.plan_scanned(scan, log)
    }

    /// Plans the files that this night has dropped from their archives. Their own shard may have finished,
    /// so any shard does it.
    pub fn plan_dropped(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let batch = self.changes.batch;
        let mut dropped = std::mem::take(&mut self.changes.dropped);
        dropped.retain(|path| {
            !self.is_held(path)
                && !log.postponed.contains(&**path)
                && !log.manifest.archived.contains_key(&**path)
        });
        if dropped.is_empty() {
            return Ok(Vec::new());
        }
        let is_wanted = |path: &Path| dropped.contains(path) && batch.selector.takes_any(&[path]);
        let scan = scan(batch, &self.changes.walk, &log.manifest, &is_wanted);
        self.plan_scanned(scan, log)
    }

    fn plan_scanned(&mut self, mut scan: Scan, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let batch = self.changes.batch;
        scan.to_pack.append(&mut self.to_pack);
        self.to_pack = scan.to_pack;
        let mut tasks = Vec::new();
        for candidate in scan.candidates {
            let relative = &candidate.relative;
            let is_in_another = !log.manifest.archived.contains_key(relative)
                && self.is_held(relative)
                && !self
                    .changes
                    .walk
                    .file(relative)
                    .is_some_and(Entry::is_packed);
            if candidate.is_sidecar || is_in_another {
                self.left_over.push(candidate);
                continue;
            }
            let stays_lossless = batch.selector.stays_lossless(relative);
            tasks.extend(self.task_for(candidate, WorkKind::Scene { stays_lossless }, log)?);
        }
        Ok(tasks)
    }

    pub fn plan_other_files(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let batch = self.changes.batch;
        let mut tasks = Vec::new();
        for candidate in std::mem::take(&mut self.left_over) {
            let relative = &candidate.relative;
            let Some(file) = self.changes.walk.file(relative) else {
                continue;
            };
            // A file that has an archive of its own keeps it up to date, whatever else has it too.
            let has_record = log.manifest.archived.contains_key(relative);
            let waits = candidate.is_sidecar
                && candidate
                    .owners
                    .iter()
                    .any(|owner| log.postponed.contains(owner));
            if !has_record && (waits || self.is_held(relative)) {
                continue;
            }
            let is_undecided = |owner: &&PathBuf| {
                let files = self.changes.walk.tree.below(owner);
                let is_archived = files.iter().any(|file| {
                    file.archive().is_some_and(|archive| {
                        archive.source == **owner || (*file.path == **owner && !archive.is_pack)
                    })
                });
                !has_record && !batch.selector.is_in_shard(owner) && !is_archived
            };
            let owners = candidate.owners.iter().filter(is_undecided);
            let unless_in = Vec::from_iter(owners.cloned().map(StoredPath));
            if !has_record && unless_in.is_empty() && candidate.bytes < batch.pack_below {
                self.to_pack.push(file.path.clone());
                continue;
            }
            tasks.extend(self.task_for(
                candidate,
                WorkKind::Store {
                    unless_in,
                    opens_bundle: true,
                },
                log,
            )?);
        }
        Ok(tasks)
    }

    /// Returns `None` if there is nothing for the worker to do tonight.
    fn task_for(
        &self,
        candidate: Candidate,
        kind: WorkKind,
        log: &mut OutcomeLog,
    ) -> Result<Option<Task>> {
        if let Need::Nothing = self.changes.need(&log.manifest, &candidate) {
            log.skip(&candidate.relative);
            return Ok(None);
        }
        let files = candidate.sidecars.iter().chain([&candidate.relative]);
        if self.changes.is_too_young(files.map(PathBuf::as_path)) {
            return log.leave_out(&candidate.relative, TOO_YOUNG).map(|()| None);
        }
        (log.observe)(Event::Planned(candidate.bytes))?;
        let runs_alone =
            candidate.bytes > SMALL_SCENE_PER_THREAD * self.changes.batch.threads as u64;
        Ok(Some(Task {
            candidate,
            kind,
            files: Vec::new(),
            runs_alone,
        }))
    }

    /// Fills packs in the order of the paths, so that files of one kind are compressed together.
    pub fn plan_packs(&mut self, log: &mut OutcomeLog) -> Result<Vec<Task>> {
        let mut paths = std::mem::take(&mut self.to_pack);
        paths.sort_unstable();
        paths.dedup();
        let mut tasks: Vec<Task> = Vec::new();
        let scratch_size = self.changes.batch.scratch_size;
        for path in paths.into_iter().filter(|path| !self.is_held(path)) {
            let bytes = self
                .changes
                .walk
                .file(&path)
                .map_or(0, |file| file.stamp.bytes);
            if self.changes.is_too_young([&*path]) {
                log.leave_out_unrecorded(&path, TOO_YOUNG)?;
                continue;
            }
            if self.changes.batch.is_dry_run {
                log.summary.packed += 1;
                (log.observe)(Event::WouldArchive(&path))?;
                continue;
            }
            (log.observe)(Event::Planned(bytes))?;
            let has_room = |task: &&mut Task| {
                task.candidate.bytes < FULL_PACK_LEN
                    && scratch_size.is_none_or(|size| task.candidate.bytes + bytes <= size / 2)
                    && task.files.len() < FULL_PACK_FILES
            };
            match tasks.last_mut().filter(has_room) {
                Some(task) => {
                    task.candidate.bytes += bytes;
                    task.files.push(path);
                }
                None => tasks.push(Task {
                    candidate: Candidate {
                        relative: path.to_path_buf(),
                        bytes,
                        ..Candidate::default()
                    },
                    kind: WorkKind::Pack {
                        locates_samples: true,
                    },
                    files: vec![path],
                    runs_alone: false,
                }),
            }
        }
        Ok(tasks)
    }
}
