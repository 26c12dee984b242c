//! A bucket's client, and its requests that move no data. The crate is asynchronous, and each call here waits for it.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::runtime::{Builder, Runtime};

use super::cache::Cache;
use super::connect::connect;
use super::failure::{describe, status_of};
use crate::base::{Result, invalid};
use crate::storage::interface::{FileInfo, check_stop};
use crate::storage::url::{Address, Service, as_typed};

pub struct Bucket {
    pub service: Service,
    pub client: Box<dyn ObjectStore>,
    runtime: Runtime,
    cache: Mutex<Cache>,
}

/// A bucket's origin, and for a web server the address that was typed.
type Identity = (String, Option<String>);

static BUCKETS: LazyLock<Mutex<HashMap<Identity, Arc<Bucket>>>> = LazyLock::new(Mutex::default);

pub fn info_of(meta: &ObjectMeta) -> FileInfo {
    FileInfo {
        len: meta.size,
        // A listing has fractions of a second that a header lacks.
        modified: crate::disk::nanoseconds(meta.last_modified.timestamp(), 0),
        etag: meta.e_tag.clone(),
        version: meta.version.clone(),
    }
}

/// A key, with what a listing says of it.
type Object = (String, FileInfo);

fn keyed(meta: ObjectMeta) -> Object {
    let info = info_of(&meta);
    (meta.location.into(), info)
}

impl Bucket {
    /// Returns the bucket that a URL is in, and the key there.
    pub fn of(path: &Path) -> Result<(Arc<Self>, Key)> {
        let address = Address::of(path)?;
        let Ok(key) = Key::parse(address.key) else {
            return invalid("a URL can have no part that is empty, `.` or `..`");
        };
        let identity = (address.origin.to_owned(), as_typed(path));
        let mut buckets = BUCKETS.lock().unwrap_or_else(PoisonError::into_inner);
        if !buckets.contains_key(&identity) {
            let bucket = Self {
                service: address.service,
                client: connect(path)?,
                runtime: Builder::new_multi_thread()
                    .worker_threads(2)
                    .enable_all()
                    .build()?,
                cache: Mutex::default(),
            };
            buckets.insert(identity.clone(), Arc::new(bucket));
        }
        Ok((buckets[&identity].clone(), key))
    }

    pub fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    pub fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn stat(&self, key: &Key) -> Result<Option<FileInfo>> {
        if key.is_root() {
            return Ok(None);
        }
        let head = match self.wait(self.client.head(key)) {
            // The answer to HEAD has no words, and a signed address may allow only GET.
            Err(error) if matches!(status_of(&error), Some(400 | 403)) => {
                let first_byte = GetOptions::new().with_range(Some(0..1));
                self.wait(self.client.get_opts(key, first_byte))
                    .map(|answer| answer.meta)
            }
            head => head,
        };
        let found = match head.map_err(describe) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            head => Some(info_of(&head?)),
        };
        self.cache().note(key.as_ref(), found.as_ref());
        Ok(found)
    }

    /// Lists the objects directly in a folder, and the folders in it.
    pub fn list_level(&self, folder: &Key) -> Result<(Vec<Object>, Vec<Key>)> {
        let listing = match self.wait(self.client.list_with_delimiter(Some(folder))) {
            Err(error)
                if self.service == Service::Web
                    && matches!(status_of(&error), None | Some(400 | 403 | 405 | 501)) =>
            {
                let why = describe(error);
                return invalid(format!(
                    "{why}; a folder on a web server needs WebDAV, so name one archive in it"
                ));
            }
            listing => listing.map_err(describe)?,
        };
        let objects = Vec::from_iter(listing.objects.into_iter().map(keyed));
        for (key, info) in &objects {
            self.cache().note(key, Some(info));
        }
        Ok((objects, listing.common_prefixes))
    }

    /// Lists all that is below a folder into the cache, page by page.
    pub fn list_all(&self, folder: &Key) -> Result<()> {
        let mut objects = Vec::new();
        if self.service == Service::Web {
            // Most WebDAV servers list only one level at a time.
            let mut waiting = vec![folder.clone()];
            while let Some(next) = waiting.pop() {
                check_stop()?;
                let (files, folders) = self.list_level(&next)?;
                objects.extend(files);
                waiting.extend(
                    folders
                        .into_iter()
                        .filter(|inner| inner.prefix_matches(&next)),
                );
            }
        } else {
            let mut listing = self.client.list(Some(folder));
            while let Some(meta) = self.wait(listing.try_next()).map_err(describe)? {
                check_stop()?;
                objects.push(keyed(meta));
            }
        }
        self.cache().note_listing(folder.as_ref(), objects);
        Ok(())
    }

    /// Whether any object is below a folder. It reads one page of the listing.
    pub fn has_objects(&self, folder: &Key) -> Result<bool> {
        if self.service == Service::Web {
            let (files, folders) = self.list_level(folder)?;
            return Ok(!(files.is_empty() && folders.is_empty()));
        }
        let first = self.wait(self.client.list(Some(folder)).try_next());
        Ok(first.map_err(describe)?.is_some())
    }

    pub fn remove(&self, keys: Vec<Key>) -> Result<()> {
        for key in &keys {
            self.cache().note(key.as_ref(), None);
        }
        let removals = self
            .client
            .delete_stream(stream::iter(keys).map(Ok).boxed());
        for outcome in self.wait(removals.collect::<Vec<_>>()) {
            match outcome.map_err(describe) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
                _ => {}
            }
        }
        Ok(())
    }
}
