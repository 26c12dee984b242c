//! GDAL's virtual files, which make `/vsizip/` and the like work wherever a path does.

use std::ffi::{c_char, c_int};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use gdal_sys::*;

use super::mount::mounted_file;
use super::setup::start;
use super::status::checked;
use super::strings::{TextList, c_path, take_texts, text};
use crate::api::metadata::Text;
use crate::base::remote::RemoteFile;
use crate::base::{ReadAt, Result, SeekReader, open_file};
use crate::disk::{folder_of, path_of, possible_sidecars};

// `gdal-sys` leaves out `cpl_vsi_error.h`.
unsafe extern "C" {
    fn VSIErrorReset();
    fn VSIGetLastErrorNo() -> c_int;
    fn VSIGetLastErrorMsg() -> *const c_char;
}

pub fn is_virtual(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(b"/vsi")
}

pub fn open(path: &Path) -> io::Result<Box<dyn ReadAt>> {
    if !is_virtual(path) {
        // Opening a pipe would wait for its writer, perhaps for ever.
        return match path.metadata()?.file_type() {
            kind if kind.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            kind if kind.is_fifo() => Err(io::Error::new(
                io::ErrorKind::NotSeekable,
                "it is a pipe, not a file",
            )),
            _ => Ok(Box::new(open_file(path)?)),
        };
    }
    if let Some(file) = mounted_file(path) {
        return Ok(Box::new(file));
    }
    Ok(Box::new(SeekReader::new(open_virtual(path)?)?))
}

/// Like [`open`], but a file on a server gets its ranges merged and fetched side by side.
pub fn open_for_ranges(path: &Path) -> Result<Box<dyn ReadAt>> {
    let is_on_a_server = || {
        start();
        // SAFETY: it takes a C string.
        unsafe { VSIHasOptimizedReadMultiRange(c_path(path).as_ptr()) != 0 }
    };
    if !(is_virtual(path) && is_on_a_server()) {
        return Ok(open(path)?);
    }
    let mut file = open_virtual(path)?;
    let len = file.seek(SeekFrom::End(0))?;
    let file = Mutex::new(file);
    let fetch = move |ranges: &[Range<u64>]| {
        file.lock()
            .unwrap_or_else(PoisonError::into_inner)
            .read_ranges(ranges)
    };
    Ok(Box::new(RemoteFile::open(len, fetch)?))
}

fn open_virtual(path: &Path) -> io::Result<VsiFile> {
    start();
    // SAFETY: both arguments are C strings.
    let handle = unsafe {
        VSIErrorReset();
        VSIFOpenExL(c_path(path).as_ptr(), c"rb".as_ptr(), 1)
    };
    if handle.is_null() {
        return Err(refusal());
    }
    Ok(VsiFile(handle))
}

/// Returns the reason why a virtual file did not open. Only one that is not there may be taken as
/// absent.
fn refusal() -> io::Error {
    /// `VSIE_HttpError`, and the object stores' denials of access.
    const REFUSALS: [c_int; 5] = [2, 5, 6, 9, 10];
    let system = io::Error::last_os_error();
    // SAFETY: both read this thread's own state, and the message is copied at once.
    let (code, message) = unsafe { (VSIGetLastErrorNo(), text(VSIGetLastErrorMsg())) };
    match system.raw_os_error() {
        // GDAL gives every HTTP status the same code, so only its message tells an absent file.
        _ if REFUSALS.contains(&code) && !message.lossy().contains("404") => {
            io::Error::other(message.lossy())
        }
        Some(libc::EACCES | libc::EIO | libc::ESTALE) => system,
        _ => io::Error::new(
            io::ErrorKind::NotFound,
            "no such file, or it cannot be read",
        ),
    }
}

pub fn is_file(path: &Path) -> bool {
    if is_virtual(path) {
        open(path).is_ok()
    } else {
        path.is_file()
    }
}

/// The names that GDAL may look at beside a file, if a pipe there has a sidecar's name.
pub(super) fn safe_siblings(path: &Path) -> Option<TextList> {
    let is_special = |sidecar: &PathBuf| {
        sidecar
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
    };
    let siblings = possible_sidecars(path)
        .iter()
        .any(is_special)
        .then(|| list(folder_of(path)))?;
    let names = siblings
        .iter()
        .filter(|sibling| sibling.is_file())
        .filter_map(|sibling| sibling.file_name());
    Some(TextList::new(&Vec::from_iter(
        names.map(|name| Text(name.as_encoded_bytes().to_vec())),
    )))
}

/// An open virtual file, as a stream.
struct VsiFile(*mut VSILFILE);

// SAFETY: a VSI handle may be used by any one thread at a time, which `&mut self` ensures.
unsafe impl Send for VsiFile {}

impl VsiFile {
    fn read_ranges(&mut self, ranges: &[Range<u64>]) -> io::Result<Vec<Vec<u8>>> {
        let offsets = Vec::from_iter(ranges.iter().map(|range| range.start));
        let lens = Vec::from_iter(
            ranges
                .iter()
                .map(|range| (range.end - range.start) as usize),
        );
        let mut buffers = Vec::from_iter(lens.iter().map(|&len| vec![0u8; len]));
        let mut pointers =
            Vec::from_iter(buffers.iter_mut().map(|buffer| buffer.as_mut_ptr().cast()));
        // SAFETY: the file is live, and each list has an entry for each range. A buffer has its range's length.
        let read = || unsafe {
            VSIFReadMultiRangeL(
                ranges.len() as c_int,
                pointers.as_mut_ptr(),
                offsets.as_ptr(),
                lens.as_ptr(),
                self.0,
            )
        };
        checked("it cannot be read", read, |&status| status == 0).map_err(io::Error::other)?;
        Ok(buffers)
    }
}

impl Read for VsiFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the file is live, and GDAL writes at most `buffer.len()` bytes.
        let read = || unsafe { VSIFReadL(buffer.as_mut_ptr().cast(), 1, buffer.len(), self.0) };
        // Reads never pass the end, so one that gives nothing has failed.
        checked("it cannot be read", read, |&len| len > 0).map_err(io::Error::other)
    }
}

impl Seek for VsiFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let (offset, whence) = match to {
            SeekFrom::Start(offset) => (offset, libc::SEEK_SET),
            SeekFrom::End(0) => (0, libc::SEEK_END),
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        // SAFETY: the file is live.
        unsafe {
            match VSIFSeekL(self.0, offset, whence) {
                0 => Ok(VSIFTellL(self.0)),
                _ => Err(io::Error::other("a seek failed")),
            }
        }
    }
}

impl Drop for VsiFile {
    fn drop(&mut self) {
        // SAFETY: this value owns the file, and is not used again.
        unsafe { VSIFCloseL(self.0) };
    }
}

/// The paths in a folder, sorted; none if it cannot be listed.
pub fn list(folder: &Path) -> Vec<PathBuf> {
    // SAFETY: it takes a C string, and hands a list over.
    let names = unsafe { take_texts(VSIReadDir(c_path(folder).as_ptr())) };
    let mut paths: Vec<PathBuf> = names
        .iter()
        .map(|name| folder.join(path_of(&name.0)))
        .collect();
    paths.sort();
    paths
}

/// A folder in GDAL's memory, removed when dropped.
pub struct MemoryFolder(PathBuf);

impl MemoryFolder {
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(format!("/vsimem/hsc-{}", NEXT.fetch_add(1, Relaxed)).into())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        gdal::vsi::create_mem_file(self.path(name), bytes.to_vec()).map_err(io::Error::other)
    }

    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        gdal::vsi::call_on_mem_file_bytes(self.path(name), <[u8]>::to_vec).ok()
    }
}

impl Drop for MemoryFolder {
    fn drop(&mut self) {
        for path in list(&self.0) {
            // SAFETY: it takes a C string.
            unsafe { VSIUnlink(c_path(&path).as_ptr()) };
        }
    }
}
