//! The operations that every kind of storage has. They are those of a bucket, which has no lock, rename or append.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use crate::base::{Emit, Error, ReadAt, Result};

/// What a storage says of a file.
#[derive(Clone, Debug, Default)]
pub struct FileInfo {
    pub len: u64,
    /// In nanoseconds since 1970.
    pub modified: i64,
    /// A server's name for this content of the file.
    pub etag: Option<String>,
    /// A server's name for this upload of it.
    pub version: Option<String>,
}

impl FileInfo {
    /// Some servers put quotes around an ETag in a header, and none in a listing.
    pub fn bare_etag(&self) -> Option<&str> {
        Some(self.etag.as_ref()?.trim_matches('"'))
    }

    pub fn is_same_content(&self, other: &Self) -> bool {
        self.len == other.len && self.bare_etag() == other.bare_etag()
    }
}

/// What a new file may take the place of. Anything else gives an error for which [`is_conflict`] holds.
#[derive(Clone, Copy)]
pub enum Replaces<'a> {
    Nothing,
    /// What [`StoragePath::stat`] has said is there. A disk does not check it, since writers hold a lock there.
    AsSeen(Option<&'a FileInfo>),
    Anything,
}

/// A path in some storage. Every error names it.
pub trait StoragePath {
    /// Looks for a file here, as it is now.
    fn stat(&self) -> Result<Option<FileInfo>>;

    /// Like [`StoragePath::stat`], but an earlier [`StoragePath::files_below`] may answer, which saves a request.
    fn listed(&self) -> Result<Option<FileInfo>> {
        self.stat()
    }

    /// Whether a file of this length is here. An earlier listing may answer yes, but never no.
    fn has_len(&self, len: u64) -> Result<bool> {
        Ok(self.stat()?.is_some_and(|found| found.len == len))
    }

    /// In a bucket, a folder is a prefix that some object has.
    fn is_folder(&self) -> Result<bool>;

    /// Lists the files directly in this folder, as they are now. One that is missing has none.
    fn files_in(&self) -> Result<Vec<(PathBuf, FileInfo)>>;

    /// Lists all files below this folder by their paths from it, apart from those in the folders that `skips`.
    fn files_below(&self, skips: &dyn Fn(&Path) -> bool) -> Result<Vec<PathBuf>>;

    /// Opens a file of which most will be read. An object is fetched into the scratch folder, and kept there for a while.
    fn open(&self) -> Result<Box<dyn ReadAt>>;

    /// Opens a file of which little will be read.
    fn open_for_ranges(&self) -> Result<Box<dyn ReadAt>> {
        self.open()
    }

    fn read_range(&self, range: Range<u64>) -> Result<Vec<u8>> {
        self.open()?
            .read_range(range.start, range.end - range.start)
    }

    /// Passes on a file's bytes in order, and keeps none. Returns what it was that they came from.
    fn stream_to(&self, emit: Emit) -> Result<FileInfo>;

    /// Stores these bytes here, whole or not at all.
    fn write(&self, bytes: &dyn ReadAt, replaces: Replaces) -> Result<()>;

    /// Like [`StoragePath::write`], for a finished and synced file on a disk. It may be gone afterwards.
    fn move_in(&self, file: &Path, replaces: Replaces) -> Result<()>;

    /// Keeps the file at `original` under this name too, as it is about to be replaced. Returns whether it did,
    /// which it does not if another file has this name.
    fn back_up(&self, original: &Path) -> Result<bool>;

    /// Removes these files of this folder.
    fn remove(&self, files: &[PathBuf]) -> Result<()>;
}

fn has_kind(error: &Error, kind: io::ErrorKind) -> bool {
    matches!(error.cause(), Error::Io(cause) | Error::Write(cause) if cause.kind() == kind)
}

/// Whether a write has failed because of what was in its place.
pub fn is_conflict(error: &Error) -> bool {
    has_kind(error, io::ErrorKind::AlreadyExists)
}

pub fn is_not_found(error: &Error) -> bool {
    has_kind(error, io::ErrorKind::NotFound)
}

static STOP: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Once this flag is set, a long transfer stops after its present part. Short ones go on, so that a run can end in order.
pub fn stop_transfers_on(flag: Arc<AtomicBool>) {
    STOP.get_or_init(|| flag);
}

pub fn check_stop() -> Result<()> {
    match STOP.get().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
        true => Err(Error::Interrupted),
        false => Ok(()),
    }
}
