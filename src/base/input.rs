//! Bytes that any thread can read at any offset.

use std::collections::BTreeSet;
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

/// Reads a failing disk: a sector that cannot be read counts as zeros, which checksums then catch.
pub struct Forgiving {
    pub input: Box<dyn Input>,
    /// The numbers of the sectors that failed. None is tried twice, since a failure can take
    /// seconds.
    pub unreadable: Mutex<BTreeSet<u64>>,
}

pub const SECTOR: u64 = 512;

impl Input for Forgiving {
    fn size(&self) -> io::Result<u64> {
        self.input.size()
    }

    fn fill_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let unreadable = || {
            self.unreadable
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let sectors = offset / SECTOR..(offset + buffer.len() as u64).div_ceil(SECTOR);
        if unreadable().range(sectors.clone()).next().is_none() {
            match self.input.fill_at(offset, buffer) {
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {}
                result => return result,
            }
        }
        if sectors.end - sectors.start <= 1 {
            unreadable().insert(sectors.start);
            buffer.fill(0);
            return Ok(());
        }
        let middle = sectors.start.midpoint(sectors.end) * SECTOR;
        let (first, second) = buffer.split_at_mut((middle - offset) as usize);
        self.fill_at(offset, first)?;
        self.fill_at(middle, second)
    }
}
