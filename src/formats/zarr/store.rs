//! A store's folder as `zarrs` reads it. It goes through GDAL's virtual files, so it may lie in a bundle.

use std::io;
use std::path::PathBuf;

use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator, InvalidByteRangeError};
use zarrs::storage::{MaybeBytesIterator, ReadableStorageTraits, StorageError, StoreKey};

use crate::base::ReadAt;
use crate::formats::gdal::vsi;

/// The folder of one array.
pub struct FolderReader(pub PathBuf);

impl FolderReader {
    /// Returns `None` for a chunk that was never written.
    fn open(&self, key: &StoreKey) -> io::Result<Option<Box<dyn ReadAt>>> {
        match vsi::open(&self.0.join(key.as_str())) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => file.map(Some),
        }
    }
}

fn read(file: &dyn ReadAt, range: ByteRange) -> Result<Vec<u8>, StorageError> {
    let len = file.len();
    let (start, count) = match range {
        ByteRange::FromStart(start, count) => (start, count.unwrap_or(len.saturating_sub(start))),
        ByteRange::Suffix(count) => (len.saturating_sub(count), count),
    };
    if start.saturating_add(count) > len {
        return Err(InvalidByteRangeError::new(range, len).into());
    }
    Ok(file.read_range(start, count).map_err(io::Error::other)?)
}

impl ReadableStorageTraits for FolderReader {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        let Some(file) = self.open(key)? else {
            return Ok(None);
        };
        Ok(Some(Box::new(
            ranges.map(move |range| read(&*file, range).map(Into::into)),
        )))
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        Ok(self.open(key)?.map(|file| file.len()))
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}
