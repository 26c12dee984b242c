//! Checks the existing archives against the manifest, and mends those that have parity.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::claim::Claim;
use super::job::{Event, WarningKind};
use super::ledger::Ledger;
use super::manifest::Status;
use crate::api::Engine;
use crate::base::{Error, Result};
use crate::store::hash::sha256;
use crate::store::repair::repair;

enum Finding {
    Sound,
    Mended,
    /// With the cause.
    Rotten(Error),
}

fn examine(engine: &Engine, path: &Path, recorded: &str, mends: bool) -> Result<Finding> {
    let is_recorded = || sha256(path).is_ok_and(|hash| hash == recorded);
    if is_recorded() {
        return Ok(Finding::Sound);
    }
    let cause = match mends.then(|| repair(engine, path)) {
        Some(Ok(true)) if is_recorded() => return Ok(Finding::Mended),
        Some(Err(Error::Interrupted)) => return Err(Error::Interrupted),
        Some(Err(error)) => error,
        _ => Error::Invalid("it is not the archive that the manifest records".into()).in_file(path),
    };
    Ok(Finding::Rotten(cause))
}

/// Returns the sources whose archives must be made anew. One with no source left fails.
pub fn scrub(engine: &Engine, ledger: &mut Ledger) -> Result<HashSet<PathBuf>> {
    let batch = ledger.batch;
    let current = ledger
        .manifest
        .archived
        .iter()
        .map(|(source, record)| (batch.archive_of(source), record, false));
    let backups = ledger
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

    let mut rotten = HashSet::new();
    for (path, (source, recorded, is_backup)) in listed {
        (ledger.observe)(Event::Waiting)?;
        let claim = (!batch.is_dry_run)
            .then(|| Claim::on(batch.store, &source))
            .transpose()?;
        ledger.manifest.catch_up()?;
        let latest = ledger
            .manifest
            .archived
            .get(&source)
            .and_then(|record| record.archived.as_ref());
        // Another run is replacing it, or has just done so.
        if matches!(claim, Some(None))
            || (!is_backup && latest.is_some_and(|latest| latest.archive_sha256 != recorded))
        {
            continue;
        }
        ledger.summary.scrubbed += 1;
        match examine(engine, &path, &recorded, !batch.is_dry_run)? {
            Finding::Sound => {}
            Finding::Mended => {
                ledger.summary.repaired += 1;
                ledger.warn(
                    &source,
                    WarningKind::Damaged,
                    format!(
                        "{} was damaged, and is mended from its parity",
                        path.display()
                    ),
                )?;
                if !is_backup {
                    ledger.restate(&source, Status::Repaired, |_| {})?;
                }
            }
            Finding::Rotten(cause) if is_backup || !batch.source.join(&source).exists() => {
                ledger.fail(&source, cause.to_string())?
            }
            Finding::Rotten(cause) => {
                let cause = cause.into_cause().in_file(&path);
                ledger.warn(
                    &source,
                    WarningKind::Damaged,
                    format!("{cause}; it is made anew from the source"),
                )?;
                rotten.insert(source);
            }
        }
    }
    Ok(rotten)
}
