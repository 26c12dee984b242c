//! Leaves holes in a new file where it has long runs of zeros.

use crate::base::{ReadAt, Result, WriteAt};

/// The shortest hole in the midst of a write. Shorter ones would only fragment the file.
const HOLE_LEN: u64 = 32 << 10;

/// A file that starts as one hole, and in which no byte changes once it is not zero. Zeros then need
/// not be written at all.
pub struct Sparse<T>(pub T);

impl<T: ReadAt> ReadAt for Sparse<T> {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.0.read_at(offset, buffer)
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    // The inner loop has no branch, so that it is vectorized.
    let mut pieces = bytes.chunks(128);
    pieces.all(|piece| piece.iter().fold(0, |all, byte| all | byte) == 0)
}

impl<T: WriteAt> WriteAt for Sparse<T> {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let write = |start: usize, end: usize| match start < end {
            true => self.0.write_at(offset + start as u64, &bytes[start..end]),
            false => Ok(()),
        };
        let mut unwritten = 0;
        let mut start = 0;
        while start < bytes.len() {
            let to_boundary = HOLE_LEN - (offset + start as u64) % HOLE_LEN;
            let end = bytes.len().min(start + to_boundary as usize);
            if is_zero(&bytes[start..end]) {
                write(unwritten, start)?;
                unwritten = end;
            }
            start = end;
        }
        write(unwritten, bytes.len())
    }
}
