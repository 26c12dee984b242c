//! Checks the existing archives and snapshots, and mends those that have parity.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::job::{Event, WarningKind};
use super::outcome_log::OutcomeLog;
use crate::api::Engine;
use crate::base::{Error, InFile, Result};
use crate::storage::{at, exists, is_file, is_url};
use crate::store::folder::contents::FolderArchive;
use crate::store::folder::locate::other_archive;
use crate::store::folder::lock::SceneLock;
use crate::store::folder::manifest::Status;
use crate::store::folder::names::{PACK_FOLDER, Role, pack_name};
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::sha256;
use crate::store::record_anew::{record_archives, unrecorded};
use crate::store::records::{check_snapshot, mend_snapshot, missing_snapshot, missing_snapshots};
use crate::store::repair::{check_sound, repair};

/// Returns whether an archive had to be mended. One with no record is judged by its own checksums.
fn examine(engine: &Engine, archive: &FolderArchive, mends: bool) -> Result<bool> {
    let path = &archive.path;
    archive.check_present()?;
    if is_url(path) {
        at(path).open()?;
    }
    match archive.sha256 {
        Some(recorded) if sha256(path).ok() == Some(recorded) => Ok(false),
        recorded if mends => repair(engine, path, recorded),
        Some(_) => other_archive(path),
        None => check_sound(engine, path).map(|()| false).in_file(path),
    }
}

/// An object that cannot be read may be sound, as one in cold storage is. A file that cannot is on a failing disk.
fn is_out_of_reach(archive: &Path, error: &Error) -> bool {
    is_url(archive) && (matches!(error.cause(), Error::Io(_)) || error.is_write())
}

impl OutcomeLog<'_> {
    fn note_mended(&mut self, source: &Path, path: &Path, from: &str) -> Result<()> {
        self.summary.repaired += 1;
        let warning = format!("{} was damaged, and is mended from {from}", path.display());
        self.warn(source, WarningKind::Damaged, warning)
    }
}

fn scrub_snapshots(engine: &Engine, folder: &ArchiveFolder, log: &mut OutcomeLog) -> Result<()> {
    let batch = log.batch;
    let history = &folder.history;
    let is_own = |id: &str| batch.selector.is_in_shard(Path::new(id));
    let mut outcomes = Vec::new();
    for name in history.names.iter().filter(|name| is_own(&name.id)) {
        let own = match batch.is_dry_run {
            true => {
                let unmended = |(path, outcome): (_, Result<()>)| (path, outcome.map(|()| false));
                Vec::from_iter(check_snapshot(history, name).into_iter().map(unmended))
            }
            false => mend_snapshot(engine, history, name),
        };
        // Another shard may have removed a provisional one.
        if !name.is_provisional || is_file(&history.path_of(name)) {
            outcomes.extend(own);
        }
    }
    let missing = missing_snapshots(folder)?;
    outcomes.extend(
        missing
            .iter()
            .filter(|name| is_own(&name.id))
            .map(|name| missing_snapshot(history, name)),
    );
    for (path, outcome) in outcomes {
        match outcome {
            Ok(false) => {}
            Ok(true) => log.note_mended(Path::new(""), &path, "its parity or its copy")?,
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => log.fail(Path::new(""), error.to_string())?,
        }
    }
    Ok(())
}

/// Returns the archives that must be made anew from the source. One with no source left fails.
pub fn scrub(engine: &Engine, log: &mut OutcomeLog) -> Result<HashSet<PathBuf>> {
    let batch = log.batch;
    let mut unrepairable = HashSet::new();
    if !exists(batch.store) {
        return Ok(unrepairable);
    }
    let folder = ArchiveFolder::at(batch.store)?;
    scrub_snapshots(engine, &folder, log)?;
    let mut archives = folder.archives()?;
    archives.retain(|archive| match archive.role {
        Role::Pack => batch.selector.is_in_shard(&archive.name),
        _ => batch.selector.takes(&archive.source),
    });
    let mut failed = HashSet::new();
    for archive in &archives {
        (log.observe)(Event::Waiting)?;
        let FolderArchive { source, role, .. } = archive;
        let locked = if *role == Role::Pack {
            &archive.name
        } else {
            source
        };
        let lock = (!batch.is_dry_run)
            .then(|| SceneLock::on(batch.store, locked))
            .transpose()?;
        log.manifest.catch_up()?;
        let latest = log
            .manifest
            .archive_of(source)
            .map(|latest| latest.archive_sha256);
        let listed = archive.archived().map(|listed| listed.archive_sha256);
        // Another run is replacing it, or has just done so.
        if matches!(lock, Some(None)) || (*role == Role::Current && latest != listed) {
            continue;
        }
        log.summary.scrubbed += 1;
        let can_be_redone = match role {
            Role::Current => exists(&batch.source.join(source)),
            Role::Backup(_) => false,
            Role::Pack => archive.sha256.is_some(),
        };
        match examine(engine, archive, !batch.is_dry_run) {
            Ok(false) => {}
            Ok(true) => {
                log.note_mended(source, &archive.path, "its parity")?;
                if *role == Role::Current {
                    log.restate(source, Status::Repaired, |_| {})?;
                }
            }
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(cause) if can_be_redone && !is_out_of_reach(&archive.path, &cause) => {
                let cause = cause.into_cause().in_file(&archive.path);
                log.warn(
                    source,
                    WarningKind::Damaged,
                    format!("{cause}; it is made anew from the source"),
                )?;
                unrepairable.insert(archive.name.clone());
            }
            Err(cause) => {
                log.fail(source, cause.to_string())?;
                failed.insert(source);
            }
        }
    }
    // The night itself records an archive whose source is there.
    for group in unrecorded(&archives).iter().filter(|_| !batch.is_dry_run) {
        let source = &group[0].source;
        if !failed.contains(source) && !exists(&batch.source.join(source)) {
            match record_archives(engine, batch.store, &mut log.manifest, group) {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(error) => log.fail(source, error.to_string())?,
                Ok(_) => {}
            }
        }
    }
    Ok(unrepairable)
}

/// Fails for each unrepairable pack that packing its files again has not brought back. That does so only
/// if all of them are still there, and no others have come between them.
pub fn check_packs_made_anew(unrepairable: &HashSet<PathBuf>, log: &mut OutcomeLog) -> Result<()> {
    for name in unrepairable
        .iter()
        .filter(|name| name.starts_with(PACK_FOLDER))
    {
        let path = log.batch.store.join(name);
        if !sha256(&path).is_ok_and(|own| pack_name(own) == *name) {
            let why = "this pack is beyond repair, and earlier snapshots need it; those of its files that the \
                       source still has are packed again";
            log.fail(Path::new(""), format!("{}: {why}", path.display()))?;
        }
    }
    Ok(())
}
