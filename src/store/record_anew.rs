//! Gives archives that have no record one, from what is in them.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::everything::Everything;
use super::folder::contents::FolderArchive;
use super::folder::lock::{SceneLock, partial_snapshot, work_folder};
use super::folder::logs::{LOGS, Log};
use super::folder::manifest::{Archived, Manifest, Record, SourceFile, Status, StoredPath};
use super::folder::names::Role;
use super::folder::top::ArchiveFolder;
use super::hash::{Digest, sha256};
use super::snapshot::write::NewSnapshot;
use super::tree::{Stamp, Tree};
use super::unpack::hashed_files;
use crate::api::Engine;
use crate::base::Result;
use crate::disk::Permissions;
use crate::formats::{BUNDLE_DRIVER, STACK_DRIVER, is_only_bytes, open_whole_archive};
use crate::storage::at;

/// Groups the archives of each source that has no record at all. Its backups come first, in order.
pub fn unrecorded(archives: &[FolderArchive]) -> Vec<Vec<&FolderArchive>> {
    let recorded: HashSet<&PathBuf> = archives
        .iter()
        .filter(|archive| archive.role == Role::Current && archive.record.is_some())
        .map(|archive| &archive.source)
        .collect();
    let mut by_source: BTreeMap<&PathBuf, Vec<&FolderArchive>> = BTreeMap::new();
    for archive in archives {
        if archive.role != Role::Pack
            && archive.record.is_none()
            && !archive.is_missing
            && !recorded.contains(&archive.source)
        {
            by_source.entry(&archive.source).or_default().push(archive);
        }
    }
    let mut groups = Vec::from_iter(by_source.into_values());
    for group in &mut groups {
        group.sort_by_key(|archive| match archive.role {
            Role::Backup(number) => number,
            _ => u64::MAX,
        });
    }
    groups.retain(|group| group.last().is_some_and(|last| last.role == Role::Current));
    groups
}

/// Restores an archive into `scratch`, and describes what that gives. Its files get the archive's own
/// permissions and time.
fn describe(engine: &Engine, archive: &FolderArchive, scratch: &Path) -> Result<Record> {
    let opened = open_whole_archive(engine, &archive.path)?;
    let own = at(&archive.path).listed()?.unwrap_or_default();
    let mode = Permissions::of(&archive.path).map(|own| own.mode);
    let files = hashed_files(&opened, &archive.source, scratch)?
        .into_iter()
        .map(|file| SourceFile {
            path: StoredPath(file.path),
            stamp: Stamp {
                bytes: file.len,
                modified: own.modified,
                changed: 0,
            },
            sha256: file.sha256,
            mode,
            is_apart: false,
            is_gone: false,
        });
    let source_files = Vec::from_iter(files);
    let mut record = Record::new(&archive.source, Status::Recorded);
    let usage = opened.usage();
    // The parity that was asked for is no more than this, so the next night does not redo it.
    if usage.parity > 0 {
        let percent = (100 * usage.parity).div_ceil(usage.total - usage.parity);
        record
            .settings
            .insert("parity".into(), format!("{}%", percent.min(100)));
    }
    record.archived = Some(Archived {
        archive: StoredPath(archive.name.clone()),
        archive_bytes: own.len,
        archive_sha256: sha256(&archive.path)?,
        source_bytes: source_files.iter().map(|file| file.stamp.bytes).sum(),
        source_files,
        samples: opened
            .arrays()
            .iter()
            .map(|array| array.shape().samples() as u64)
            .sum(),
        byte_exact: Some(opened.is_byte_exact()),
        is_plain: opened.scene().driver == BUNDLE_DRIVER
            || (is_only_bytes(opened.scene()) && opened.scene().notices.is_empty()),
        is_stack: opened.scene().driver == STACK_DRIVER,
        notices: opened.notices(),
        ..Archived::default()
    });
    Ok(record)
}

/// Appends a line for each archive of one group of [`unrecorded`]. Returns whether it did, which it
/// does not if another run is at work on their source.
pub fn record_archives(
    engine: &Engine,
    top: &Path,
    manifest: &mut Manifest,
    group: &[&FolderArchive],
) -> Result<bool> {
    let scratch = work_folder(top)?;
    let source = &group[0].source;
    let lock = SceneLock::on(top, source)?;
    manifest.catch_up()?;
    if lock.is_none() || manifest.archived.contains_key(source) {
        return Ok(false);
    }
    let records = group
        .iter()
        .map(|archive| describe(engine, archive, &scratch));
    let mut backup = None;
    for mut record in records.collect::<Result<Vec<_>>>()? {
        if let Some(archived) = &mut record.archived {
            archived.backup = backup.replace(archived.archive.clone());
        }
        manifest.append(&record)?;
    }
    manifest.catch_up().map(|()| true)
}

/// Makes a snapshot if the folder's records need one to protect them. Returns its id.
///
/// That is so if it has none, but has packs or lines that were made anew. The snapshot then has all
/// that the folder restores. It is also so if a log could not be made again as it was.
pub fn snapshot_anew(engine: &Engine, top: &Path) -> Result<Option<String>> {
    let folder = ArchiveFolder::at(top)?;
    let history = &folder.history;
    let logs = LOGS.map(|name| Log::new(history, name));
    let (previous, _) = history.load_latest(history.settled())?;
    let tree = match &previous {
        Some(_) if logs[0].is_sound()? && logs[1].is_sound()? => return Ok(None),
        Some(previous) => previous.tree.clone(),
        None => {
            let archives = folder.archives()?;
            let is_anew = |archive: &FolderArchive| match &archive.record {
                Some(record) => record.status == Status::Recorded,
                None => archive.role == Role::Pack && archive.sha256.is_none(),
            };
            if !archives.iter().any(is_anew) {
                return Ok(None);
            }
            let Tree(mut entries) = Everything::gather(engine, &folder, &archives, false)?.tree;
            let is_unknown = |sha256: Digest| sha256 == Digest::UNKNOWN;
            entries.retain(|entry| {
                !entry
                    .archive()
                    .is_some_and(|archive| is_unknown(archive.sha256))
            });
            entries.retain(|entry| !entry.sha256().is_some_and(is_unknown));
            Tree(entries)
        }
    };
    let snapshot = NewSnapshot {
        history,
        previous: previous.as_ref(),
        entries: &Vec::from_iter(&tree.0),
        shards: None,
        logs: logs.iter().map(Log::next_part).collect::<Result<_>>()?,
    };
    Ok(Some(snapshot.write(&partial_snapshot(top)?)?.id))
}
