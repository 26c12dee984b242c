//! Positional reads and writes of files on a disk, of seekable streams, and of failing disks.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Deref;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::error::{Error, InFile, Result};
use super::positional::{Named, ReadAt, WriteAt};

/// Reads a stream at any offset, by seeking it under a lock.
pub struct SeekReader<R> {
    stream: Mutex<R>,
    len: u64,
}

impl<R: Seek> SeekReader<R> {
    pub fn new(mut stream: R) -> io::Result<Self> {
        let len = stream.seek(SeekFrom::End(0))?;
        let stream = Mutex::new(stream);
        Ok(Self { stream, len })
    }
}

impl<R: Read + Seek + Send> ReadAt for SeekReader<R> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let mut stream = self.stream.lock().unwrap_or_else(PoisonError::into_inner);
        stream.seek(SeekFrom::Start(offset))?;
        Ok(stream.read_exact(buffer)?)
    }
}

/// Reads positional bytes as a stream, for a library that wants one.
pub struct Stream<T> {
    pub input: T,
    pub position: u64,
}

impl<T: Deref<Target: ReadAt>> Read for Stream<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self
            .input
            .len()
            .saturating_sub(self.position)
            .min(buffer.len() as u64);
        if len > 0 {
            let outcome = self
                .input
                .read_at(self.position, &mut buffer[..len as usize]);
            outcome.map_err(io::Error::other)?;
        }
        self.position += len;
        Ok(len as usize)
    }
}

impl<T: Deref<Target: ReadAt>> Seek for Stream<T> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.input.len().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// An open file. Its reads and writes leave the file's position alone, since a forked process
/// shares that with its parent.
#[cfg(unix)]
pub struct DiskFile {
    pub file: File,
    pub len: u64,
}

#[cfg(unix)]
impl DiskFile {
    /// Opens a file for reading and writing, and takes it to be `len` bytes long.
    pub fn update(path: &Path, len: u64, shown_as: &Path) -> Result<Named<Self>> {
        let opened = File::options().read(true).write(true).open(path);
        let file = opened.in_output(shown_as)?;
        Ok(Named::new(Self { file, len }, shown_as))
    }

    /// Creates a file of `len` zeros. Its errors name `shown_as`, the path that the user knows.
    pub fn create(path: &Path, len: u64, shown_as: &Path) -> Result<Named<Self>> {
        let file = File::create_new(path).in_output(shown_as)?;
        file.set_len(len).in_output(shown_as)?;
        Ok(Named::new(Self { file, len }, shown_as))
    }
}

#[cfg(unix)]
impl ReadAt for DiskFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        use std::os::unix::fs::FileExt;
        Ok(self.file.read_exact_at(buffer, offset)?)
    }
}

#[cfg(unix)]
impl WriteAt for DiskFile {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        std::os::unix::fs::FileExt::write_all_at(&self.file, bytes, offset).map_err(Error::of_write)
    }
}

/// Opens a file for reading. The errors of later reads do not name it.
pub fn open_file(path: &Path) -> io::Result<impl ReadAt + use<>> {
    let file = File::open(path)?;
    #[cfg(unix)]
    {
        // Unlike the length in the metadata, this is right for a block device too.
        let len = (&file).seek(SeekFrom::End(0))?;
        Ok(DiskFile { file, len })
    }
    #[cfg(not(unix))]
    SeekReader::new(file)
}

/// Opens a file for reading, so that every error names it.
pub fn open_named(path: &Path) -> Result<impl ReadAt + use<>> {
    Ok(Named::new(open_file(path).in_file(path)?, path))
}

/// Reads a failing disk. A sector that cannot be read counts as zeros, which checksums then catch.
pub struct SkipBadSectors {
    input: Box<dyn ReadAt>,
    /// The numbers of the sectors that failed. None is tried twice, since a failure can take
    /// seconds.
    unreadable: Mutex<BTreeSet<u64>>,
}

const SECTOR: u64 = 512;

impl SkipBadSectors {
    pub fn new(input: Box<dyn ReadAt>) -> Self {
        let unreadable = Mutex::default();
        Self { input, unreadable }
    }
}

impl ReadAt for SkipBadSectors {
    fn len(&self) -> u64 {
        self.input.len()
    }

    /// A read that fails is halved until each failing part is one sector.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let unreadable = || {
            self.unreadable
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let sectors = offset / SECTOR..(offset + buffer.len() as u64).div_ceil(SECTOR);
        if unreadable().range(sectors.clone()).next().is_none() {
            match self.input.read_at(offset, buffer) {
                Err(Error::Io(error)) if error.kind() != io::ErrorKind::UnexpectedEof => {}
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
        self.read_at(offset, first)?;
        self.read_at(middle, second)
    }
}
