//! The supervisor. It decides what needs doing, and alone changes the archive folder. A worker
//! process does the compressing.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::crew::{Crew, News};
use super::folder::{self, Claim};
use super::job::{Batch, Event, Failure, Summary};
use super::manifest::{Archived, Manifest, Record, SourceFile, Stamp, Status, StoredPath};
use super::messages::{Order, Reply};
use super::scan::{self, Candidate};
use crate::api::plumbing::{InFile, invalid};
use crate::api::{Error, Result};

/// A scene with fewer bytes for each thread has too few tiles to keep the threads busy alone.
const SMALL_SCENE_PER_THREAD: u64 = 24 << 20;

enum Need {
    Nothing,
    /// With the files that the archive was made from, if the same bytes would make it current.
    Work(Vec<SourceFile>),
}

struct Pending {
    candidate: Candidate,
    /// It is large, or was running when the worker died.
    runs_alone: bool,
}

struct Night<'a> {
    batch: &'a Batch<'a>,
    manifest: Manifest,
    summary: Summary,
    observe: &'a mut dyn FnMut(Event) -> Result<()>,
    waiting: VecDeque<Pending>,
    /// Declared before the claims, so that the worker is gone before its files are removed.
    crew: Option<Crew>,
    running: BTreeMap<usize, (Pending, Option<Claim>)>,
    orders: usize,
}

/// An error from `observe` stops the run.
pub fn run(batch: &Batch, observe: &mut dyn FnMut(Event) -> Result<()>) -> Result<Summary> {
    std::fs::read_dir(batch.source).in_file(batch.source)?;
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
        folder::prepare(batch.store)?;
    }
    let mut night = Night {
        batch,
        manifest: Manifest::load(batch.store)?,
        summary: Summary::default(),
        observe,
        waiting: VecDeque::new(),
        crew: None,
        running: BTreeMap::new(),
        orders: 0,
    };
    match night.plan().and_then(|()| night.work()) {
        Err(Error::Interrupted) => night.summary.interrupted = true,
        result => result?,
    }
    Ok(std::mem::take(&mut night.summary))
}

impl Night<'_> {
    /// Decides from sizes and times alone.
    fn need(&self, candidate: &Candidate) -> Need {
        let known = self
            .manifest
            .archived
            .get(&candidate.relative)
            .and_then(|record| Some((record, record.archived.as_ref()?)));
        let Some((record, archived)) = known else {
            return Need::Work(Vec::new());
        };
        let is_there = self
            .batch
            .archive_of(&candidate.relative)
            .metadata()
            .is_ok_and(|found| found.len() == archived.archive_bytes);
        if !is_there || self.batch.wants_other_settings(record) {
            return Need::Work(Vec::new());
        }
        let files = &archived.source_files;
        let is_untouched = files.iter().all(|file| {
            Stamp::of(&self.batch.source.join(&file.path.0)).is_ok_and(|stamp| stamp == file.stamp)
        });
        if is_untouched
            && candidate
                .sidecars
                .iter()
                .all(|sidecar| files.iter().any(|file| file.path.0 == *sidecar))
        {
            Need::Nothing
        } else {
            Need::Work(files.clone())
        }
    }

    fn plan(&mut self) -> Result<()> {
        let scan = scan::scan(self.batch.source, self.batch.store, &self.batch.filter);
        for (path, why) in &scan.passed_over {
            self.summary.ignored += 1;
            (self.observe)(Event::Ignored(&path.0, why))?;
        }
        for (path, why) in scan.unreadable {
            self.fail(
                &path.0,
                format!("{}: {why}", self.batch.source.join(&path.0).display()),
            )?;
        }
        for candidate in scan.candidates {
            match self.need(&candidate) {
                Need::Nothing => self.summary.skipped += 1,
                Need::Work(_) => self.waiting.push_back(Pending {
                    runs_alone: candidate.bytes
                        > SMALL_SCENE_PER_THREAD * self.batch.threads as u64,
                    candidate,
                }),
            }
        }
        // Small scenes first and together, so that a large one does not make them wait in between.
        self.waiting
            .make_contiguous()
            .sort_by_key(|task| task.runs_alone);
        (self.observe)(Event::Planned(
            self.waiting.iter().map(|task| task.candidate.bytes).sum(),
        ))
    }

    fn work(&mut self) -> Result<()> {
        let mut held_by_others = Vec::new();
        loop {
            (self.observe)(Event::Waiting)?;
            while let Some(task) = self.next_task() {
                held_by_others.extend(self.start(task)?);
            }
            match self
                .crew
                .as_mut()
                .filter(|_| !self.running.is_empty())
                .map(Crew::listen)
            {
                Some(News::Reply(id, reply)) => self.receive(id, reply)?,
                Some(News::Died(how)) => self.recover(&how)?,
                Some(News::Nothing) => {}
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

    /// Each lane has a scene in hand and one waiting, so that it need not idle while the last is
    /// published.
    fn next_task(&mut self) -> Option<Pending> {
        let is_shared = !self.waiting.front()?.runs_alone
            && self.running.values().all(|(task, _)| !task.runs_alone);
        (self.running.len() < if is_shared { 2 * self.batch.lanes } else { 1 })
            .then(|| self.waiting.pop_front())?
    }

    /// Gives the task back if another run is working on it.
    fn start(&mut self, task: Pending) -> Result<Option<Pending>> {
        let batch = self.batch;
        let candidate = &task.candidate;
        let claim = match (!batch.is_dry_run).then(|| Claim::on(batch.store, &candidate.relative)) {
            Some(Ok(None)) => return Ok(Some(task)),
            Some(Err(error)) => {
                return self
                    .fail(&candidate.relative, error.to_string())
                    .map(|()| None);
            }
            claim => claim.transpose()?.flatten(),
        };
        self.manifest.catch_up()?;
        let Need::Work(known) = self.need(candidate) else {
            self.summary.skipped += 1;
            return (self.observe)(Event::Advanced(candidate.bytes)).map(|()| None);
        };
        self.orders += 1;
        let order = Order {
            id: self.orders,
            relative: StoredPath(candidate.relative.clone()),
            companions: candidate
                .sidecars
                .iter()
                .cloned()
                .map(StoredPath)
                .chain(known.iter().map(|file| file.path.clone()))
                .collect(),
            partial: claim.as_ref().map(|claim| StoredPath(claim.partial())),
            has_machine_to_itself: task.runs_alone
                || (self.running.is_empty() && self.waiting.is_empty()),
            known,
        };
        let mut crew = self.crew.take().map_or_else(Crew::start, Ok)?;
        crew.send(&order);
        self.crew = Some(crew);
        self.running.insert(order.id, (task, claim));
        Ok(None)
    }

    /// A scene is blamed for a crash only if it ran alone; the others get that chance first.
    fn recover(&mut self, how: &str) -> Result<()> {
        self.crew = None;
        for (task, claim) in std::mem::take(&mut self.running).into_values() {
            drop(claim);
            if task.runs_alone {
                let path = self.batch.source.join(&task.candidate.relative);
                self.fail(
                    &task.candidate.relative,
                    format!(
                        "{}: the process that was compressing it ended ({how})",
                        path.display()
                    ),
                )?;
                (self.observe)(Event::Advanced(task.candidate.bytes))?;
            } else {
                self.waiting.push_back(Pending {
                    runs_alone: true,
                    ..task
                });
            }
        }
        Ok(())
    }

    fn receive(&mut self, id: usize, reply: Reply) -> Result<()> {
        if let (Reply::Progress { done, total }, Some((task, _))) = (&reply, self.running.get(&id))
        {
            return (self.observe)(Event::Progress {
                source: &task.candidate.relative,
                done: *done,
                total: *total,
            });
        }
        let Some((Pending { candidate, .. }, claim)) = self.running.remove(&id) else {
            return Ok(());
        };
        let relative = &candidate.relative;
        match reply {
            Reply::Progress { .. } => {}
            Reply::NotARaster => {
                self.summary.ignored += 1;
                (self.observe)(Event::Ignored(relative, "not a raster"))?;
            }
            Reply::WouldCompress => {
                self.summary.compressed += 1;
                (self.observe)(Event::WouldCompress(relative))?;
            }
            Reply::Failed(error) => {
                // Frees the disk for the manifest's line.
                drop(claim);
                self.fail(relative, error)?;
            }
            Reply::Unchanged(source_files) => {
                let mut record = Record {
                    status: Status::Unchanged,
                    time: now(),
                    ..self.manifest.archived[relative].clone()
                };
                record
                    .archived
                    .iter_mut()
                    .for_each(|archived| archived.source_files.clone_from(&source_files));
                self.summary.skipped += 1;
                self.record(&record)?;
            }
            Reply::Compressed {
                archived,
                gpu_dispatches,
            } => {
                self.summary.gpu_dispatches += gpu_dispatches;
                let partial = claim.as_ref().map(Claim::partial).unwrap_or_default();
                self.publish(relative, &partial, *archived)?;
            }
        }
        (self.observe)(Event::Advanced(candidate.bytes))
    }

    fn publish(&mut self, relative: &Path, partial: &Path, mut archived: Archived) -> Result<()> {
        let backup =
            match folder::publish(partial, &self.batch.archive_of(relative), self.batch.force) {
                Ok(backup) => backup,
                Err(error) => return self.fail(relative, error.to_string()),
            };
        archived.backup = backup.map(|backup| {
            StoredPath(
                backup
                    .strip_prefix(self.batch.store)
                    .unwrap_or(&backup)
                    .to_owned(),
            )
        });
        self.summary.compressed += 1;
        self.summary.inexact +=
            u64::from(self.batch.fidelity.is_lossless() && archived.byte_exact == Some(false));
        self.summary.samples += archived.samples;
        self.summary.source_bytes += archived.source_bytes;
        self.summary.archive_bytes += archived.archive_bytes;
        self.record(&Record {
            status: Status::Compressed,
            archived: Some(archived),
            ..self.blank_record(relative)
        })
    }

    fn blank_record(&self, relative: &Path) -> Record {
        Record {
            source: StoredPath(relative.to_owned()),
            time: now(),
            settings: self.batch.settings.clone(),
            ..Record::default()
        }
    }

    fn fail(&mut self, relative: &Path, error: String) -> Result<()> {
        self.summary.failed += 1;
        self.summary.failures.push(Failure {
            source: StoredPath(relative.to_owned()),
            error: error.clone(),
        });
        let record = Record {
            error: Some(error),
            ..self.blank_record(relative)
        };
        // On a full disk the summary and the exit status still tell of the failure.
        if !self.batch.is_dry_run {
            self.manifest.append(&record).ok();
        }
        (self.observe)(Event::Recorded(&record))
    }

    fn record(&mut self, record: &Record) -> Result<()> {
        self.manifest.append(record)?;
        (self.observe)(Event::Recorded(record))
    }
}

fn now() -> String {
    humantime::format_rfc3339_seconds(SystemTime::now()).to_string()
}
