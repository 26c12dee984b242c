//! Bytes that any thread can read at any offset.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub trait Input: Send + Sync {
    fn size(&self) -> io::Result<u64>;

    /// Fills the whole buffer, or fails.
    fn fill_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    fn read_range(&self, offset: u64, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        self.fill_at(offset, &mut bytes)?;
        Ok(bytes)
    }
}

impl Input for Vec<u8> {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn fill_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.get(offset as usize..)
            .unwrap_or_default()
            .read_exact(buffer)
    }
}

/// A stream, which threads take turns to move.
pub struct Seeking<R>(Mutex<R>);

impl<R> Seeking<R> {
    pub fn new(stream: R) -> Self {
        Self(Mutex::new(stream))
    }

    fn lock(&self) -> MutexGuard<'_, R> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<R: Read + Seek + Send> Input for Seeking<R> {
    fn size(&self) -> io::Result<u64> {
        self.lock().seek(SeekFrom::End(0))
    }

    fn fill_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut stream = self.lock();
        stream.seek(SeekFrom::Start(offset))?;
        stream.read_exact(buffer)
    }
}

/// Reads leave the file's position alone, since a forked process shares it with its parent.
#[cfg(unix)]
impl Input for File {
    fn size(&self) -> io::Result<u64> {
        // Unlike the metadata's length, this is right for a block device too.
        let mut file = self;
        file.seek(SeekFrom::End(0))
    }

    fn fill_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }
}

pub fn of_file(file: File) -> Box<dyn Input> {
    #[cfg(not(unix))]
    let file = Seeking::new(file);
    Box::new(file)
}
