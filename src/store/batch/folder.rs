//! The archive folder: who may work on a scene, and how an archive takes another's place.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::scan::stable_hash;
use crate::api::plumbing::{InFile, invalid};
use crate::api::{Archive, Fidelity, Result};
use crate::files::paths::{folder_of, with_suffix};
use crate::files::staging::{have_same_bytes, sync_folder};

pub const WORK_FOLDER: &str = ".hsc-work";

/// The right to work on one scene. The system releases it if the process dies.
pub struct Claim {
    lock_path: PathBuf,
    _lock: File,
}

impl Claim {
    /// `None` if another run holds it.
    fn take(lock_path: PathBuf) -> Result<Option<Self>> {
        loop {
            let lock = File::options()
                .create(true)
                .append(true)
                .open(&lock_path)
                .in_output(&lock_path)?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => return Ok(None),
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

    /// It has the process's number, so that a dying run's worker cannot write into this one's file.
    pub fn partial(&self) -> PathBuf {
        self.lock_path
            .with_extension(format!("{}.partial", std::process::id()))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // What cannot be removed now is cleared by the next run.
        fs::remove_file(self.partial()).ok();
        fs::remove_file(&self.lock_path).ok();
    }
}

/// Makes the work folder, and removes what runs that have died left in it.
pub fn prepare(store: &Path) -> Result<()> {
    let work = store.join(WORK_FOLDER);
    fs::create_dir_all(&work).in_output(store)?;
    for path in fs::read_dir(&work)
        .in_file(&work)?
        .flatten()
        .map(|entry| entry.path())
    {
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let is_ours = name.ends_with(".partial") || name.ends_with(".lock");
        if is_ours
            && let Some(_claim) = Claim::take(work.join(format!(
                "{}.lock",
                name.split('.').next().unwrap_or_default()
            )))?
        {
            fs::remove_file(&path).ok();
        }
    }
    Ok(())
}

/// Whether `new` promises at least what `old` does. Targets of different kinds cannot be compared.
pub fn is_as_faithful(new: Fidelity, old: Fidelity) -> bool {
    use Fidelity::*;
    match (new, old) {
        (MaxError(new), MaxError(old)) | (Sigma(new), Sigma(old)) | (Step(new), Step(old)) => {
            new <= old
        }
        (Psnr(new), Psnr(old)) | (BitsPerSample(new), BitsPerSample(old)) => new >= old,
        _ => new.is_lossless(),
    }
}

/// What `new` would give up that `old` has.
fn shortfall(new: &Archive, old: &Archive) -> Option<String> {
    let is_container = |archive: &Archive| archive.scene().group.is_some();
    if is_container(old) && !is_container(new) {
        return Some("every array of its source".into());
    }
    let new_arrays = new.arrays();
    old.arrays().iter().find_map(|before| {
        let Some(after) = new_arrays
            .iter()
            .find(|after| after.raster().name == before.raster().name)
        else {
            return (!is_container(new)
                && !before.raster().is_mask
                && !before.raster().is_auxiliary)
                .then(|| format!("the array {}", before.name()));
        };
        let kept = &after.raster().source_channels;
        let had = &before.raster().source_channels;
        if !kept.is_empty() && (had.is_empty() || had.iter().any(|channel| !kept.contains(channel)))
        {
            return Some("more channels".into());
        }
        (!is_as_faithful(after.fidelity(), before.fidelity()))
            .then(|| format!("a better guarantee ({})", before.fidelity()))
    })
}

/// Gives a finished, synced archive its name. Returns the backup of the one that had it.
pub fn publish(partial: &Path, archive: &Path, force: bool) -> Result<Option<PathBuf>> {
    fs::create_dir_all(folder_of(archive)).in_output(archive)?;
    let mut backup = None;
    if archive.exists() {
        // As after a run that died between the rename and the manifest.
        if have_same_bytes(partial, archive).in_file(archive)? {
            return Ok(None);
        }
        // An archive that cannot be opened promises nothing, and is kept as a backup all the same.
        if !force
            && let Ok(old) = Archive::open(archive)
            && let Some(loss) = shortfall(&Archive::open(partial)?, &old)
        {
            return invalid(format!(
                "the existing archive has {loss}; use --force to replace it with a \
                 less faithful one"
            ))
            .in_file(archive);
        }
        let numbered = (1..)
            .map(|number: u64| with_suffix(archive, format!(".~{number}~")))
            .find(|name| name.symlink_metadata().is_err())
            .unwrap_or_default();
        // With a link, the name never stands empty.
        fs::hard_link(archive, &numbered)
            .or_else(|_| fs::rename(archive, &numbered))
            .in_output(&numbered)?;
        backup = Some(numbered);
    }
    fs::rename(partial, archive).in_output(archive)?;
    sync_folder(folder_of(archive)).map(|()| backup)
}
