//! Bytes of a known length that any thread can read or write anywhere: a file, a part of one, or
//! memory. Their errors already name the file.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use super::error::{Error, InFile, Result};
use super::input::Input;

/// How much is read at a time by whatever streams.
pub const PIECE: usize = 256 << 10;

/// Takes the next bytes of a stream.
pub type Emit<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

pub trait Stretch: Send + Sync {
    fn len(&self) -> u64;

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()>;

    /// Checks the range before it allocates, since the range may come from a file.
    fn range(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(len) > self.len() {
            return Err(cut_short());
        }
        let mut bytes = vec![0; len as usize];
        self.read(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// Like [`Stretch::range`], but stops at the end.
    fn up_to(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        let offset = offset.min(self.len());
        self.range(offset, len.min(self.len() - offset))
    }

    /// Every piece but the last has `size` bytes.
    fn pieces(&self, size: usize, visit: &mut dyn FnMut(&mut [u8]) -> Result<()>) -> Result<()> {
        let mut buffer = vec![0; self.len().min(size as u64) as usize];
        for offset in (0..self.len()).step_by(size) {
            let piece = &mut buffer[..(self.len() - offset).min(size as u64) as usize];
            self.read(offset, piece)?;
            visit(piece)?;
        }
        Ok(())
    }

    fn emit_all(&self, emit: Emit) -> Result<()> {
        self.pieces(PIECE, &mut |piece| emit(piece))
    }
}

pub trait Medium: Stretch {
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()>;
}

pub fn cut_short() -> Error {
    Error::Invalid("it ends before its data does; it may have been cut short in a copy".into())
}

fn span_of(offset: u64, len: usize) -> Range<usize> {
    offset as usize..(offset as usize).saturating_add(len)
}

impl Stretch for Vec<u8> {
    fn len(&self) -> u64 {
        Vec::len(self) as u64
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        buffer.copy_from_slice(
            self.get(span_of(offset, buffer.len()))
                .ok_or_else(cut_short)?,
        );
        Ok(())
    }
}

impl Stretch for RwLock<Vec<u8>> {
    fn len(&self) -> u64 {
        self.read().unwrap_or_else(PoisonError::into_inner).len() as u64
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.read()
            .unwrap_or_else(PoisonError::into_inner)
            .read(offset, buffer)
    }
}

impl Medium for RwLock<Vec<u8>> {
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut all = self.write().unwrap_or_else(PoisonError::into_inner);
        all.get_mut(span_of(offset, bytes.len()))
            .ok_or_else(cut_short)?
            .copy_from_slice(bytes);
        Ok(())
    }
}

/// A file that is being written, and that may be read back.
#[cfg(unix)]
pub struct OutputFile {
    pub file: File,
    pub len: u64,
    /// What its errors call it.
    pub path: PathBuf,
}

#[cfg(unix)]
impl OutputFile {
    /// A new file of zeros.
    pub fn create(path: &Path, len: u64, shown_as: &Path) -> Result<Self> {
        let file = File::create_new(path).in_output(shown_as)?;
        file.set_len(len).in_output(shown_as)?;
        Ok(Self {
            file,
            len,
            path: shown_as.to_owned(),
        })
    }
}

#[cfg(unix)]
impl Stretch for OutputFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.fill_at(offset, buffer).in_file(&self.path)
    }
}

#[cfg(unix)]
impl Medium for OutputFile {
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        std::os::unix::fs::FileExt::write_all_at(&self.file, bytes, offset).in_output(&self.path)
    }
}

/// Part of another stretch.
#[derive(Clone, Copy)]
pub struct Slice<'a> {
    of: &'a dyn Stretch,
    start: u64,
    len: u64,
}

impl<'a> Slice<'a> {
    pub fn new(of: &'a dyn Stretch, start: u64, len: u64) -> Self {
        Self { of, start, len }
    }

    /// From `start` to the end.
    pub fn rest(of: &'a dyn Stretch, start: u64) -> Self {
        Self::new(of, start, of.len().saturating_sub(start))
    }
}

impl Stretch for Slice<'_> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.len {
            return Err(cut_short());
        }
        self.of.read(self.start + offset, buffer)
    }
}
