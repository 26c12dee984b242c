//! The supervisor. It decides what needs doing, and alone changes the archive folder. A worker
//! process does the compressing.
//!
//! The scenes go first. Whatever no scene's archive then has is stored as it is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::changes::{ChangeDetector, Need};
use super::folders::record_folders;
use super::job::{Batch, Event, Summary, WarningKind};
use super::lock::{SceneLock, prepare};
use super::manifest::{Manifest, Status, StoredPath};
use super::messages::{Reply, WorkKind, WorkOrder};
use super::outcome_log::OutcomeLog;
use super::publish::mirror_folders;
use super::scan::{Candidate, scan};
use super::scrub::scrub;
use super::worker_process::{WorkerEvent, WorkerProcess};
use crate::base::{Error, InFile, Result, invalid};

/// A scene with fewer bytes for each thread has too few tiles to keep the threads busy alone.
const SMALL_SCENE_PER_THREAD: u64 = 24 << 20;

/// A source that waits for the worker.
struct Pending {
    candidate: Candidate,
    kind: WorkKind,
    /// It is large, or was running when the worker died.
    runs_alone: bool,
}

/// A source that the worker has been sent.
struct Running {
    task: Pending,
    lock: Option<SceneLock>,
    /// The time when the worker began on it.
    since: Option<Instant>,
}

/// The state of the supervisor during one run.
struct BatchRun<'a> {
    batch: &'a Batch<'a>,
    changes: ChangeDetector<'a>,
    log: OutcomeLog<'a>,
    waiting: VecDeque<Pending>,
    /// Declared before the scene locks, so that the worker is gone before its files are removed.
    worker: Option<WorkerProcess>,
    running: BTreeMap<usize, Running>,
    orders: usize,
    /// The files that are not scenes, or may be part of one.
    left_over: Vec<Candidate>,
    /// What the archives of a dry run would have.
    promised: HashSet<PathBuf>,
}

/// An error from `observe` stops the run.
pub fn run(batch: &Batch, observe: &mut dyn FnMut(Event) -> Result<()>) -> Result<Summary> {
    fs::read_dir(batch.source).in_file(batch.source)?;
    let source = batch.source.canonicalize().in_file(batch.source)?;
    if batch
        .store
        .canonicalize()
        .is_ok_and(|store| store == source)
    {
        return invalid("the archives need a folder of their own, which may be inside this one")
            .in_file(batch.source);
    }
    if !batch.is_dry_run {
        mirror_folders(batch, Path::new("")).in_output(batch.store)?;
        prepare(batch.store)?;
    }
    let mut batch_run = BatchRun {
        batch,
        changes: ChangeDetector {
            batch,
            stamps: HashMap::new(),
            unrepairable: HashSet::new(),
        },
        log: OutcomeLog {
            batch,
            manifest: Manifest::load(batch.store)?,
            summary: Summary::default(),
            observe,
            postponed: HashSet::new(),
        },
        waiting: VecDeque::new(),
        worker: None,
        running: BTreeMap::new(),
        orders: 0,
        left_over: Vec::new(),
        promised: HashSet::new(),
    };
    match batch_run.run() {
        Err(Error::Interrupted) => batch_run.log.summary.interrupted = true,
        result => result?,
    }
    Ok(std::mem::take(&mut batch_run.log.summary))
}

impl BatchRun<'_> {
    fn run(&mut self) -> Result<()> {
        if let Some(engine) = &self.batch.scrubber {
            self.changes.unrepairable = scrub(engine, &mut self.log)?;
            // Those failures are the archives', and say nothing of the sources.
            self.log.postponed.clear();
        }
        let candidates = self.survey()?;
        let covered = self.plan_scenes(candidates)?;
        let is_idle = self.waiting.is_empty();
        self.work()?;
        self.log.manifest.catch_up()?;
        let covered = if is_idle {
            covered
        } else {
            self.changes.covered(&self.log.manifest)
        };
        self.plan_other_files(&covered)?;
        self.work()
    }

    /// Scans the source, and deals with all that needs no worker.
    fn survey(&mut self) -> Result<Vec<Candidate>> {
        let batch = self.batch;
        let scan = scan(batch.source, batch.store, &batch.selector);
        for line in batch.selector.unused_patterns() {
            self.log
                .warn(Path::new(""), WarningKind::UnusedPattern, line)?;
        }
        if !batch.is_dry_run {
            record_folders(batch, &scan)?;
        }
        for (path, why) in &scan.passed_over {
            self.log.leave_out(path, why)?;
        }
        for (path, why) in &scan.unreadable {
            self.log.fail(
                path,
                format!("{}: {why}", batch.source.join(path).display()),
            )?;
        }
        let is_gone = |source: &PathBuf| {
            !scan.stamps.contains_key(source)
                && batch.selector.takes(source)
                && batch
                    .source
                    .join(source)
                    .try_exists()
                    .is_ok_and(|exists| !exists)
        };
        let recorded = self
            .log
            .manifest
            .archived
            .iter()
            .filter(|(_, record)| record.status != Status::SourceGone);
        for source in BTreeSet::from_iter(
            recorded
                .map(|(source, _)| source)
                .filter(|source| is_gone(source))
                .cloned(),
        ) {
            self.log.restate(&source, Status::SourceGone, |_| {})?;
        }
        self.log.manifest.catch_up()?;
        self.changes.stamps = scan.stamps;
        Ok(scan.candidates)
    }

    /// Returns the files that other files' archives have.
    fn plan_scenes(&mut self, candidates: Vec<Candidate>) -> Result<HashSet<PathBuf>> {
        let covered = self.changes.covered(&self.log.manifest);
        for candidate in candidates {
            let has_record = self.log.manifest.archived.contains_key(&candidate.relative);
            if candidate.is_sidecar || (!has_record && covered.contains(&candidate.relative)) {
                self.left_over.push(candidate);
                continue;
            }
            let stays_lossless = self.batch.selector.stays_lossless(&candidate.relative);
            self.enqueue(candidate, WorkKind::Scene { stays_lossless })?;
        }
        Ok(covered)
    }

    fn plan_other_files(&mut self, covered: &HashSet<PathBuf>) -> Result<()> {
        for candidate in std::mem::take(&mut self.left_over) {
            let relative = &candidate.relative;
            // A file that has an archive of its own keeps it up to date, whatever else has it too.
            let has_record = self.log.manifest.archived.contains_key(relative);
            let waits = candidate.is_sidecar
                && candidate
                    .owners
                    .iter()
                    .any(|owner| self.log.postponed.contains(owner));
            if (!has_record
                && (waits || covered.contains(relative) || self.promised.contains(relative)))
                || self.batch.source.join(relative).is_dir()
            {
                continue;
            }
            let is_undecided = |owner: &&PathBuf| {
                !has_record
                    && !self.batch.selector.is_in_shard(owner)
                    && !self.log.manifest.archived.contains_key(*owner)
            };
            let unless_in = candidate
                .owners
                .iter()
                .filter(is_undecided)
                .cloned()
                .map(StoredPath)
                .collect();
            self.enqueue(candidate, WorkKind::Store { unless_in })?;
        }
        Ok(())
    }

    fn enqueue(&mut self, candidate: Candidate, kind: WorkKind) -> Result<()> {
        if let Need::Nothing = self.changes.need(&self.log.manifest, &candidate) {
            self.log.skip(&candidate.relative);
            return Ok(());
        }
        if self.changes.is_too_young(&candidate) {
            return self.log.leave_out(
                &candidate.relative,
                "it is younger than --min-age, and may still be arriving",
            );
        }
        (self.log.observe)(Event::Planned(candidate.bytes))?;
        let runs_alone = candidate.bytes > SMALL_SCENE_PER_THREAD * self.batch.threads as u64;
        self.waiting.push_back(Pending {
            candidate,
            kind,
            runs_alone,
        });
        Ok(())
    }

    fn work(&mut self) -> Result<()> {
        // Small scenes first and together, so that a large one does not make them wait in between.
        self.waiting
            .make_contiguous()
            .sort_by_key(|task| task.runs_alone);
        let mut held_by_others = Vec::new();
        loop {
            (self.log.observe)(Event::Waiting)?;
            self.stop_what_hangs()?;
            while let Some(task) = self.next_task() {
                held_by_others.extend(self.start(task)?);
            }
            match self
                .worker
                .as_mut()
                .filter(|_| !self.running.is_empty())
                .map(WorkerProcess::listen)
            {
                Some(WorkerEvent::Reply(id, reply)) => self.receive(id, reply)?,
                Some(WorkerEvent::Died(how)) => self.recover(&how)?,
                Some(WorkerEvent::Nothing) => {}
                None if held_by_others.is_empty() => return Ok(()),
                // The other run may fail or be stopped, so its scenes are not done until they are
                // seen to be.
                None => {
                    std::thread::sleep(Duration::from_millis(100));
                    self.waiting.extend(held_by_others.drain(..));
                }
            }
        }
    }

    /// Returns the next source to send, if the worker has capacity. Each of its scenes has another
    /// waiting behind it, so that no thread idles while an archive is published.
    fn next_task(&mut self) -> Option<Pending> {
        let is_shared = !self.waiting.front()?.runs_alone
            && self
                .running
                .values()
                .all(|running| !running.task.runs_alone);
        let limit = if is_shared {
            2 * self.batch.parallel_scenes
        } else {
            1
        };
        (self.running.len() < limit).then(|| self.waiting.pop_front())?
    }

    /// Gives the task back if another run is working on it.
    fn start(&mut self, task: Pending) -> Result<Option<Pending>> {
        let batch = self.batch;
        let candidate = &task.candidate;
        let lock =
            match (!batch.is_dry_run).then(|| SceneLock::on(batch.store, &candidate.relative)) {
                Some(Ok(None)) => return Ok(Some(task)),
                Some(Err(error)) => {
                    return self
                        .log
                        .fail(&candidate.relative, error.to_string())
                        .map(|()| None);
                }
                lock => lock.transpose()?.flatten(),
            };
        self.log.manifest.catch_up()?;
        let Need::Work(known) = self.changes.need(&self.log.manifest, candidate) else {
            self.log.skip(&candidate.relative);
            return (self.log.observe)(Event::Advanced(candidate.bytes)).map(|()| None);
        };
        self.orders += 1;
        let sidecars = candidate.sidecars.iter().cloned().map(StoredPath);
        let order = WorkOrder {
            id: self.orders,
            relative: StoredPath(candidate.relative.clone()),
            companions: sidecars
                .chain(known.iter().map(|file| file.path.clone()))
                .collect(),
            partial: lock.as_ref().map(|lock| StoredPath(lock.partial())),
            has_machine_to_itself: task.runs_alone
                || (self.running.is_empty() && self.waiting.is_empty()),
            known,
            kind: task.kind.clone(),
        };
        let mut worker = self.worker.take().map_or_else(WorkerProcess::start, Ok)?;
        worker.send(&order);
        self.worker = Some(worker);
        self.running.insert(
            order.id,
            Running {
                task,
                lock,
                since: None,
            },
        );
        Ok(None)
    }

    /// Deals with a source that has crashed or stalled the worker.
    fn give_up(&mut self, task: Pending, why: &str) -> Result<()> {
        if self.batch.keeps_every_file && matches!(task.kind, WorkKind::Scene { .. }) {
            let kind = WorkKind::Bytes { why: why.into() };
            self.waiting.push_back(Pending { kind, ..task });
            return Ok(());
        }
        let relative = &task.candidate.relative;
        self.log.fail(
            relative,
            format!("{}: {why}", self.batch.source.join(relative).display()),
        )?;
        (self.log.observe)(Event::Advanced(task.candidate.bytes))
    }

    /// Ends the worker. A scene is blamed only if it ran alone, since another may have crashed it,
    /// or held a lock that it needed. The others get that chance first.
    fn restart(&mut self, why: &str) -> Result<()> {
        self.worker = None;
        let stopped = std::mem::take(&mut self.running);
        for Running { task, lock, .. } in stopped.into_values() {
            drop(lock);
            match task.runs_alone {
                true => self.give_up(task, why)?,
                false => self.waiting.push_back(Pending {
                    runs_alone: true,
                    ..task
                }),
            }
        }
        Ok(())
    }

    fn recover(&mut self, how: &str) -> Result<()> {
        self.restart(&format!(
            "the process that was compressing it ended ({how})"
        ))
    }

    fn stop_what_hangs(&mut self) -> Result<()> {
        let Some(timeout) = self.batch.timeout else {
            return Ok(());
        };
        let is_only_one = self.running.len() == 1;
        let mut has_hung = false;
        // The worker takes its orders in turn.
        for running in self.running.values_mut().take(self.batch.parallel_scenes) {
            let is_late = running.since.get_or_insert_with(Instant::now).elapsed() > timeout;
            running.task.runs_alone |= is_late && is_only_one;
            has_hung |= is_late;
        }
        if has_hung {
            self.restart(&format!(
                "it was not done within the --timeout of {}",
                humantime::format_duration(timeout)
            ))?;
        }
        Ok(())
    }

    fn receive(&mut self, id: usize, reply: Reply) -> Result<()> {
        if let (&Reply::Progress { done, total }, Some(running)) = (&reply, self.running.get(&id)) {
            return (self.log.observe)(Event::Progress {
                source: &running.task.candidate.relative,
                done,
                total,
            });
        }
        if let (Reply::Needs(files), Some(running)) = (&reply, self.running.get(&id)) {
            return self
                .log
                .check_needed(&running.task.candidate.relative, files);
        }
        let Some(Running { task, lock, .. }) = self.running.remove(&id) else {
            return Ok(());
        };
        if let Reply::Panicked(why) = reply {
            drop(lock);
            return self.give_up(task, &why);
        }
        let Pending {
            candidate, kind, ..
        } = task;
        let relative = &candidate.relative;
        let summary = &mut self.log.summary;
        match reply {
            Reply::Progress { .. }
            | Reply::Needs(_)
            | Reply::Panicked(_)
            | Reply::PartOfAnother => {}
            Reply::NotAScene => self.left_over.push(candidate.clone()),
            Reply::WouldCompress(files) => {
                *if let WorkKind::Store { .. } = kind {
                    &mut summary.stored
                } else {
                    &mut summary.compressed
                } += 1;
                self.promised.extend(files.into_iter().map(|file| file.0));
                (self.log.observe)(Event::WouldArchive(relative))?;
            }
            Reply::Failed(error) => {
                // Frees the disk for the manifest's line.
                drop(lock);
                self.log.fail(relative, error)?;
            }
            Reply::Unchanged(files) => self.log.confirm(relative, files)?,
            Reply::Compressed {
                archived,
                gpu_dispatches,
                broken,
            } => {
                summary.gpu_dispatches += gpu_dispatches;
                self.changes.unrepairable.remove(relative);
                let partial = lock.as_ref().map(SceneLock::partial).unwrap_or_default();
                self.log.publish(relative, &partial, *archived)?;
                if let Some(error) = broken {
                    self.log.fail(
                        relative,
                        format!("{error}; its bytes are stored as they are"),
                    )?;
                }
            }
        }
        (self.log.observe)(Event::Advanced(candidate.bytes))
    }
}
