//! Who may work on a scene, and whose unfinished files may be cleared away.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lines::{is_stale, retrying};
use super::selector::stable_hash;
use crate::base::{InFile, Result, invalid};
use crate::disk::PARTIAL_PREFIX;

pub const WORK_FOLDER: &str = ".hsc-work";
/// A partial file that has not been written for this long belongs to no living run.
const ABANDONED_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// Whether a folder holds hsc's own unfinished work.
pub fn is_unfinished(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    (name == WORK_FOLDER.as_bytes() || name.starts_with(PARTIAL_PREFIX.as_bytes())) && path.is_dir()
}

/// Stands for this computer in a file's name.
fn host() -> String {
    let name = rustix::system::uname();
    format!("{:08x}", crc32fast::hash(name.nodename().to_bytes()))
}

/// A lock that lets one run work on a scene. The system releases it if the process dies.
pub struct SceneLock {
    lock_path: PathBuf,
    _lock: File,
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
                    _lock: lock,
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

    /// Returns the path of the unfinished archive. It names the computer and the process, so that
    /// no other run writes into it or removes it.
    pub fn partial(&self) -> PathBuf {
        self.lock_path
            .with_extension(format!("{}.{}.partial", host(), std::process::id()))
    }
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

/// Makes the work folder, and removes what runs that have died left in it.
pub fn prepare(store: &Path) -> Result<()> {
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
        }) {
            SceneLock::take(work.join(lock))?;
        }
    }
    Ok(())
}
