//! Checks the existing archives against the manifest, and mends those that have parity.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::job::{Event, WarningKind};
use super::lock::SceneLock;
use super::manifest::Status;
use super::outcome_log::OutcomeLog;
use crate::api::Engine;
use crate::base::{Error, Result};
use crate::store::hash::sha256;
use crate::store::repair::repair;

/// The result of checking one archive.
enum ArchiveState {
    Intact,
    Repaired,
    /// It could not be repaired, for this reason.
    Damaged(Error),
}

fn examine(engine: &Engine, path: &Path, recorded: &str, mends: bool) -> Result<ArchiveState> {
    let is_recorded = || sha256(path).is_ok_and(|hash| hash == recorded);
    if is_recorded() {
        return Ok(ArchiveState::Intact);
    }
    let cause = match mends.then(|| repair(engine, path)) {
        Some(Ok(true)) if is_recorded() => return Ok(ArchiveState::Repaired),
        Some(Err(Error::Interrupted)) => return Err(Error::Interrupted),
        Some(Err(error)) => error,
        _ => Error::Invalid("it is not the archive that the manifest records".into()).in_file(path),
    };
    Ok(ArchiveState::Damaged(cause))
}

/// Returns the sources whose archives must be made anew. One with no source left fails.
pub fn scrub(engine: &Engine, log: &mut OutcomeLog) -> Result<HashSet<PathBuf>> {
    let batch = log.batch;
    let current = log
        .manifest
        .archived
        .iter()
        .map(|(source, record)| (batch.archive_of(source), record, false));
    let backups = log
        .manifest
        .backups
        .iter()
        .map(|(backup, record)| (batch.store.join(backup), record, true));
    let taken = current
        .chain(backups.filter(|(path, ..)| path.exists()))
        .filter(|(_, record, _)| batch.selector.takes(&record.source.0));
    let listed: BTreeMap<PathBuf, _> = taken
        .filter_map(|(path, record, is_backup)| {
            Some((
                path,
                (
                    record.source.0.clone(),
                    record.archived.as_ref()?.archive_sha256.clone(),
                    is_backup,
                ),
            ))
        })
        .collect();

    let mut unrepairable = HashSet::new();
    for (path, (source, recorded, is_backup)) in listed {
        (log.observe)(Event::Waiting)?;
        let lock = (!batch.is_dry_run)
            .then(|| SceneLock::on(batch.store, &source))
            .transpose()?;
        log.manifest.catch_up()?;
        let latest = log.manifest.archive_of(&source);
        // Another run is replacing it, or has just done so.
        if matches!(lock, Some(None))
            || (!is_backup && latest.is_some_and(|latest| latest.archive_sha256 != recorded))
        {
            continue;
        }
        log.summary.scrubbed += 1;
        match examine(engine, &path, &recorded, !batch.is_dry_run)? {
            ArchiveState::Intact => {}
            ArchiveState::Repaired => {
                log.summary.repaired += 1;
                log.warn(
                    &source,
                    WarningKind::Damaged,
                    format!(
                        "{} was damaged, and is mended from its parity",
                        path.display()
                    ),
                )?;
                if !is_backup {
                    log.restate(&source, Status::Repaired, |_| {})?;
                }
            }
            ArchiveState::Damaged(cause) if is_backup || !batch.source.join(&source).exists() => {
                log.fail(&source, cause.to_string())?
            }
            ArchiveState::Damaged(cause) => {
                let cause = cause.into_cause().in_file(&path);
                log.warn(
                    &source,
                    WarningKind::Damaged,
                    format!("{cause}; it is made anew from the source"),
                )?;
                unrepairable.insert(source);
            }
        }
    }
    Ok(unrepairable)
}
