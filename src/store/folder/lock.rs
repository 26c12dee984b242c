//! Who may work on a scene, and whose unfinished files may be cleared away.
//!
//! A bucket has no locks. Its work folder is on the local disk and private to a run, so every lock there is free.
//! Two runs may then compress the same scene, and `batch/publish.rs` keeps both archives if they differ.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::manifest::{Manifest, Record};
use super::names::WORK_FOLDER;
use crate::base::{InFile, Result, invalid};
use crate::storage::{FileInfo, Replaces, at, is_stale, is_url, retrying, scratch};
use crate::store::hash::sha256;
use crate::store::selector::stable_hash;

/// A partial file that has not been written for this long belongs to no living run.
const ABANDONED_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// The extension of a line that has been announced in a bucket.
const ANNOUNCED: &str = "line";

/// Returns the folder on a disk for an archive folder's unfinished files, having made it.
pub fn work_folder(store: &Path) -> Result<PathBuf> {
    if is_url(store) {
        return scratch::own_folder();
    }
    let work = store.join(WORK_FOLDER);
    fs::create_dir_all(&work).in_output(store).map(|()| work)
}

/// A lock that lets one run work on a scene. The system releases it if the process dies.
pub struct SceneLock {
    lock_path: PathBuf,
    file: File,
}

impl SceneLock {
    /// `None` if another run holds it.
    fn take(lock_path: PathBuf) -> Result<Option<Self>> {
        loop {
            let lock = retrying(|| {
                File::options()
                    .create(true)
                    .append(true)
                    .open(&lock_path)
                    .in_output(&lock_path)
            })?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) if is_stale(&error) => return Ok(None),
                Err(TryLockError::Error(error)) => {
                    return invalid(format!(
                        "this file system has no locks ({error}); mount it with flock"
                    ))
                    .in_file(&lock_path);
                }
                Ok(()) => {}
            }
            // The last holder may have removed the file between the opening and the locking.
            if lock_path
                .metadata()
                .is_ok_and(|named| lock.metadata().is_ok_and(|held| held.ino() == named.ino()))
            {
                return Ok(Some(Self {
                    lock_path,
                    file: lock,
                }));
            }
        }
    }

    pub fn on(store: &Path, relative: &Path) -> Result<Option<Self>> {
        Self::take(work_folder(store)?.join(format!("{:016x}.lock", stable_hash(relative))))
    }

    /// Leaves an archive's line where the next run finds it, before the archive gets its name. That is for a
    /// run which is killed before the manifest has the line. On a disk it goes into the lock's file.
    pub fn announce(&self, store: &Path, record: &Record) -> Result<()> {
        let line = serde_json::json!(record).to_string().into_bytes();
        if is_url(store) {
            return at(&announcement(store, record)).write(&line, Replaces::Anything);
        }
        let written = self
            .file
            .set_len(0)
            .and_then(|()| (&self.file).write_all(&line));
        written.in_output(&self.lock_path)
    }

    /// Returns the path of the unfinished archive. It names the computer and the process, so that
    /// no other run writes into it or removes it.
    pub fn partial(&self) -> PathBuf {
        self.lock_path
            .with_extension(format!("{}.partial", scratch::owner()))
    }
}

fn announcement(store: &Path, record: &Record) -> PathBuf {
    let sha256 = record
        .archived
        .as_ref()
        .map(|new| new.archive_sha256)
        .unwrap_or_default();
    let name = format!(
        "{:016x}-{sha256}.{ANNOUNCED}",
        stable_hash(&record.source.0)
    );
    store.join(WORK_FOLDER).join(name)
}

/// Removes what [`SceneLock::announce`] has left in a bucket, once the manifest has the line. What stays, the next run removes.
pub fn withdraw(store: &Path, record: &Record) {
    if is_url(store) {
        at(store).remove(&[announcement(store, record)]).ok();
    }
}

/// Appends a line that a run has announced, if its archive is in place and has no line. Returns whether it has one now.
fn complete_announced(store: &Path, line: &[u8], manifest: &mut Manifest) -> Result<bool> {
    let record = serde_json::from_slice::<Record>(line)
        .ok()
        .filter(Record::is_safe);
    let Some(
        record @ Record {
            archived: Some(new),
            ..
        },
    ) = &record
    else {
        return Ok(false);
    };
    manifest.catch_up()?;
    let recorded = manifest.archive_of(&record.source.0);
    if recorded.is_some_and(|old| old.archive_sha256 == new.archive_sha256) {
        return Ok(true);
    }
    let archive = store.join(&new.archive.0);
    let is_in_place = at(&archive).has_len(new.archive_bytes).unwrap_or(false)
        && sha256(&archive).is_ok_and(|found| found == new.archive_sha256);
    if is_in_place {
        manifest.append(record)?;
    }
    manifest.catch_up().map(|()| is_in_place)
}

/// Returns a path for an unfinished snapshot, whose file is removed when that is dropped.
pub fn partial_snapshot(store: &Path) -> Result<tempfile::TempPath> {
    let name = format!("snapshot.{}.partial", scratch::owner());
    tempfile::TempPath::try_from_path(work_folder(store)?.join(name)).in_output(store)
}

impl Drop for SceneLock {
    fn drop(&mut self) {
        // What cannot be removed now is cleared by the next run.
        fs::remove_file(self.partial()).ok();
        fs::remove_file(&self.lock_path).ok();
    }
}

fn is_old(file: &FileInfo) -> bool {
    let modified = SystemTime::UNIX_EPOCH + Duration::from_nanos(file.modified.max(0) as u64);
    modified.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
}

/// Whether the run that made a partial file is gone. Locks cannot tell, since on some network file
/// systems they hold only within one computer.
fn is_abandoned(name: &str, file: &FileInfo) -> bool {
    let parts = Vec::from_iter(name.split('.'));
    is_old(file)
        || matches!(parts[..], [_, computer, process, "partial"] if scratch::has_ended(computer, process))
}

/// Deals with what runs that have died left in the folder.
pub fn prepare(store: &Path, manifest: &mut Manifest) -> Result<()> {
    work_folder(store)?;
    let work = store.join(WORK_FOLDER);
    let mut names = Vec::new();
    for (path, file) in at(&work).files_in()? {
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let mut is_done = is_abandoned(&name, &file) && !name.ends_with(".lock");
        // Its run may be alive, and have just removed it.
        if name.ends_with(ANNOUNCED)
            && let Ok(line) = at(&path)
                .open()
                .and_then(|line| line.read_range(0, line.len()))
        {
            is_done |= complete_announced(store, &line, manifest)?;
        }
        if !is_done || at(&work).remove(&[path]).is_err() {
            names.push(name);
        }
    }
    for lock in names
        .iter()
        .filter(|name| name.ends_with(".lock") && !is_url(store))
    {
        // Taking a free lock and dropping it removes its file.
        if !names.iter().any(|name| {
            name.ends_with(".partial") && name.starts_with(lock.trim_end_matches("lock"))
        }) && let Some(lock) = SceneLock::take(work.join(lock))?
        {
            complete_announced(
                store,
                &fs::read(&lock.lock_path).unwrap_or_default(),
                manifest,
            )?;
        }
    }
    Ok(())
}
