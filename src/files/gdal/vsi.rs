//! GDAL's virtual files, which make `/vsizip/` and the like work wherever a path does.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use gdal_sys::*;

use super::{c_path, path_of, start, take_texts};

pub fn is_virtual(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(b"/vsi")
}

pub struct VsiFile(*mut VSILFILE);

// SAFETY: a VSI handle may be used by any one thread at a time, which `&mut self` ensures.
unsafe impl Send for VsiFile {}

impl VsiFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        if is_virtual(path) {
            start();
        } else if std::fs::File::open(path)?.metadata()?.is_dir() {
            // The standard library also words the other failures better than GDAL does.
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let handle = unsafe { VSIFOpenL(c_path(path).as_ptr(), c"rb".as_ptr()) };
        if handle.is_null() {
            Err(io::Error::new(io::ErrorKind::NotFound, "no such file, or it cannot be read"))
        } else {
            Ok(Self(handle))
        }
    }

    pub fn len(&mut self) -> io::Result<u64> {
        self.seek(SeekFrom::End(0))
    }

    pub fn read_range(&mut self, offset: u64, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        self.seek(SeekFrom::Start(offset))?;
        self.read_exact(&mut bytes).map(|()| bytes)
    }
}

impl Read for VsiFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: GDAL writes at most `buffer.len()` bytes.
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
        if unsafe { VSIFSeekL(self.0, offset, whence) } == 0 {
            Ok(unsafe { VSIFTellL(self.0) })
        } else {
            Err(io::Error::other("a seek failed"))
        }
    }
}

impl Drop for VsiFile {
    fn drop(&mut self) {
        unsafe { VSIFCloseL(self.0) };
    }
}

/// The paths in a folder, sorted; none if it cannot be listed.
pub fn list(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = take_texts(unsafe { VSIReadDir(c_path(folder).as_ptr()) })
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
            unsafe { VSIUnlink(c_path(&path).as_ptr()) };
        }
    }
}
