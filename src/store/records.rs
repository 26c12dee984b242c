//! Checks and mends a folder's own records: its snapshots and its logs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::folder::logs::{LOGS, Log};
use super::folder::manifest::{Record, Status};
use super::folder::top::ArchiveFolder;
use super::repair::mend_file;
use super::snapshot::file::SnapshotFile;
use super::snapshot::history::{History, MISSING, SnapshotName};
use super::snapshot::write::copy_snapshot;
use crate::api::{Engine, Parity};
use crate::base::{Advise, Error, InFile, Result, damaged, intact};
use crate::formats::open_damaged;
use crate::storage::{Replaces, is_file, is_not_found};

/// A record's path, with what came of checking or mending it.
pub type RecordOutcome<T> = (PathBuf, Result<T>);

const GIVE_UP: &str = "put it back from another copy of the folder, or remove what is left of it and \
                       give it up with `hsc repair --force`";
const COPY_AGAIN: &str = "`hsc repair` makes it again, if the snapshot's other file is sound";

/// Fails unless every byte of one of a snapshot's files is as it was written.
fn check_file(path: &Path) -> Result<()> {
    let input = match open_damaged(path) {
        Err(error) if is_not_found(&error) => {
            return Err(damaged(MISSING)).advise(COPY_AGAIN).in_file(path);
        }
        input => input?,
    };
    match Parity::check(&*input)? {
        Some(parity) if parity.is_intact() => SnapshotFile::open(path, None)?.read_logs().map(drop),
        Some(parity) if parity.is_repairable() => {
            Err(damaged("this snapshot does not agree with its parity"))
                .advise("`hsc repair` mends it")
        }
        _ => Err(damaged(
            "more of this snapshot is lost than its parity can mend",
        ))
        .advise(COPY_AGAIN),
    }
    .in_file(path)
}

/// Checks a snapshot's file and its spare copy. The spare may be missing, since a run can be killed
/// before it writes that.
pub fn check_snapshot(history: &History, name: &SnapshotName) -> Vec<RecordOutcome<()>> {
    let spare = history.spare_of(name).filter(|spare| is_file(spare));
    let paths = [history.path_of(name)].into_iter().chain(spare);
    paths
        .map(|path| (path.clone(), check_file(&path)))
        .collect()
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
    let error = Err(damaged(MISSING)).advise(GIVE_UP).in_file(&path);
    (path, error)
}

/// Checks the files that one snapshot is read from.
pub fn check_chain(history: &History, name: &SnapshotName) -> Result<Vec<RecordOutcome<()>>> {
    let chain = history.chain(name)?.into_iter();
    Ok(chain
        .flat_map(|(name, _)| check_snapshot(history, &name))
        .collect())
}

/// Checks every snapshot and log.
pub fn check_records(folder: &ArchiveFolder) -> Result<Vec<RecordOutcome<()>>> {
    let history = &folder.history;
    let names = history.names.iter();
    let mut outcomes = Vec::from_iter(names.flat_map(|name| check_snapshot(history, name)));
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

/// Mends each of a snapshot's files from its parity, or else from the other. Each outcome says whether
/// that file needed mending.
pub fn mend_snapshot(
    engine: &Engine,
    history: &History,
    name: &SnapshotName,
) -> Vec<RecordOutcome<bool>> {
    let paths = [history.path_of(name)]
        .into_iter()
        .chain(history.spare_of(name));
    let by_parity = |path: PathBuf| (path.clone(), mend_file(engine, &path, &check_file, GIVE_UP));
    let mut outcomes = Vec::from_iter(paths.map(by_parity));
    let sound = outcomes.iter().find(|(_, outcome)| outcome.is_ok());
    let Some(sound) = sound.map(|(path, _)| path.clone()) else {
        return outcomes;
    };
    let is_lost = |error: &Error| is_not_found(error) || matches!(error.cause(), Error::Damaged(_));
    for (path, outcome) in &mut outcomes {
        if outcome.as_ref().is_err_and(is_lost) {
            *outcome = copy_snapshot(&sound, path, Replaces::Anything).map(|()| true);
        }
    }
    outcomes
}

/// Gives each snapshot that has only one of its two files the other. Returns the paths of those made, but
/// for the spares: one that is missing may only be late, since it is written second.
pub fn replace_missing_files(history: &History) -> Result<Vec<PathBuf>> {
    let mut replaced = Vec::new();
    for name in &history.names {
        let (path, Some(spare)) = (history.path_of(name), history.spare_of(name)) else {
            continue;
        };
        if !is_file(&spare) {
            copy_snapshot(&path, &spare, Replaces::Nothing)?;
        } else if !is_file(&path) {
            copy_snapshot(&spare, &path, Replaces::Nothing)?;
            replaced.push(path);
        }
    }
    Ok(replaced)
}

/// Records that an archive of `source`, or a snapshot, is lost for good. It then no longer fails
/// `verify`.
pub fn give_up(folder: &ArchiveFolder, source: &Path, identity: &dyn ToString) -> Result<()> {
    folder.manifest()?.append(&Record {
        lost: Some(identity.to_string()),
        ..Record::new(source, Status::Lost)
    })
}
