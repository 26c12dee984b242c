//! GDAL's virtual files, which make `/vsizip/` and the like work wherever a path does.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use gdal_sys::*;

use super::setup::start;
use super::strings::{c_path, take_texts};
use crate::api::plumbing::{Input, Seeking};
use crate::files::paths::path_of;

pub fn is_virtual(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(b"/vsi")
}

pub fn open(path: &Path) -> io::Result<Box<dyn Input>> {
    if !is_virtual(path) {
        let file = File::open(path)?;
        if file.metadata()?.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        return Ok(Box::new(file));
    }
    start();
    // SAFETY: both arguments are C strings.
    let handle = unsafe { VSIFOpenL(c_path(path).as_ptr(), c"rb".as_ptr()) };
    if handle.is_null() {
        return Err(io::Error::new(
            io::ErrorKind::NotFound,
            "no such file, or it cannot be read",
        ));
    }
    Ok(Box::new(Seeking::new(VsiFile(handle))))
}

struct VsiFile(*mut VSILFILE);

// SAFETY: a VSI handle may be used by any one thread at a time, which `&mut self` ensures.
unsafe impl Send for VsiFile {}

impl Read for VsiFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the file is live, and GDAL writes at most `buffer.len()` bytes.
        Ok(unsafe { VSIFReadL(buffer.as_mut_ptr().cast(), 1, buffer.len(), self.0) })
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
