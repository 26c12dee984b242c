//! Finds the bytes of a dataset's chunks in its file.
//!
//! libhdf5's own answer, `H5Dget_chunk_info_by_coord`, goes through the whole index for each chunk.
//! It is also wrong when the one unlimited dimension is not the first. `H5Dread_chunk` has neither
//! fault, but gives no address. So the file is opened as a C stream, whose position after that call
//! is the end of the chunk. The file's bytes there must then be the ones that the library has read.

use std::ops::Range;
use std::ptr::null_mut;

use super::object::{Handle, call, padded};
use crate::base::{ReadAt, Result};
use crate::formats::gdal::libhdf5;

/// A chunk that is longer than this is not read whole if the library can be asked for its address.
const MAX_READ_LEN: u64 = 64 << 20;

/// An HDF5 file, both as the library has opened it and as bytes.
pub struct Hdf5Bytes<'a> {
    /// It must come from [`Handle::file_to_read`].
    pub handle: &'a Handle,
    pub bytes: &'a dyn ReadAt,
    /// Other data comes first, and releases differ on whether their addresses count it.
    pub has_user_block: bool,
}

/// A chunk that has been written.
pub struct FoundChunk {
    pub origin: Vec<u64>,
    pub bytes: Range<u64>,
    /// A bit for each of the dataset's filters that it has not passed through.
    pub skipped: u32,
}

/// Returns the length of a chunk in the file, which is 0 if it was never written.
pub fn stored_len(dataset: &Handle, origin: &[u64]) -> u64 {
    let mut len = 0;
    // SAFETY: the origin has a number for every dimension, and the result a place.
    call(|hdf5| unsafe {
        (hdf5.H5Dget_chunk_storage_size)(dataset.0, padded(origin).as_ptr(), &mut len)
    })
    .map_or(0, |_| len)
}

/// Reads a chunk's bytes as they are stored, with the filters that it has skipped.
pub fn read_stored(dataset: &Handle, origin: &[u64]) -> Result<(Vec<u8>, u32)> {
    let mut bytes = vec![0u8; stored_len(dataset, origin) as usize];
    let mut skipped = 0;
    if !bytes.is_empty() {
        // SAFETY: the origin has a number for every dimension, and the buffer the chunk's length.
        call(|hdf5| unsafe {
            (hdf5.H5Dread_chunk)(
                dataset.0,
                0,
                padded(origin).as_ptr(),
                &mut skipped,
                bytes.as_mut_ptr().cast(),
            )
        })?;
    }
    Ok((bytes, skipped))
}

/// Returns where the library reads a chunk from, if the file has those bytes there.
fn by_reading(dataset: &Handle, file: &Hdf5Bytes, origin: &[u64]) -> Result<Option<(u64, u32)>> {
    let lock = libhdf5::lock();
    let (stored, skipped) = read_stored(dataset, origin)?;
    let mut stream = null_mut();
    // SAFETY: the result has a place. For a file that is open as a stream, it is a pointer to the
    // library's `FILE *`, which lasts as long as the file is open.
    let end = unsafe {
        call(|hdf5| (hdf5.H5Fget_vfd_handle)(file.handle.0, 0, &mut stream))?;
        libc::ftello(*stream.cast::<*mut libc::FILE>())
    };
    drop(lock);
    let len = stored.len() as u64;
    let start = (end as u64).saturating_sub(len);
    Ok((file.bytes.read_up_to(start, len)? == stored).then_some((start, skipped)))
}

fn by_asking(dataset: &Handle, origin: &[u64]) -> Result<Option<(u64, u32)>> {
    let (mut skipped, mut address, mut len) = (0, 0, 0);
    // SAFETY: the origin has a number for every dimension, and each result a place.
    call(|hdf5| unsafe {
        (hdf5.H5Dget_chunk_info_by_coord)(
            dataset.0,
            padded(origin).as_ptr(),
            &mut skipped,
            &mut address,
            &mut len,
        )
    })?;
    Ok((len == stored_len(dataset, origin)).then_some((address, skipped)))
}

/// Finds the chunks at these origins that have been written. Returns `None` unless all are confirmed,
/// and together take what the library says that the dataset takes.
pub fn find_chunks(
    dataset: &Handle,
    file: &Hdf5Bytes,
    origins: impl Iterator<Item = Vec<u64>>,
) -> Result<Option<Vec<FoundChunk>>> {
    let can_ask = !file.has_user_block
        && !dataset
            .get(|hdf5| hdf5.H5Dget_space)?
            .grows_along_later_axis()?;
    let mut chunks = Vec::new();
    let mut total = 0;
    for origin in origins {
        let len = stored_len(dataset, &origin);
        let found = match len {
            0 => continue,
            _ if len > file.bytes.len() => None,
            _ if len > MAX_READ_LEN && can_ask => by_asking(dataset, &origin)?,
            _ => by_reading(dataset, file, &origin)?,
        };
        let Some((start, skipped)) = found else {
            return Ok(None);
        };
        chunks.push(FoundChunk {
            origin,
            bytes: start..start.saturating_add(len),
            skipped,
        });
        total += len;
    }
    Ok((total == dataset.measure(|hdf5| hdf5.H5Dget_storage_size)?).then_some(chunks))
}
