//! Checks and mends a folder's own records: its snapshots and its logs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::folder::logs::{LOGS, Log};
use super::folder::manifest::{Record, Status};
use super::folder::top::ArchiveFolder;
use super::repair::mend_file;
use super::snapshot::file::SnapshotFile;
use super::snapshot::history::{History, SnapshotName};
use crate::api::{Engine, Parity};
use crate::base::{Advise, InFile, Result, damaged, intact};
use crate::formats::open_damaged;

/// A record's path, with what came of checking or mending it.
pub type RecordOutcome<T> = (PathBuf, Result<T>);

const GIVE_UP: &str =
    "put it back from another copy, or remove it and give it up with `hsc repair --force`";

/// Fails unless every byte of a snapshot's file is as it was written.
pub fn check_snapshot(path: &Path) -> Result<()> {
    let input = open_damaged(path)?;
    match Parity::check(&*input)? {
        Some(parity) if parity.is_intact() => SnapshotFile::open(path)?.read_logs().map(drop),
        Some(parity) if parity.is_repairable() => {
            Err(damaged("this snapshot does not agree with its parity"))
                .advise("`hsc repair` mends it")
        }
        _ => Err(damaged(
            "more of this snapshot is lost than its parity can mend",
        ))
        .advise(GIVE_UP),
    }
    .in_file(path)
}

/// Lists the snapshots that others refer to, but that are neither there nor given up.
pub fn missing_snapshots(folder: &ArchiveFolder) -> Result<Vec<SnapshotName>> {
    let history = &folder.history;
    let heads = history
        .names
        .iter()
        .filter_map(|name| history.open(name).ok());
    let mut wanted: BTreeSet<String> = heads
        .flat_map(|file| [file.head.base, file.head.previous])
        .flatten()
        .collect();
    for name in history.settled() {
        wanted.remove(&name.id);
    }
    let manifest = folder.manifest()?;
    wanted.retain(|id| !manifest.is_lost(Path::new(""), id));
    wanted
        .iter()
        .map(|id| SnapshotName::referred_to(id).in_file(&history.folder))
        .collect()
}

pub fn missing_snapshot<T>(history: &History, name: &SnapshotName) -> RecordOutcome<T> {
    let path = history.path_of(name);
    let error = Err(damaged("this snapshot is missing"))
        .advise(GIVE_UP)
        .in_file(&path);
    (path, error)
}

/// Checks the files that one snapshot is read from.
pub fn check_chain(history: &History, name: &SnapshotName) -> Result<Vec<RecordOutcome<()>>> {
    let chain = history.chain(name)?.into_iter();
    Ok(chain
        .map(|(_, file)| (file.path.clone(), check_snapshot(&file.path)))
        .collect())
}

/// Checks every snapshot and log.
pub fn check_records(folder: &ArchiveFolder) -> Result<Vec<RecordOutcome<()>>> {
    let history = &folder.history;
    let paths = history.names.iter().map(|name| history.path_of(name));
    let mut outcomes = Vec::from_iter(paths.map(|path| (path.clone(), check_snapshot(&path))));
    outcomes.extend(
        missing_snapshots(folder)?
            .iter()
            .map(|name| missing_snapshot(history, name)),
    );
    for log in LOGS.map(|name| Log::new(history, name)) {
        let outcome = intact(
            log.is_sound()?,
            "this log has lost or changed lines that the snapshots have",
        );
        let outcome = outcome
            .advise("`hsc repair` makes it again")
            .in_file(&log.path);
        outcomes.extend((log.recorded.end > 0).then_some((log.path, outcome)));
    }
    Ok(outcomes)
}

/// Mends a snapshot's file. Returns whether it needed mending.
pub fn mend_snapshot(engine: &Engine, path: &Path) -> Result<bool> {
    mend_file(engine, path, &check_snapshot, GIVE_UP)
}

/// Records that an archive of `source`, or a snapshot, is lost for good. It then no longer fails
/// `verify`.
pub fn give_up(folder: &ArchiveFolder, source: &Path, identity: &dyn ToString) -> Result<()> {
    folder.manifest()?.append(&Record {
        lost: Some(identity.to_string()),
        ..Record::new(source, Status::Lost)
    })
}
