//! Storage on a disk, or on a network file system.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::interface::{FileInfo, Replaces, StoragePath};
use crate::base::{DiskFile, Emit, Error, InFile, ReadAt, Result, open_named, writer_at};
use crate::disk::{Staging, folder_of, move_into_place, nanoseconds, sync_folder};

pub struct LocalPath<'a>(pub &'a Path);

/// NFS says this when another computer has replaced a file. Opening it again mends it.
pub fn is_stale(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::StaleNetworkFileHandle
}

pub fn has_stale_handle(error: &Error) -> bool {
    matches!(error.cause(), Error::Io(cause) | Error::Write(cause) if is_stale(cause))
}

/// Tries again for as long as a stale handle is the only fault.
pub fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for pause in [10, 100, 1000] {
        match attempt() {
            Err(error) if has_stale_handle(&error) => {
                std::thread::sleep(std::time::Duration::from_millis(pause))
            }
            outcome => return outcome,
        }
    }
    attempt()
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    match outcome {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn info_of(found: &Metadata) -> FileInfo {
    FileInfo {
        len: found.len(),
        modified: nanoseconds(found.mtime(), found.mtime_nsec()),
        ..FileInfo::default()
    }
}

impl LocalPath<'_> {
    fn make_parent(&self) -> Result<()> {
        let folder = folder_of(self.0);
        if folder.is_dir() {
            return Ok(());
        }
        fs::create_dir_all(folder).in_output(self.0)?;
        sync_folder(folder_of(folder))
    }
}

impl StoragePath for LocalPath<'_> {
    fn stat(&self) -> Result<Option<FileInfo>> {
        let found = unless_missing(self.0.metadata()).in_file(self.0)?;
        Ok(found.filter(Metadata::is_file).as_ref().map(info_of))
    }

    fn is_folder(&self) -> Result<bool> {
        let found = unless_missing(self.0.metadata()).in_file(self.0)?;
        Ok(found.is_some_and(|found| found.is_dir()))
    }

    fn files_in(&self) -> Result<Vec<(PathBuf, FileInfo)>> {
        let entries = retrying(|| unless_missing(fs::read_dir(self.0)).in_file(self.0))?;
        let mut files = Vec::new();
        for entry in entries.into_iter().flatten() {
            let path = entry.in_file(self.0)?.path();
            // One that cannot be examined is listed, so that opening it says why.
            let found = LocalPath(&path).stat().unwrap_or(Some(FileInfo::default()));
            files.extend(found.map(|info| (path, info)));
        }
        Ok(files)
    }

    /// Links are followed.
    fn files_below(&self, skips: &dyn Fn(&Path) -> bool) -> Result<Vec<PathBuf>> {
        let is_wanted = |entry: &walkdir::DirEntry| {
            entry.depth() == 0 || !(entry.file_type().is_dir() && skips(entry.path()))
        };
        let walk = walkdir::WalkDir::new(self.0).follow_links(true);
        let mut files = Vec::new();
        for entry in walk.into_iter().filter_entry(is_wanted) {
            match entry {
                Ok(entry) if entry.file_type().is_dir() => {}
                Ok(entry) => files.extend(entry.path().strip_prefix(self.0).map(Path::to_owned)),
                Err(error) if error.loop_ancestor().is_some() => {}
                Err(error) => {
                    let path = error.path().unwrap_or(self.0).to_owned();
                    return Err(io::Error::from(error)).in_file(&path);
                }
            }
        }
        Ok(files)
    }

    fn open(&self) -> Result<Box<dyn ReadAt>> {
        Ok(Box::new(open_named(self.0)?))
    }

    fn stream_to(&self, emit: Emit) -> Result<FileInfo> {
        let info = info_of(&self.0.metadata().in_file(self.0)?);
        self.open()?.stream_to(emit).map(|()| info)
    }

    fn write(&self, bytes: &dyn ReadAt, replaces: Replaces) -> Result<()> {
        self.make_parent()?;
        let staging = Staging::apart(self.0, folder_of(self.0))?;
        let copy = DiskFile::create(&staging.path(), bytes.len(), self.0)?;
        bytes.stream_to(&mut writer_at(&copy, 0))?;
        copy.inner.file.sync_all().in_output(self.0)?;
        self.move_in(&staging.path(), replaces)
    }

    fn move_in(&self, file: &Path, replaces: Replaces) -> Result<()> {
        self.make_parent()?;
        retrying(|| move_into_place(file, self.0, !matches!(replaces, Replaces::Nothing)))?;
        sync_folder(folder_of(self.0))
    }

    fn back_up(&self, original: &Path) -> Result<bool> {
        let identity = |path: &Path| {
            let found = path.symlink_metadata().ok()?;
            Some((found.dev(), found.ino()))
        };
        // A killed run may have made the link already.
        if let Some(own) = identity(self.0) {
            return Ok(Some(own) == identity(original));
        }
        self.make_parent()?;
        // With a link, the original's name never stands empty.
        let made = fs::hard_link(original, self.0).or_else(|_| fs::rename(original, self.0));
        made.in_output(self.0).map(|()| true)
    }

    fn remove(&self, files: &[PathBuf]) -> Result<()> {
        for file in files {
            unless_missing(fs::remove_file(file)).in_output(file)?;
        }
        Ok(())
    }
}
