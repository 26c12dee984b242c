//! The storage's operations on a URL.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object_store::path::Path as Key;

use super::bucket::Bucket;
use super::cache::prefix_of;
use crate::base::{Emit, InFile, ReadAt, Result, open_named};
use crate::storage::interface::{FileInfo, Replaces, StoragePath, is_conflict};

pub struct ObjectPath<'a>(pub &'a Path);

impl ObjectPath<'_> {
    fn read<T>(&self, operation: impl FnOnce(Arc<Bucket>, Key) -> Result<T>) -> Result<T> {
        let outcome = Bucket::of(self.0).and_then(|(bucket, key)| operation(bucket, key));
        outcome.in_file(self.0)
    }

    fn change<T>(&self, operation: impl FnOnce(Arc<Bucket>, Key) -> Result<T>) -> Result<T> {
        let outcome = Bucket::of(self.0).and_then(|(bucket, key)| operation(bucket, key));
        outcome.in_output(self.0)
    }
}

impl StoragePath for ObjectPath<'_> {
    fn stat(&self) -> Result<Option<FileInfo>> {
        self.read(|bucket, key| bucket.stat(&key))
    }

    fn listed(&self) -> Result<Option<FileInfo>> {
        self.read(|bucket, key| {
            let is_listed = bucket.cache().folder_above(key.as_ref()).is_some();
            match is_listed {
                true => Ok(bucket.cache().object(key.as_ref()).cloned()),
                false => bucket.stat(&key),
            }
        })
    }

    fn has_len(&self, len: u64) -> Result<bool> {
        let is_it = |found: Option<FileInfo>| found.is_some_and(|found| found.len == len);
        self.read(|bucket, key| {
            let folder = bucket.cache().folder_above(key.as_ref()).cloned();
            if is_it(bucket.cache().object(key.as_ref()).cloned()) {
                return Ok(true);
            }
            // Other shards may have written thousands since the listing.
            let outdated = folder.filter(|_| bucket.cache().note_miss());
            match outdated.and_then(|folder| Key::parse(folder).ok()) {
                Some(folder) => bucket.list_all(&folder).and_then(|()| self.listed()),
                None => bucket.stat(&key),
            }
            .map(is_it)
        })
    }

    fn is_folder(&self) -> Result<bool> {
        self.read(|bucket, key| {
            let is_listed = bucket.cache().is_listed(key.as_ref());
            let has_objects = match is_listed {
                true => bucket.cache().keys_below(key.as_ref()).next().is_some(),
                false => bucket.has_objects(&key)?,
            };
            Ok(has_objects || key.is_root())
        })
    }

    fn files_in(&self) -> Result<Vec<(PathBuf, FileInfo)>> {
        self.read(|bucket, key| {
            let prefix = prefix_of(key.as_ref());
            let objects = bucket.list_level(&key)?.0.into_iter();
            let with_path =
                |(key, info): (String, _)| Some((self.0.join(key.strip_prefix(&prefix)?), info));
            Ok(objects.filter_map(with_path).collect())
        })
    }

    fn files_below(&self, skips: &dyn Fn(&Path) -> bool) -> Result<Vec<PathBuf>> {
        self.read(|bucket, key| {
            if bucket.cache().folder_above(key.as_ref()).is_none() {
                bucket.list_all(&key)?;
            }
            let mut files =
                Vec::from_iter(bucket.cache().keys_below(key.as_ref()).map(PathBuf::from));
            files.retain(|file| !file.ancestors().skip(1).any(skips));
            Ok(files)
        })
    }

    fn open(&self) -> Result<Box<dyn ReadAt>> {
        self.read(|bucket, key| Ok(Box::new(bucket.copy(&key)?) as _))
    }

    fn open_for_ranges(&self) -> Result<Box<dyn ReadAt>> {
        self.read(Bucket::open_for_ranges)
    }

    fn read_range(&self, range: Range<u64>) -> Result<Vec<u8>> {
        self.read(|bucket, key| bucket.read_range(&key, range))
    }

    fn stream_to(&self, emit: Emit) -> Result<FileInfo> {
        self.read(|bucket, key| bucket.stream(&key, emit))
    }

    fn write(&self, bytes: &dyn ReadAt, replaces: Replaces) -> Result<()> {
        self.change(|bucket, key| bucket.upload(&key, bytes, replaces))
    }

    fn move_in(&self, file: &Path, replaces: Replaces) -> Result<()> {
        self.write(&open_named(file)?, replaces)
    }

    /// The copy passes through this computer. S3 would copy only 5 GB itself, and could not confirm which version.
    fn back_up(&self, original: &Path) -> Result<bool> {
        let bytes = ObjectPath(original).open()?;
        // A killed run may have made the copy already.
        if self.stat()?.is_some() {
            return self.read(|bucket, key| bucket.has_bytes(&key, &*bytes));
        }
        match self.write(&*bytes, Replaces::Nothing) {
            Err(error) if is_conflict(&error) => Ok(false),
            written => written.map(|()| true),
        }
    }

    fn remove(&self, files: &[PathBuf]) -> Result<()> {
        let keys = files.iter().map(|file| Ok(Bucket::of(file)?.1));
        let keys = keys.collect::<Result<Vec<Key>>>()?;
        self.change(|bucket, _| bucket.remove(keys))
    }
}
