//! An archive's bytes, which a function of the C caller's reads.

use std::ffi::{c_int, c_void};
use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::api::Archive;
use crate::base::{ReadAt, Result};

/// Must match `hsc_file` in `hsc.h`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct ForeignFile {
    read_ranges: unsafe extern "C" fn(
        context: *mut c_void,
        count: c_int,
        buffers: *mut *mut c_void,
        offsets: *const u64,
        sizes: *const usize,
    ) -> c_int,
    context: *mut c_void,
    size: u64,
    is_remote: c_int,
}

// SAFETY: the header requires a function that works from any one thread at a time.
unsafe impl Send for ForeignFile {}

/// A file that only one thread reads at a time, with its length.
struct Locked(Mutex<ForeignFile>, u64);

impl Locked {
    /// Fills each buffer from its offset.
    fn fill<'a>(
        &self,
        offsets: &[u64],
        buffers: impl Iterator<Item = &'a mut [u8]>,
    ) -> io::Result<()> {
        let (mut pointers, sizes): (Vec<_>, Vec<_>) = buffers
            .map(|buffer| (buffer.as_mut_ptr().cast(), buffer.len()))
            .unzip();
        let file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let count = sizes.len().min(offsets.len()) as c_int;
        // SAFETY: the header requires a context that outlives the archive, and a function that writes
        // at most the sizes that it is given. Each list has `count` entries.
        match unsafe {
            (file.read_ranges)(
                file.context,
                count,
                pointers.as_mut_ptr(),
                offsets.as_ptr(),
                sizes.as_ptr(),
            )
        } {
            0 => Err(io::Error::other("it cannot be read")),
            _ => Ok(()),
        }
    }
}

impl ReadAt for Locked {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Ok(self.fill(&[offset], std::iter::once(buffer))?)
    }
}

pub fn open(file: ForeignFile) -> Result<Archive> {
    let locked = Locked(Mutex::new(file), file.size);
    if file.is_remote == 0 {
        return Archive::unnamed(locked);
    }
    Archive::from_ranges(file.size, move |ranges: &[Range<u64>]| {
        let offsets = Vec::from_iter(ranges.iter().map(|range| range.start));
        let mut buffers = Vec::from_iter(
            ranges
                .iter()
                .map(|range| vec![0; (range.end - range.start) as usize]),
        );
        locked.fill(&offsets, buffers.iter_mut().map(Vec::as_mut_slice))?;
        Ok(buffers)
    })
}
