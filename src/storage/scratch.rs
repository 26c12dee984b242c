//! The place on a local disk for temporary files, such as those on their way to or from a bucket.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};

use rustix::process::{Pid, test_kill_process};

use crate::base::{InFile, Result};

const OWN_PREFIX: &str = "hsc-scratch.";

static FOLDER: OnceLock<PathBuf> = OnceLock::new();
static OWN: Mutex<Option<tempfile::TempDir>> = Mutex::new(None);

pub fn set_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).in_output(folder)?;
    FOLDER.get_or_init(|| folder.to_owned());
    Ok(())
}

/// Returns the folder that the user has chosen, or else the system's.
pub fn folder() -> &'static Path {
    FOLDER.get_or_init(std::env::temp_dir)
}

fn host() -> String {
    let name = rustix::system::uname();
    format!("{:08x}", crc32fast::hash(name.nodename().to_bytes()))
}

/// Stands for this computer and this process in a file's name.
pub fn owner() -> String {
    format!("{}.{}", host(), std::process::id())
}

/// Whether the two parts of an [`owner`] are those of a process on this computer that has ended.
pub fn has_ended(computer: &str, process: &str) -> bool {
    let process = process.parse().ok().and_then(Pid::from_raw);
    let is_gone = |process| test_kill_process(process) == Err(rustix::io::Errno::SRCH);
    computer == host() && process.is_some_and(is_gone)
}

/// Removes the folders that killed runs have left.
fn clear_abandoned() {
    for entry in fs::read_dir(folder()).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let parts = name.strip_prefix(OWN_PREFIX).unwrap_or_default().split('.');
        if matches!(Vec::from_iter(parts)[..], [computer, process, _] if has_ended(computer, process))
        {
            fs::remove_dir_all(entry.path()).ok();
        }
    }
}

/// Returns this process's private folder in [`folder`]. It is made when it is first needed.
pub fn own_folder() -> Result<PathBuf> {
    let mut own = OWN.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(own) = &*own {
        return Ok(own.path().to_owned());
    }
    clear_abandoned();
    let made = tempfile::Builder::new()
        .prefix(&format!("{OWN_PREFIX}{}.", owner()))
        .permissions(fs::Permissions::from_mode(0o700))
        .tempdir_in(folder());
    Ok(own.insert(made.in_output(folder())?).path().to_owned())
}

/// Call it before the process ends.
pub fn remove_own_folder() {
    OWN.lock().unwrap_or_else(PoisonError::into_inner).take();
}
