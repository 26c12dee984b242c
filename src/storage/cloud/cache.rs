//! What a run remembers of a bucket, so that it asks for little twice: its listings, and the objects that it has fetched.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use crate::base::{ReadAt, Result, WriteAt};
use crate::storage::interface::FileInfo;

/// The objects in one page of a listing.
const PAGE: usize = 1000;
/// The bytes of small objects that are kept. An object of more than half of this is large.
const SMALL_TOTAL: u64 = 64 << 20;
/// The large objects that are kept.
const LARGE_COUNT: usize = 2;

/// An object's bytes, in memory or in a nameless file.
#[derive(Clone)]
pub struct LocalCopy(pub Arc<dyn WriteAt>);

impl ReadAt for LocalCopy {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.0.read_at(offset, buffer)
    }
}

#[derive(Default)]
pub struct Cache {
    /// The folders that have been listed, with all that is below them.
    folders: Vec<String>,
    /// The objects in those folders, by their keys.
    objects: BTreeMap<String, FileInfo>,
    /// The requests for objects that the listings lacked.
    misses: usize,
    copies: HashMap<String, (FileInfo, LocalCopy)>,
    small_total: u64,
    /// The keys of the large copies, the oldest first.
    large: VecDeque<String>,
}

/// Returns what the keys in a folder start with.
pub fn prefix_of(folder: &str) -> String {
    match folder {
        "" => String::new(),
        _ => format!("{folder}/"),
    }
}

impl Cache {
    /// Returns the listed folder that has this key below it.
    pub fn folder_above(&self, key: &str) -> Option<&String> {
        let mut folders = self.folders.iter();
        folders.find(|folder| key != *folder && key.starts_with(&prefix_of(folder)))
    }

    pub fn is_listed(&self, folder: &str) -> bool {
        self.folders.iter().any(|own| own == folder) || self.folder_above(folder).is_some()
    }

    pub fn object(&self, key: &str) -> Option<&FileInfo> {
        self.objects.get(key)
    }

    /// Lists the keys below a folder, from that folder on.
    pub fn keys_below(&self, folder: &str) -> impl Iterator<Item = &str> {
        let prefix = prefix_of(folder);
        let later = self.objects.range(prefix.clone()..);
        later.map_while(move |(key, _)| key.strip_prefix(&prefix))
    }

    pub fn note_listing(&mut self, folder: &str, objects: Vec<(String, FileInfo)>) {
        let prefix = prefix_of(folder);
        self.objects.retain(|key, _| !key.starts_with(&prefix));
        if !self.is_listed(folder) {
            self.folders.push(folder.to_owned());
        }
        for (key, info) in objects {
            self.note(&key, Some(&info));
        }
        self.misses = 0;
    }

    /// Counts a request for one object. Returns whether these have now cost more than a new listing would.
    pub fn note_miss(&mut self) -> bool {
        self.misses += 1;
        self.misses > 8 + self.objects.len() / PAGE
    }

    /// Notes what is at a key now.
    pub fn note(&mut self, key: &str, found: Option<&FileInfo>) {
        let is_current =
            |(info, _): &(FileInfo, _)| found.is_some_and(|found| found.is_same_content(info));
        if !self.copies.get(key).is_none_or(is_current) {
            self.copies.remove(key);
        }
        match found.filter(|_| self.folder_above(key).is_some()) {
            Some(found) => self.objects.insert(key.to_owned(), found.clone()),
            None => self.objects.remove(key),
        };
    }

    pub fn copy(&self, key: &str) -> Option<LocalCopy> {
        self.copies.get(key).map(|(_, copy)| copy.clone())
    }

    /// Drops older copies, before one of `len` bytes is fetched.
    pub fn make_room(&mut self, key: &str, len: u64) {
        let is_large = |len: u64| len > SMALL_TOTAL / 2;
        if is_large(len) {
            self.large.retain(|other| other != key);
            self.large.push_back(key.to_owned());
            let oldest = (self.large.len() > LARGE_COUNT).then(|| self.large.pop_front());
            oldest.flatten().map(|oldest| self.copies.remove(&oldest));
            return;
        }
        if self.small_total + len > SMALL_TOTAL {
            self.copies.retain(|_, (info, _)| is_large(info.len));
            self.small_total = 0;
        }
        self.small_total += len;
    }

    /// Keeps a copy, unless other threads have taken its room while it was fetched.
    pub fn keep(&mut self, key: &str, info: FileInfo, copy: LocalCopy) {
        if info.len <= SMALL_TOTAL / 2 || self.large.iter().any(|own| own == key) {
            self.copies.insert(key.to_owned(), (info, copy));
        }
    }
}
