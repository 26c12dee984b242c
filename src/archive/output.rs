//! Where an archive's bytes go.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::sync::Arc;

use crate::base::{DiskFile, WriteAt};

/// Bytes of an output that have been skipped, and that any thread may fill in later.
pub struct Reservation {
    pub file: Arc<dyn WriteAt>,
    pub offset: u64,
}

/// A stream that an archive is written to.
///
/// A search for a PSNR or a size writes an array more than once. It is quicker if the output can
/// take an attempt back, since the last attempt then need not be repeated.
pub trait Output: Write + Send {
    fn can_take_back(&self) -> bool {
        true
    }

    /// Skips bytes that any thread may then write, if this output allows that.
    fn reserve(&mut self, _len: u64) -> io::Result<Option<Reservation>> {
        Ok(None)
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

/// A file that is known not to be in append mode, so that a write goes where it is told.
#[cfg(unix)]
pub struct OwnFile<'a> {
    out: BufWriter<&'a File>,
    shared: Arc<DiskFile>,
}

#[cfg(unix)]
impl<'a> OwnFile<'a> {
    pub fn new(file: &'a File) -> io::Result<Self> {
        Ok(Self {
            out: BufWriter::new(file),
            shared: Arc::new(DiskFile {
                file: file.try_clone()?,
                len: 0,
            }),
        })
    }
}

#[cfg(unix)]
impl Write for OwnFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[cfg(unix)]
impl Output for OwnFile<'_> {
    fn reserve(&mut self, len: u64) -> io::Result<Option<Reservation>> {
        const WORTH_A_TASK: u64 = 64 << 10;
        if len < WORTH_A_TASK {
            return Ok(None);
        }
        let offset = self.out.seek(SeekFrom::Current(len as i64))? - len;
        let file = self.shared.clone();
        Ok(Some(Reservation { file, offset }))
    }

    fn take_back(&mut self, len: u64) -> io::Result<()> {
        self.out.take_back(len)
    }
}
