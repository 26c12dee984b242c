//! Reading and writing bytes at a given offset, from any thread.
//!
//! Every source file, archive, output and temporary file is reached through [`ReadAt`] and
//! [`WriteAt`]. Code that uses them works the same on a disk, in memory or inside another file.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use super::error::{Error, InFile, Result};

/// The number of bytes that streaming code reads at a time.
pub const PIECE_LEN: usize = 256 << 10;

/// A function that receives the next bytes of a stream.
pub type Emit<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Bytes of a known length that any thread can read at any offset.
pub trait ReadAt: Send + Sync {
    fn len(&self) -> u64;

    /// Fills the whole buffer with the bytes from `offset` on, or fails.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()>;

    /// Reads exactly `len` bytes. The range may come from an untrusted file, so it is checked
    /// before any memory is allocated.
    fn read_range(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(len) > self.len() {
            return Err(cut_short());
        }
        let mut bytes = vec![0; len as usize];
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// Whether each read has a long wait, so that reads are best made together, by [`ReadAt::read_ranges`].
    fn is_remote(&self) -> bool {
        false
    }

    /// Reads several ranges, which are in rising order.
    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        ranges
            .iter()
            .map(|range| self.read_range(range.start, range.end - range.start))
            .collect()
    }

    /// Reads `len` bytes, or fewer if the end comes first.
    fn read_up_to(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        let offset = offset.min(self.len());
        self.read_range(offset, len.min(self.len() - offset))
    }

    /// Visits all of the bytes in order. Every piece but the last has `size` bytes.
    fn for_each_piece(
        &self,
        size: usize,
        visit: &mut dyn FnMut(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = vec![0; self.len().min(size as u64) as usize];
        for offset in (0..self.len()).step_by(size) {
            let piece = &mut buffer[..(self.len() - offset).min(size as u64) as usize];
            self.read_at(offset, piece)?;
            visit(piece)?;
        }
        Ok(())
    }

    /// Passes all of the bytes to `emit`, in order.
    fn stream_to(&self, emit: Emit) -> Result<()> {
        self.for_each_piece(PIECE_LEN, &mut |piece| emit(piece))
    }

    /// Returns the CRC-32 of all of the bytes.
    fn crc32(&self) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        self.stream_to(&mut |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        Ok(hasher.finalize())
    }
}

/// Bytes that any thread can also write at any offset.
pub trait WriteAt: ReadAt {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()>;
}

/// The error for a read beyond the end of a user's file.
pub fn cut_short() -> Error {
    let cause = Error::Invalid("it ends before its data does".into()).of_broken_input();
    cause.with_note("; it may have been cut short in a copy".into())
}

/// Returns whether both start with the same `len` bytes.
pub fn have_same_start(first: &dyn ReadAt, second: &dyn ReadAt, len: u64) -> Result<bool> {
    for offset in (0..len).step_by(PIECE_LEN) {
        let piece = (len - offset).min(PIECE_LEN as u64);
        if first.read_up_to(offset, piece)? != second.read_up_to(offset, piece)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Returns a function that writes a stream into `output`, from `offset` on.
pub fn writer_at(output: &dyn WriteAt, mut offset: u64) -> impl FnMut(&[u8]) -> Result<()> {
    move |bytes| {
        output.write_at(offset, bytes)?;
        offset += bytes.len() as u64;
        Ok(())
    }
}

fn span_of(offset: u64, len: usize) -> Range<usize> {
    offset as usize..(offset as usize).saturating_add(len)
}

impl ReadAt for Vec<u8> {
    fn len(&self) -> u64 {
        Vec::len(self) as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let bytes = self.get(span_of(offset, buffer.len()));
        buffer.copy_from_slice(bytes.ok_or_else(cut_short)?);
        Ok(())
    }
}

impl ReadAt for RwLock<Vec<u8>> {
    fn len(&self) -> u64 {
        self.read().unwrap_or_else(PoisonError::into_inner).len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let all = self.read().unwrap_or_else(PoisonError::into_inner);
        all.read_at(offset, buffer)
    }
}

impl WriteAt for RwLock<Vec<u8>> {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut all = self.write().unwrap_or_else(PoisonError::into_inner);
        let place = all.get_mut(span_of(offset, bytes.len()));
        place.ok_or_else(cut_short)?.copy_from_slice(bytes);
        Ok(())
    }
}

/// Wraps a reader or a writer, of bytes or of samples, so that its errors name a file.
pub struct Named<T> {
    pub inner: T,
    pub path: PathBuf,
}

impl<T> Named<T> {
    pub fn new(inner: T, path: &Path) -> Self {
        let path = path.to_owned();
        Self { inner, path }
    }
}

impl<T: ReadAt> ReadAt for Named<T> {
    fn len(&self) -> u64 {
        self.inner.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.inner.read_at(offset, buffer).in_file(&self.path)
    }
}

impl<T: WriteAt> WriteAt for Named<T> {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.inner.write_at(offset, bytes).in_file(&self.path)
    }
}

/// A range of the bytes of another [`ReadAt`], with offsets that count from the range's start.
#[derive(Clone, Copy)]
pub struct Slice<'a> {
    of: &'a dyn ReadAt,
    start: u64,
    len: u64,
}

impl<'a> Slice<'a> {
    pub fn new(of: &'a dyn ReadAt, start: u64, len: u64) -> Self {
        Self { of, start, len }
    }

    /// Returns the bytes from `start` to the end.
    pub fn rest(of: &'a dyn ReadAt, start: u64) -> Self {
        Self::new(of, start, of.len().saturating_sub(start))
    }
}

impl ReadAt for Slice<'_> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.len {
            return Err(cut_short());
        }
        self.of.read_at(self.start + offset, buffer)
    }
}
