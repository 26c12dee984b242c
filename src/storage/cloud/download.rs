//! Reads objects, in ranges that are fetched side by side.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{GetOptions, GetResult, ObjectStoreExt};

use super::bucket::{Bucket, info_of};
use super::cache::LocalCopy;
use super::failure::{describe, status_of};
use crate::base::remote::RemoteFile;
use crate::base::{Emit, ReadAt, Result, writer_at};
use crate::disk::Workspace;
use crate::storage::interface::{FileInfo, check_stop};
use crate::storage::scratch;
use crate::storage::url::Service;

const PART_LEN: u64 = 4 << 20;
const REQUESTS_AT_ONCE: usize = 8;
/// A longer copy goes into a file.
const IN_MEMORY: u64 = 1 << 20;

/// The answer to the first request for an object.
pub struct Download {
    pub info: FileInfo,
    first: GetResult,
}

impl Bucket {
    /// Reads a range of an object, which must still be the `expected` one.
    async fn range(&self, key: &Key, range: Range<u64>, expected: &FileInfo) -> io::Result<Bytes> {
        let options = GetOptions::new().with_range(Some(range));
        let answer = self.client.get_opts(key, options).await.map_err(describe)?;
        if !info_of(&answer.meta).is_same_content(expected) {
            return Err(io::Error::other("it was replaced while it was read"));
        }
        answer.bytes().await.map_err(describe)
    }

    /// Asks for the first `len` bytes of an object.
    fn start(&self, key: &Key, len: u64) -> Result<Download> {
        let options = GetOptions::new().with_range(Some(0..len));
        let first = match self.wait(self.client.get_opts(key, options)) {
            // An empty object has no range, and some web servers give only whole files.
            Err(error)
                if matches!(error, object_store::Error::NotSupported { .. })
                    || status_of(&error) == Some(416) =>
            {
                self.wait(self.client.get(key))
            }
            first => first,
        };
        let first = first.map_err(describe)?;
        let info = info_of(&first.meta);
        self.cache().note(key.as_ref(), Some(&info));
        Ok(Download { info, first })
    }

    /// Passes on all of an object's bytes in order.
    fn finish(&self, key: &Key, download: Download, emit: Emit) -> Result<()> {
        let Download { info, first } = download;
        let starts = (first.range.end..info.len).step_by(PART_LEN as usize);
        let later =
            starts.map(|start| self.range(key, start..info.len.min(start + PART_LEN), &info));
        let first = first.into_stream().map_err(describe);
        let mut parts = std::pin::pin!(first.chain(stream::iter(later).buffered(REQUESTS_AT_ONCE)));
        let mut done = 0;
        while let Some(part) = self.wait(parts.try_next())? {
            if done >= PART_LEN {
                check_stop()?;
            }
            emit(&part)?;
            done += part.len() as u64;
        }
        match done == info.len {
            true => Ok(()),
            false => {
                Err(io::Error::other("the server sent another length than it announced").into())
            }
        }
    }

    pub fn stream(&self, key: &Key, emit: Emit) -> Result<FileInfo> {
        let download = self.start(key, PART_LEN)?;
        let info = download.info.clone();
        self.finish(key, download, emit).map(|()| info)
    }

    fn keep(&self, key: &Key, download: Download) -> Result<LocalCopy> {
        let info = download.info.clone();
        self.cache().make_room(key.as_ref(), info.len);
        let copy = LocalCopy(Workspace::new(scratch::folder(), IN_MEMORY).blank(info.len)?);
        self.finish(key, download, &mut writer_at(&*copy.0, 0))?;
        self.cache().keep(key.as_ref(), info, copy.clone());
        Ok(copy)
    }

    /// Returns a local copy of an object.
    pub fn copy(&self, key: &Key) -> Result<LocalCopy> {
        let kept = self.cache().copy(key.as_ref());
        kept.map_or_else(|| self.keep(key, self.start(key, PART_LEN)?), Ok)
    }

    pub fn read_range(&self, key: &Key, range: Range<u64>) -> Result<Vec<u8>> {
        if self.service == Service::Web {
            return self
                .copy(key)?
                .read_range(range.start, range.end - range.start);
        }
        Ok(self
            .wait(self.client.get_range(key, range))
            .map_err(describe)?
            .into())
    }

    /// Opens an object so that only what is read of it is fetched.
    pub fn open_for_ranges(self: Arc<Self>, key: Key) -> Result<Box<dyn ReadAt>> {
        if let Some(copy) = self.cache().copy(key.as_ref()) {
            return Ok(Box::new(copy));
        }
        // Unlike HEAD, this shows whether the object can be read, and whether the server gives ranges.
        let download = self.start(&key, 1)?;
        if download.first.range.end == download.info.len {
            return Ok(Box::new(self.keep(&key, download)?));
        }
        let info = download.info;
        let len = info.len;
        let fetch = move |ranges: &[Range<u64>]| {
            let requests = ranges
                .iter()
                .map(|range| self.range(&key, range.clone(), &info));
            let answers = stream::iter(requests).buffered(2 * REQUESTS_AT_ONCE);
            self.wait(answers.map_ok(Vec::from).try_collect())
        };
        Ok(Box::new(RemoteFile::open(len, fetch)?))
    }
}
