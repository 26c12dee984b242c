//! Where an archive's bytes go.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};

/// A search for a PSNR or a size writes an array more than once. It is quicker if the output can
/// take an attempt back, since the last attempt then need not be repeated.
pub trait Output: Write + Send {
    fn can_take_back(&self) -> bool {
        true
    }

    /// Forgets the last `len` bytes.
    fn take_back(&mut self, len: u64) -> io::Result<()>;
}

impl Output for &mut Vec<u8> {
    fn take_back(&mut self, len: u64) -> io::Result<()> {
        self.truncate(self.len() - len as usize);
        Ok(())
    }
}

impl Output for BufWriter<&File> {
    fn take_back(&mut self, len: u64) -> io::Result<()> {
        let end = self.seek(SeekFrom::Current(-(len as i64)))?;
        self.get_ref().set_len(end)
    }
}

/// An output that only goes forward, such as a pipe.
pub struct Forward<W>(pub W);

impl<W: Write> Write for Forward<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write + Send> Output for Forward<W> {
    fn can_take_back(&self) -> bool {
        false
    }

    fn take_back(&mut self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
