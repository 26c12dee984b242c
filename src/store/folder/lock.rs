//! Who may work on a scene, and whose unfinished files may be cleared away.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lines::{is_stale, retrying};
use super::manifest::{Manifest, Record};
use super::names::WORK_FOLDER;
use crate::base::{InFile, Result, invalid};
use crate::store::hash::sha256;
use crate::store::selector::stable_hash;

/// A partial file that has not been written for this long belongs to no living run.
const ABANDONED_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// Stands for this computer in a file's name.
fn host() -> String {
    let name = rustix::system::uname();
    format!("{:08x}", crc32fast::hash(name.nodename().to_bytes()))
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
            let lock = retrying(|| File::options().create(true).append(true).open(&lock_path))
                .in_output(&lock_path)?;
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
        Self::take(
            store
                .join(WORK_FOLDER)
                .join(format!("{:016x}.lock", stable_hash(relative))),
        )
    }

    /// Leaves an archive's line in the lock's file, before the archive gets its name. If the run is
    /// killed before the manifest has that line, the next one finds it here.
    pub fn announce(&self, record: &Record) -> Result<()> {
        let line = serde_json::json!(record).to_string();
        let written = self
            .file
            .set_len(0)
            .and_then(|()| (&self.file).write_all(line.as_bytes()));
        written.in_output(&self.lock_path)
    }

    /// Appends the line that a dead run has announced, if its archive is in place and has no line.
    fn complete_announced(&self, store: &Path, manifest: &mut Manifest) -> Result<()> {
        let line = fs::read(&self.lock_path).unwrap_or_default();
        let Ok(record) = serde_json::from_slice::<Record>(&line) else {
            return Ok(());
        };
        manifest.catch_up()?;
        let recorded = manifest
            .archive_of(&record.source.0)
            .map(|old| old.archive_sha256);
        let is_unrecorded = record.archived.as_ref().is_some_and(|new| {
            record.is_safe()
                && recorded != Some(new.archive_sha256)
                && sha256(&store.join(&new.archive.0))
                    .is_ok_and(|found| found == new.archive_sha256)
        });
        if is_unrecorded {
            manifest.append(&record)?;
        }
        manifest.catch_up()
    }

    /// Returns the path of the unfinished archive. It names the computer and the process, so that
    /// no other run writes into it or removes it.
    pub fn partial(&self) -> PathBuf {
        self.lock_path
            .with_extension(format!("{}.{}.partial", host(), std::process::id()))
    }
}

/// Returns a path for an unfinished snapshot, whose file is removed when that is dropped.
pub fn partial_snapshot(store: &Path) -> Result<tempfile::TempPath> {
    let work = store.join(WORK_FOLDER);
    fs::create_dir_all(&work).in_output(store)?;
    let name = format!("snapshot.{}.{}.partial", host(), std::process::id());
    tempfile::TempPath::try_from_path(work.join(name)).in_output(store)
}

impl Drop for SceneLock {
    fn drop(&mut self) {
        // What cannot be removed now is cleared by the next run.
        fs::remove_file(self.partial()).ok();
        fs::remove_file(&self.lock_path).ok();
    }
}

/// Whether the run that made a partial file is gone. Locks cannot tell, since on some network file
/// systems they hold only within one computer.
fn is_abandoned(path: &Path, name: &str) -> bool {
    let age = path
        .metadata()
        .and_then(|found| found.modified())
        .ok()
        .and_then(|modified| modified.elapsed().ok());
    let has_ended = |process: &str| {
        let process = process
            .parse()
            .ok()
            .and_then(rustix::process::Pid::from_raw);
        process.is_some_and(|process| {
            rustix::process::test_kill_process(process) == Err(rustix::io::Errno::SRCH)
        })
    };
    match Vec::from_iter(name.split('.'))[..] {
        _ if age.is_some_and(|age| age > ABANDONED_AFTER) => true,
        [_, own, process, "partial"] => own == host() && has_ended(process),
        _ => false,
    }
}

/// Makes the work folder, and deals with what runs that have died left in it.
pub fn prepare(store: &Path, manifest: &mut Manifest) -> Result<()> {
    let work = store.join(WORK_FOLDER);
    fs::create_dir_all(&work).in_output(store)?;
    let entries = retrying(|| fs::read_dir(&work)).in_file(&work)?.flatten();
    let mut names =
        Vec::from_iter(entries.map(|entry| entry.file_name().to_string_lossy().into_owned()));
    names.retain(|name| {
        !is_abandoned(&work.join(name), name)
            || name.ends_with(".lock")
            || fs::remove_file(work.join(name)).is_err()
    });
    for lock in names.iter().filter(|name| name.ends_with(".lock")) {
        // Taking a free lock and dropping it removes its file.
        if !names.iter().any(|name| {
            name.ends_with(".partial") && name.starts_with(lock.trim_end_matches("lock"))
        }) && let Some(lock) = SceneLock::take(work.join(lock))?
        {
            lock.complete_announced(store, manifest)?;
        }
    }
    Ok(())
}
