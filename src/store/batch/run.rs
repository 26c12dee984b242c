//! The supervisor. It hands out the work, and alone changes the archive folder. A worker process does
//! the compressing.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::path::Path;
use std::time::{Duration, Instant};

use super::changes::{ChangeDetector, Need};
use super::fetching::{dry_reply, fetch_for, translate};
use super::job::{Batch, Event, Summary, WarningKind};
use super::messages::{NewPack, Reply, WorkKind, WorkOrder};
use super::night::Night;
use super::outcome_log::OutcomeLog;
use super::plan::{Planner, Task};
use super::publish::mirror_folders;
use super::scrub::{check_packs_made_anew, scrub};
use super::worker_process::{WorkerEvent, WorkerProcess};
use crate::base::{Error, InFile, Result, invalid};
use crate::storage::{at, check_folder, is_url, scratch};
use crate::store::fetch::Fetched;
use crate::store::folder::lock::{SceneLock, prepare};
use crate::store::folder::logs::mend_logs;
use crate::store::folder::manifest::{Manifest, StoredPath};
use crate::store::folder::probe::check_writable;
use crate::store::records::replace_missing_files;
use crate::store::snapshot::history::History;
use crate::store::tree::{Content, Tree};
use crate::store::walk::Walk;

/// Only a snapshot records packs. This is the most work on them that a kill can waste.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(600);

/// A task that the worker has been sent.
struct Running {
    task: Task,
    lock: Option<SceneLock>,
    /// The copies of its files, if they are in a bucket.
    fetched: Option<Fetched>,
    /// The time when the worker began on it.
    since: Option<Instant>,
}

/// The state of the supervisor during one run.
struct BatchRun<'a, 'b> {
    batch: &'a Batch<'a>,
    planner: Planner<'a>,
    night: Night,
    log: &'b mut OutcomeLog<'a>,
    waiting: VecDeque<Task>,
    /// Declared before the scene locks, so that the worker is gone before its files are removed.
    worker: Option<WorkerProcess>,
    running: BTreeMap<usize, Running>,
    orders: usize,
    /// When the oldest pack that no snapshot has was written.
    unrecorded_since: Option<Instant>,
}

/// An error from `observe` stops the run.
pub fn run<'a>(
    batch: &'a Batch<'a>,
    observe: &'a mut dyn FnMut(Event) -> Result<()>,
) -> Result<Summary> {
    // An empty prefix is all that is left of a source in a bucket, once its objects have been deleted.
    if !(is_url(batch.source) && at(batch.store).is_folder()?) {
        check_folder(batch.source)?;
    }
    let real = |folder: &Path| folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    if real(batch.store) == real(batch.source) {
        return invalid("the archives need a folder of their own, which may be inside this one")
            .in_file(batch.source);
    }
    let mut log = OutcomeLog {
        batch,
        manifest: Manifest::default(),
        summary: Summary::default(),
        observe,
        postponed: HashSet::new(),
    };
    match BatchRun::begin(&mut log).and_then(BatchRun::run) {
        Err(Error::Interrupted) => log.summary.interrupted = true,
        result => result?,
    }
    Ok(log.summary)
}

/// Reads the folder's records, and mends what an earlier run or the disk has done to them.
fn open_records(log: &mut OutcomeLog) -> Result<History> {
    let batch = log.batch;
    if !batch.is_dry_run {
        mirror_folders(batch, Path::new("")).in_output(batch.store)?;
    }
    // One listing then answers for every archive, which would each cost a request.
    if is_url(batch.store) {
        at(batch.store).files_below(&|_| false)?;
    }
    let history = History::list(batch.store)?;
    if !batch.is_dry_run {
        for path in [replace_missing_files(&history)?, mend_logs(&history)?].concat() {
            let warning = format!(
                "{} was damaged or missing, and is made again from the snapshots",
                path.display()
            );
            log.warn(Path::new(""), WarningKind::Damaged, warning)?;
        }
    }
    log.manifest = Manifest::load(&history)?;
    if !batch.is_dry_run {
        prepare(batch.store, &mut log.manifest)?;
    }
    Ok(history)
}

impl<'a, 'b> BatchRun<'a, 'b> {
    /// Scrubs the archives, walks the source, and finds out which of its files are archived.
    fn begin(log: &'b mut OutcomeLog<'a>) -> Result<Self> {
        let batch = log.batch;
        let history = open_records(log)?;
        let unrepairable = batch
            .scrubber
            .as_ref()
            .map(|engine| scrub(engine, log))
            .transpose()?;
        // Those failures are the archives', and say nothing of the sources.
        log.postponed.clear();

        let mut night = Night::new(history, log)?;
        let no_tree = Tree::default();
        let earlier = night
            .previous
            .as_ref()
            .map_or(&no_tree, |previous| &previous.tree);
        let go_on = &mut || (log.observe)(Event::Waiting);
        let mut changes = ChangeDetector {
            batch,
            walk: Walk::new([batch.source, batch.store], &batch.selector, earlier, go_on)?,
            unrepairable: unrepairable.unwrap_or_default(),
            dropped: HashSet::new(),
        };
        night.take_packs(&mut changes, true, go_on)?;
        if is_url(batch.source) && changes.walk.tree.0.len() == 1 {
            let warning = "no object has this prefix, so the source counts as empty";
            log.warn(Path::new(""), WarningKind::EmptySource, warning.into())?;
        }
        log.manifest.catch_up()?;
        night.take_archives(&mut changes, &log.manifest);
        Ok(Self {
            batch,
            planner: Planner::new(changes),
            night,
            log,
            waiting: VecDeque::new(),
            worker: None,
            running: BTreeMap::new(),
            orders: 0,
            unrecorded_since: None,
        })
    }

    fn run(mut self) -> Result<()> {
        let outcome = self.archive_all();
        self.worker = None;
        self.running.clear();
        if outcome.is_ok() && !self.batch.is_dry_run {
            check_packs_made_anew(&self.planner.changes.unrepairable, self.log)?;
            self.record_night(true)?;
        } else if self.unrecorded_since.is_some() {
            self.record_night(false)?;
        }
        outcome
    }

    fn archive_all(&mut self) -> Result<()> {
        let steps = [
            Planner::plan_search_for_stacks,
            Planner::plan_stacks,
            Planner::plan_scenes,
            Planner::plan_other_files,
            Planner::plan_dropped,
            Planner::plan_other_files,
            Planner::plan_packs,
        ];
        for plan in steps {
            self.waiting = plan(&mut self.planner, self.log)?.into();
            if !self.waiting.is_empty() {
                self.work()?;
                self.log.manifest.catch_up()?;
            }
            self.night
                .take_archives(&mut self.planner.changes, &self.log.manifest);
        }
        Ok(())
    }

    /// A snapshot that cannot be written fails the run, whose summary still tells what it has done.
    fn record_night(&mut self, has_finished: bool) -> Result<()> {
        self.unrecorded_since = None;
        match self
            .night
            .record(&mut self.planner.changes, self.log, has_finished)
        {
            Err(error) => self.log.fail(
                Path::new(""),
                format!("{error}; this night has no snapshot"),
            ),
            Ok(()) => Ok(()),
        }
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
                (self.log.observe)(Event::Waiting)?;
                held_by_others.extend(self.start(task)?);
            }
            match self
                .worker
                .as_mut()
                .filter(|_| !self.running.is_empty())
                .map(WorkerProcess::listen)
            {
                Some(WorkerEvent::Reply(id, reply)) => {
                    // The time of an upload does not count against the scenes whose replies wait behind it.
                    let started = Instant::now();
                    self.receive(id, reply)?;
                    let waiting = self
                        .running
                        .values_mut()
                        .filter_map(|running| running.since.as_mut());
                    waiting.for_each(|since| *since += started.elapsed());
                }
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
    fn next_task(&mut self) -> Option<Task> {
        let is_shared = !self.waiting.front()?.runs_alone
            && !is_url(self.batch.source)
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
    fn start(&mut self, task: Task) -> Result<Option<Task>> {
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
        let need = match task.kind {
            WorkKind::Pack { .. } | WorkKind::FindStacks => Need::Work(Vec::new()),
            _ => self.planner.changes.need(&self.log.manifest, candidate),
        };
        let Need::Work(known) = need else {
            self.log.skip(&candidate.relative);
            return (self.log.observe)(Event::Advanced(candidate.bytes)).map(|()| None);
        };
        if self.orders == 0 && is_url(batch.store) && !batch.is_dry_run {
            check_writable(batch.store, batch.selector.shard().1 > 1)?;
        }
        self.orders += 1;
        let sidecars = candidate.sidecars.iter().cloned().map(StoredPath);
        let packed = task.files.iter().map(|file| StoredPath(file.to_path_buf()));
        let order = WorkOrder {
            id: self.orders,
            relative: StoredPath(candidate.relative.clone()),
            companions: sidecars
                .chain(packed)
                .chain(known.iter().map(|file| file.path.clone()))
                .collect(),
            may_be_packed: !self.log.manifest.archived.contains_key(&candidate.relative)
                && !matches!(task.kind, WorkKind::Stack { .. }),
            partial: lock.as_ref().map(|lock| StoredPath(lock.partial())),
            has_machine_to_itself: task.runs_alone
                || is_url(batch.source)
                || (self.running.is_empty() && self.waiting.is_empty()),
            known,
            kind: task.kind.clone(),
        };
        let running = Running {
            task,
            lock,
            fetched: None,
            since: None,
        };
        self.send(order, running).map(|()| None)
    }

    /// Hands an order to the worker, having fetched its files if they are in a bucket.
    fn send(&mut self, order: WorkOrder, mut running: Running) -> Result<()> {
        let batch = self.batch;
        let id = order.id;
        if is_url(batch.source) {
            let reply = match (!batch.is_dry_run).then(|| fetch_for(batch, &order)) {
                None => Some(dry_reply(order.clone())),
                Some(Err(Error::Interrupted)) => return Err(Error::Interrupted),
                Some(Err(error)) => Some(Reply::Failed(error.to_string())),
                Some(Ok(fetched)) => {
                    running.fetched = Some(fetched);
                    None
                }
            };
            if let Some(reply) = reply {
                self.running.insert(id, running);
                return self.receive(id, reply);
            }
        }
        let start = || match is_url(batch.source) || is_url(batch.store) {
            true => WorkerProcess::start(&scratch::own_folder()?),
            false => WorkerProcess::start(Path::new("")),
        };
        let mut worker = self.worker.take().map_or_else(start, Ok)?;
        worker.send(&order);
        self.worker = Some(worker);
        self.running.insert(id, running);
        Ok(())
    }

    /// Deals with a source that has crashed or stalled the worker.
    fn give_up(&mut self, task: Task, why: &str) -> Result<()> {
        let as_bytes = match task.kind {
            // The files are then tried as scenes, which shows the one that is at fault.
            WorkKind::FindStacks | WorkKind::Stack { .. } => return self.do_without_stack(&task),
            WorkKind::Store {
                ref unless_in,
                opens_bundle: true,
            } => Some(WorkKind::Store {
                unless_in: unless_in.clone(),
                opens_bundle: false,
            }),
            WorkKind::Scene { .. } if self.batch.keeps_every_file => {
                Some(WorkKind::Bytes { why: why.into() })
            }
            WorkKind::Pack {
                locates_samples: true,
            } => Some(WorkKind::Pack {
                locates_samples: false,
            }),
            _ => None,
        };
        if let Some(kind) = as_bytes {
            self.waiting.push_back(Task { kind, ..task });
            return Ok(());
        }
        let path = self.batch.source.join(&task.candidate.relative);
        self.fail(&task, format!("{}: {why}", path.display()))?;
        (self.log.observe)(Event::Advanced(task.candidate.bytes))
    }

    fn do_without_stack(&mut self, task: &Task) -> Result<()> {
        if let WorkKind::Stack { .. } = task.kind {
            self.planner.give_up_stack(&task.candidate);
        }
        (self.log.observe)(Event::Advanced(task.candidate.bytes))
    }

    fn fail(&mut self, task: &Task, mut error: String) -> Result<()> {
        if task.files.len() > 1 {
            error += &format!(
                "; none of the {} files of its pack is archived",
                task.files.len()
            );
        }
        self.log.fail(&task.candidate.relative, error)
    }

    /// Names a new pack, and notes its files in the tree.
    fn take_pack(&mut self, task: &Task, partial: &Path, new: NewPack) -> Result<()> {
        for (file, error) in &new.failures {
            self.log.fail(&file.0, error.clone())?;
        }
        if new.files.is_empty() {
            return Ok(());
        }
        let pack = match self.log.publish_pack(partial, &new) {
            Ok(pack) => pack,
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => return self.fail(task, error.to_string()),
        };
        for file in &new.files {
            if let Some(entry) = self.planner.changes.walk.tree.get_mut(&file.path.0) {
                entry.stamp = file.stamp;
                entry.mode = file.mode.unwrap_or(entry.mode);
                entry.content = Content::Archived(pack.clone(), file.sha256);
            }
        }
        if self
            .unrecorded_since
            .get_or_insert_with(Instant::now)
            .elapsed()
            > CHECKPOINT_EVERY
        {
            self.record_night(false)?;
        }
        (self.log.observe)(Event::Packed(&pack, new.files.len()))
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
                false => self.waiting.push_back(Task {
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

    fn receive(&mut self, id: usize, mut reply: Reply) -> Result<()> {
        if let Some(Running {
            fetched: Some(fetched),
            ..
        }) = self.running.get(&id)
        {
            translate(self.batch, fetched, &mut reply);
        }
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
        let Task {
            candidate, kind, ..
        } = &task;
        let relative = &candidate.relative;
        let summary = &mut self.log.summary;
        match reply {
            Reply::Progress { .. }
            | Reply::Needs(_)
            | Reply::Panicked(_)
            | Reply::PartOfAnother => {}
            Reply::TooSmall if matches!(kind, WorkKind::Store { .. }) => {
                self.planner.to_pack.push(relative.as_path().into())
            }
            Reply::NotAScene | Reply::TooSmall => self.planner.left_over.push(candidate.clone()),
            Reply::Stacks(stacks) => {
                let paths = |stack: Vec<StoredPath>| stack.into_iter().map(|band| band.0).collect();
                self.planner.stacks.extend(stacks.into_iter().map(paths));
            }
            Reply::Failed(_) if matches!(kind, WorkKind::FindStacks | WorkKind::Stack { .. }) => {
                return self.do_without_stack(&task);
            }
            Reply::Packed(new) => {
                let partial = lock.as_ref().map(SceneLock::partial).unwrap_or_default();
                self.take_pack(&task, &partial, *new)?
            }
            Reply::WouldCompress(files) => {
                *if let WorkKind::Store { .. } = kind {
                    &mut summary.stored
                } else {
                    &mut summary.compressed
                } += 1;
                self.planner
                    .promised
                    .extend(files.into_iter().map(|file| file.0));
                (self.log.observe)(Event::WouldArchive(relative))?;
            }
            Reply::Failed(error) => {
                // Frees the disk for the manifest's line.
                drop(lock);
                self.fail(&task, error)?;
            }
            Reply::Unchanged(files) => self.log.confirm(relative, files)?,
            Reply::Compressed {
                archived,
                gpu_dispatches,
                broken,
            } => {
                summary.gpu_dispatches += gpu_dispatches;
                if let Some(lock) = &lock
                    && let Some(name) = self.log.publish(relative, lock, *archived)?
                {
                    self.planner.changes.unrepairable.remove(&name);
                }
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
