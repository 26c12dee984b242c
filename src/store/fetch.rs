//! Copies one scene's files from a bucket into the scratch folder, since GDAL and libhdf5 read them in any order.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use super::pack::CHANGED_WHILE_READ;
use super::tree::Stamp;
use super::walk::OBJECT_MODE;
use crate::base::{Advise, Error, InFile, Result, invalid};
use crate::disk::{Permissions, extension_of, folder_of, path_of, possible_sidecars};
use crate::storage::url::Address;
use crate::storage::{FileInfo, at, scratch, side_by_side};

/// The extensions of the files that may name their scene's image.
const LABELS: [&str; 4] = ["lbl", "xml", "vrt", "ers"];
const MAX_LABEL_LEN: u64 = 4 << 20;
const FOLDER: &str = "fetched";
/// A longer file is fetched alone, since its own parts go side by side.
const SMALL_LEN: u64 = 4 << 20;

/// Returns where a process with this scratch folder of its own puts the copy of a URL.
pub fn place_in(own_folder: &Path, url: &Path) -> Result<PathBuf> {
    let key = Address::of(url)?.key;
    Ok(own_folder.join(FOLDER).join(key).components().collect())
}

/// The copies of a scene's files. They are removed when this is dropped.
pub struct Fetched {
    own_folder: PathBuf,
    /// The bucket's own URL.
    origin: PathBuf,
    /// The most bytes that the files and their archive may take together.
    limit: Option<u64>,
    /// The objects that have been fetched, by their URLs.
    objects: HashMap<PathBuf, FileInfo>,
    /// The objects that could not be, with the reason.
    pub failures: BTreeMap<PathBuf, Error>,
}

type Objects = BTreeMap<PathBuf, FileInfo>;

fn add_if_there(objects: &mut Objects, url: PathBuf) -> Result<bool> {
    let found = at(&url).listed()?;
    Ok(found.map(|found| objects.insert(url, found)).is_some())
}

/// Lists the names that a label could mean for files beside it.
fn names_in(label: &Path) -> Vec<PathBuf> {
    let text = fs::read(label).unwrap_or_default();
    if extension_of(label) == "xml" && memchr::memmem::find(&text, b"pds.nasa.gov").is_none() {
        return Vec::new();
    }
    let words = text.split(|byte| byte.is_ascii_control() || b"\"'<>=(),".contains(byte));
    let words = words
        .map(<[u8]>::trim_ascii)
        .filter(|word| word.contains(&b'.') && !word.contains(&b'/'));
    let spellings = words.flat_map(|word| {
        [
            word.to_vec(),
            word.to_ascii_lowercase(),
            word.to_ascii_uppercase(),
        ]
    });
    let stem = label.file_stem().map(PathBuf::from);
    spellings.map(|word| path_of(&word)).chain(stem).collect()
}

impl Fetched {
    /// Fetches these files, and all that is in those that are folders. With `as_scene`, it also fetches their
    /// sidecars, and the files that their labels name. Whatever is not there is passed over.
    pub fn new(urls: &[PathBuf], as_scene: bool, limit: Option<u64>) -> Result<Self> {
        let mut fetched = Self {
            own_folder: scratch::own_folder()?,
            origin: Address::of(&urls[0])?.origin.into(),
            limit,
            objects: HashMap::new(),
            failures: BTreeMap::new(),
        };
        let mut objects = Objects::new();
        for url in urls {
            let others = match add_if_there(&mut objects, url.clone())? {
                true if as_scene => possible_sidecars(url),
                true => Vec::new(),
                false => Vec::from_iter(
                    at(url)
                        .files_below(&|_| false)?
                        .iter()
                        .map(|file| url.join(file)),
                ),
            };
            for other in others {
                add_if_there(&mut objects, other)?;
            }
        }
        fetched.fetch_all(objects).in_file(&urls[0])?;
        if as_scene {
            fetched
                .fetch_all(fetched.named_in_labels()?)
                .in_file(&urls[0])?;
        }
        Ok(fetched)
    }

    fn named_in_labels(&self) -> Result<Objects> {
        let mut named = Objects::new();
        for (url, info) in &self.objects {
            if LABELS.contains(&extension_of(url).as_str()) && info.len <= MAX_LABEL_LEN {
                for name in names_in(&self.local(url)?) {
                    // Most words are no names, and some could not be.
                    add_if_there(&mut named, url.with_file_name(name)).ok();
                }
            }
        }
        named.retain(|url, _| !self.objects.contains_key(url));
        Ok(named)
    }

    fn fetch_all(&mut self, objects: Objects) -> Result<()> {
        let len: u64 = objects
            .values()
            .chain(self.objects.values())
            .map(|info| info.len)
            .sum();
        if let Some(limit) = self.limit.filter(|&limit| len > limit / 2) {
            let why = format!(
                "its files have {len} bytes, and with their archive would not fit the --scratch-size of {limit}"
            );
            return invalid(why);
        }
        let (small, large): (Vec<_>, Vec<_>) = objects
            .into_iter()
            .partition(|(_, info)| info.len <= SMALL_LEN);
        let attempt = |(url, info): &(PathBuf, FileInfo)| match self.fetch(url, info) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            outcome => Ok(outcome.err()),
        };
        let mut errors = side_by_side(&small, attempt)?;
        for object in &large {
            errors.push(attempt(object)?);
        }
        for ((url, info), error) in small.into_iter().chain(large).zip(errors) {
            match error {
                None => drop(self.objects.insert(url, info)),
                Some(error) => {
                    fs::remove_file(self.local(&url)?).ok();
                    self.failures.insert(url, error);
                }
            }
        }
        Ok(())
    }

    /// Fails unless every object was fetched. A scene needs all of its files.
    pub fn whole(mut self) -> Result<Self> {
        self.failures
            .pop_first()
            .map_or(Ok(self), |(_, error)| Err(error))
    }

    fn fetch(&self, url: &Path, listed: &FileInfo) -> Result<()> {
        let path = self.local(url)?;
        let in_scratch = |outcome: std::io::Result<()>| {
            let outcome = outcome.map_err(Error::of_write);
            outcome
                .advise(format_args!(
                    "it could not be copied into {}",
                    scratch::folder().display()
                ))
                .in_file(url)
        };
        in_scratch(fs::create_dir_all(folder_of(&path)))?;
        let mut file = File::create(&path).in_output(url)?;
        let found = at(url).stream_to(&mut |bytes| in_scratch(file.write_all(bytes)))?;
        if !found.is_same_content(listed) {
            return invalid(CHANGED_WHILE_READ).in_file(url);
        }
        let access = Permissions {
            mode: OBJECT_MODE,
            modified: Some(listed.modified),
            group: None,
        };
        access.apply(&path);
        Ok(())
    }

    pub fn local(&self, url: &Path) -> Result<PathBuf> {
        place_in(&self.own_folder, url)
    }

    /// Undoes [`Fetched::local`]. Any other path stays as it is.
    pub fn url_of(&self, local: &Path) -> PathBuf {
        let key = local.strip_prefix(self.own_folder.join(FOLDER));
        key.map_or_else(|_| local.to_owned(), |key| self.origin.join(key))
    }

    pub fn stamp_of(&self, url: &Path) -> Option<Stamp> {
        self.objects.get(url).map(Stamp::from)
    }

    /// Makes a message name the objects, and not their copies.
    pub fn reworded(&self, text: &str) -> String {
        text.replace(
            &*self.own_folder.join(FOLDER).to_string_lossy(),
            &self.origin.to_string_lossy(),
        )
    }

    /// Like [`Fetched::reworded`], for an error.
    pub fn reworded_error(&self, error: Error) -> Error {
        match error {
            Error::File { path, cause } => self.reworded_error(*cause).in_file(&self.url_of(&path)),
            Error::Invalid(text) => Error::Invalid(self.reworded(&text)),
            Error::Unsupported(text) => Error::Unsupported(self.reworded(&text)),
            other => other,
        }
    }
}

impl Drop for Fetched {
    fn drop(&mut self) {
        fs::remove_dir_all(self.own_folder.join(FOLDER)).ok();
    }
}
