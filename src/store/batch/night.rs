//! Ends a night with its snapshot.
//!
//! Every shard walks the whole tree, so any of them can write the night's snapshot. One that finds
//! work left while others have yet to finish writes a provisional one. It has what only that
//! shard knows: its packs, and that it is done. Each shard takes in the provisional snapshots that it
//! finds, and lists the folder again after writing its own. So the last to write has seen them all, and
//! no lock is needed.

use std::collections::HashSet;
use std::path::Path;

use super::changes::ChangeDetector;
use super::job::WarningKind;
use super::outcome_log::OutcomeLog;
use super::scan::scan;
use crate::base::{Error, Result};
use crate::storage::at;
use crate::store::folder::lock::partial_snapshot;
use crate::store::folder::logs::{LOGS, Log};
use crate::store::folder::manifest::Manifest;
use crate::store::snapshot::file::Shards;
use crate::store::snapshot::history::{History, Snapshot, SnapshotName};
use crate::store::snapshot::write::NewSnapshot;
use crate::store::tree::{Entry, Tree};

/// What a run knows of the folder's snapshots.
pub struct Night {
    pub history: History,
    /// The latest snapshot that is not provisional and can be read.
    pub previous: Option<Snapshot>,
    /// The provisional snapshots that have been taken in, with the shards that each knows of.
    provisional: Vec<(SnapshotName, Shards)>,
    /// How much of the manifest the files' archives were taken from.
    taken: Option<u64>,
}

/// Whether a shard that has not finished is going to replace an archive, as it does for other settings.
fn has_archives_to_redo(changes: &ChangeDetector, manifest: &Manifest, shards: &Shards) -> bool {
    let selector = &changes.batch.selector;
    let is_awaited = |path: &Path| {
        manifest.archived.contains_key(path)
            && !shards.finished.contains(&selector.shard_of(path))
            && selector.takes_any(&[path])
    };
    let awaited = scan(changes.batch, &changes.walk, manifest, &is_awaited).candidates;
    awaited
        .iter()
        .any(|candidate| changes.need(manifest, candidate).is_work())
}

impl Night {
    pub fn new(history: History, log: &mut OutcomeLog) -> Result<Self> {
        let (previous, damage) = history.load_latest(history.settled())?;
        for error in damage {
            log.warn(
                Path::new(""),
                WarningKind::Damaged,
                format!("{error}; this night does without that snapshot"),
            )?;
        }
        Ok(Self {
            history,
            previous,
            provisional: Vec::new(),
            taken: None,
        })
    }

    fn last_number(&self) -> u64 {
        self.history
            .settled()
            .next_back()
            .map_or(0, |name| name.number)
    }

    /// Loads a provisional snapshot. Another run may have removed it, having taken it in.
    fn load_provisional(&self, name: &SnapshotName) -> Result<Option<Snapshot>> {
        match self.history.load(name) {
            Err(error) if matches!(error.cause(), Error::Damaged(_)) => Ok(None),
            loaded => loaded.map(Some),
        }
    }

    /// Gives the source's files the packs that the snapshots have them in. Each is read only once.
    pub fn take_packs(
        &mut self,
        changes: &mut ChangeDetector,
        has_new_previous: bool,
        go_on: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        if let Some(previous) = self.previous.as_ref().filter(|_| has_new_previous) {
            changes.take_packs(&previous.tree, go_on)?;
        }
        // One with the last number is from a shard that finished at the same time as the last.
        let last_number = self.last_number();
        let is_recent = |name: &SnapshotName| name.is_provisional && name.number >= last_number;
        self.provisional
            .retain(|(name, _)| is_recent(name) && self.history.names.contains(name));
        for name in self.history.names.iter().filter(|name| is_recent(name)) {
            if !self.provisional.iter().any(|(taken, _)| taken == name)
                && let Some(snapshot) = self.load_provisional(name)?
            {
                changes.take_packs(&snapshot.tree, go_on)?;
                self.provisional
                    .push((name.clone(), snapshot.head.shards.unwrap_or_default()));
            }
        }
        Ok(())
    }

    /// Returns the shards that have finished this night, apart from this run.
    fn other_shards(&self, count: u64) -> Shards {
        let tonight = self
            .provisional
            .iter()
            .filter(|(name, shards)| name.number > self.last_number() && shards.count == count);
        let finished = tonight
            .flat_map(|(_, shards)| &shards.finished)
            .copied()
            .collect();
        Shards { count, finished }
    }

    /// Gives the source's files the archives that the manifest has for them.
    pub fn take_archives(&mut self, changes: &mut ChangeDetector, manifest: &Manifest) {
        let position = Some(manifest.position());
        if self.taken != position {
            changes.take_archives(manifest);
            self.taken = position;
        }
    }

    /// Lists the snapshots again, and takes in what other runs have written.
    fn catch_up(&mut self, changes: &mut ChangeDetector, log: &mut OutcomeLog) -> Result<()> {
        let history = History::list(log.batch.store)?;
        let has_new_previous = !history.settled().eq(self.history.settled());
        if has_new_previous {
            self.previous = None;
            self.previous = history.load_latest(history.settled())?.0;
        }
        self.history = history;
        // This may be the last step of an interrupted run, so a signal does not stop it.
        self.take_packs(changes, has_new_previous, &mut || Ok(()))?;
        log.manifest.catch_up()?;
        self.take_archives(changes, &log.manifest);
        Ok(())
    }

    /// Chooses the paths for the snapshot: those that the patterns take, and any other that is archived.
    fn entries<'a>(&self, changes: &'a ChangeDetector) -> Vec<&'a Entry> {
        let ChangeDetector { batch, walk, .. } = changes;
        let was_folder = |entry: &Entry| {
            let earlier = self
                .previous
                .as_ref()
                .and_then(|previous| previous.tree.get(&entry.path));
            entry.is_folder() && earlier.is_some_and(Entry::is_folder)
        };
        let mut entries: Vec<&Entry> = Vec::new();
        // From the end, so that a folder is met just after what is in it.
        for entry in walk.tree.0.iter().rev() {
            if entry.archive().is_some()
                || walk.is_selected(&entry.path, &batch.selector)
                || entries
                    .last()
                    .is_some_and(|next| next.path.starts_with(&entry.path))
                || was_folder(entry)
            {
                entries.push(entry);
            }
        }
        entries.reverse();
        entries
    }

    /// Whether a provisional snapshot has no file that these entries lack.
    fn is_redundant(&self, name: &SnapshotName, entries: &[&Entry]) -> Result<bool> {
        let is_kept = |file: &Entry| {
            let found = entries.binary_search_by(|entry| entry.path.cmp(&file.path));
            file.sha256().is_none()
                || found.is_ok_and(|index| entries[index].sha256() == file.sha256())
        };
        Ok(self
            .load_provisional(name)?
            .is_some_and(|snapshot| snapshot.tree.0.iter().all(is_kept)))
    }

    /// Returns the snapshot that already says all that a new one would, if there is one.
    fn equal_snapshot(
        &self,
        new: &NewSnapshot,
        redundant: &HashSet<String>,
    ) -> Result<Option<SnapshotName>> {
        let has_entries = |tree: &Tree| tree.0.iter().eq(new.entries.iter().copied());
        let mut staying = self
            .history
            .names
            .iter()
            .filter(|name| !redundant.contains(&name.id));
        if let Some(previous) = &self.previous
            && staying.next_back() == Some(&previous.name)
            && has_entries(&previous.tree)
        {
            let mut logs = LOGS
                .iter()
                .map(|name| Log::new(&self.history, name).is_sound());
            return Ok(logs
                .try_fold(true, |all, own| own.map(|own| all && own))?
                .then(|| previous.name.clone()));
        }
        let latest = self.history.names.last().filter(|name| name.is_provisional);
        let latest = latest
            .map(|name| self.load_provisional(name))
            .transpose()?
            .flatten();
        Ok(latest
            .filter(|latest| latest.head.shards == new.shards && has_entries(&latest.tree))
            .map(|latest| latest.name))
    }

    /// Records the tree as it now stands, unless the latest snapshot has it. Unless this run
    /// `has_finished`, the snapshot only keeps its packs for the next one.
    pub fn record(
        &mut self,
        changes: &mut ChangeDetector,
        log: &mut OutcomeLog,
        has_finished: bool,
    ) -> Result<()> {
        let store = log.batch.store;
        let (own, count) = log.batch.selector.shard();
        loop {
            self.catch_up(changes, log)?;
            let entries = &self.entries(changes);
            let mut shards = self.other_shards(count);
            shards.finished.extend(has_finished.then_some(own));
            let is_waiting = (shards.finished.len() as u64) < count
                && (entries.iter().any(|entry| entry.is_unarchived())
                    || has_archives_to_redo(changes, &log.manifest, &shards));
            let mut new = NewSnapshot {
                history: &self.history,
                previous: self.previous.as_ref(),
                entries,
                shards: is_waiting.then_some(shards),
                logs: Vec::new(),
            };
            let mut redundant = HashSet::new();
            for (name, _) in &self.provisional {
                redundant.extend(self.is_redundant(name, entries)?.then(|| name.id.clone()));
            }
            if !is_waiting {
                log.manifest.merge_segments();
            }
            let name = match self.equal_snapshot(&new, &redundant)? {
                Some(name) => name,
                None => {
                    let logs = LOGS
                        .iter()
                        .filter(|_| !is_waiting)
                        .map(|name| Log::new(&self.history, name).next_part());
                    new.logs = logs.collect::<Result<_>>()?;
                    new.write(&partial_snapshot(store)?)?
                }
            };
            for (old, _) in self
                .provisional
                .iter()
                .filter(|(old, _)| *old != name && redundant.contains(&old.id))
            {
                // One that cannot be removed only stays in the list of snapshots.
                at(store).remove(&[self.history.path_of(old)]).ok();
            }
            let is_seen =
                |other: &SnapshotName| *other == name || self.history.names.contains(other);
            let is_last = History::list(store)?.names.iter().all(is_seen);
            log.summary.snapshot = Some(name.id);
            if is_last {
                return Ok(());
            }
        }
    }
}
