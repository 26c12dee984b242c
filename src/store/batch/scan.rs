//! Lists a tree's files and folders, and pairs the files by their names alone.

use std::collections::{BTreeSet, HashMap};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::lock::is_unfinished;
use super::manifest::Stamp;
use super::selector::Selector;
use crate::disk::{extension_of, owner_of};
use crate::formats::marks_folder_scene;

/// A file, or a folder that is one scene, which may need an archive.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    /// Its path from the source folder.
    pub relative: PathBuf,
    /// The files beside it whose names make them its sidecars. For a folder, the files in it.
    pub sidecars: Vec<PathBuf>,
    /// Its name, or its place, says that it is only part of a scene.
    pub is_sidecar: bool,
    /// The files that it could be part of, in any shard.
    pub owners: Vec<PathBuf>,
    pub bytes: u64,
}

/// Everything that a walk through the source has found.
#[derive(Default)]
pub struct Scan {
    /// The files that the selector takes, and the folders that are one scene.
    pub candidates: Vec<Candidate>,
    /// The stamp of every file that was seen.
    pub stamps: HashMap<PathBuf, Stamp>,
    pub folders: Vec<PathBuf>,
    /// Links that loop or lead nowhere, and things that are not files.
    pub passed_over: Vec<(PathBuf, String)>,
    /// Folders that could not be listed, and so may hide scenes.
    pub unreadable: Vec<(PathBuf, String)>,
}

impl Scan {
    fn note_failure(&mut self, source: &Path, error: &walkdir::Error, selector: &Selector) {
        let path = error.path().unwrap_or(source);
        let relative = path.strip_prefix(source).unwrap_or(path).to_owned();
        let is_link = error.loop_ancestor().is_some() || (path.is_symlink() && !path.exists());
        match error.io_error() {
            _ if selector.excludes(&relative) || !selector.is_in_shard(&relative) => {}
            Some(cause) if !is_link => self.unreadable.push((relative, cause.to_string())),
            _ if selector.includes(&relative) => self
                .passed_over
                .push((relative, "a link that loops or leads nowhere".into())),
            _ => {}
        }
    }

    /// Returns the files in order.
    fn walk(&mut self, source: &Path, store: &Path, selector: &Selector) -> Vec<PathBuf> {
        let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
        let relative = |path: &Path| path.strip_prefix(source).unwrap_or(path).to_owned();
        let store = identity(store);
        // A sidecar goes with its scene even if a pattern excludes it, so only folders are pruned.
        let is_wanted = |entry: &walkdir::DirEntry| {
            let path = entry.path();
            entry.depth() == 0
                || !entry.file_type().is_dir()
                || !(identity(path) == store
                    || is_unfinished(path)
                    || selector.excludes(&relative(path)))
        };
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(source)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter()
            .filter_entry(is_wanted)
        {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    self.note_failure(source, &error, selector);
                    continue;
                }
            };
            let path = relative(entry.path());
            if entry.file_type().is_dir() {
                self.folders.push(path);
            } else if !entry.file_type().is_file() {
                self.passed_over.extend(
                    selector
                        .takes(&path)
                        .then(|| (path, "not a regular file".into())),
                );
            } else {
                self.stamps
                    .extend(Stamp::of(entry.path()).map(|stamp| (path.clone(), stamp)));
                files.push(path);
            }
        }
        files
    }
}

/// The outermost folders below the top that are each one scene, as a Zarr store is.
fn folder_scenes(files: &[PathBuf]) -> BTreeSet<&Path> {
    let marked: BTreeSet<&Path> = files
        .iter()
        .filter(|file| marks_folder_scene(file))
        .filter_map(|file| file.parent())
        .filter(|folder| folder.parent().is_some())
        .collect();
    marked
        .iter()
        .copied()
        .filter(|folder| {
            !folder
                .ancestors()
                .skip(1)
                .any(|above| marked.contains(above))
        })
        .collect()
}

pub fn scan(source: &Path, store: &Path, selector: &Selector) -> Scan {
    let mut scan = Scan::default();
    let files = scan.walk(source, store, selector);
    let stores = folder_scenes(&files);
    let store_of = |file: &Path| {
        file.ancestors()
            .find_map(|folder| stores.get(folder))
            .map(|folder| folder.to_path_buf())
    };
    let owner = |file: &Path| store_of(file).or_else(|| owner_of(file));
    let keys = |file: &Path| BTreeSet::from([file.to_owned(), file.with_extension("")]);

    // Both by a name or a stem. A label is both: it describes an image, and is a scene itself.
    let mut sidecars: HashMap<PathBuf, Vec<&Path>> = HashMap::new();
    let mut mains: HashMap<PathBuf, Vec<&Path>> = HashMap::new();
    let is_sidecar = |file: &Path| {
        store_of(file).is_some() || (owner_of(file).is_some() && extension_of(file) != "lbl")
    };
    let all = || {
        files
            .iter()
            .map(PathBuf::as_path)
            .chain(stores.iter().copied())
    };
    for file in all() {
        if let Some(owner) = owner(file).filter(|owner| owner != file) {
            sidecars.entry(owner).or_default().push(file);
        }
        if !is_sidecar(file) || stores.contains(file) {
            keys(file)
                .into_iter()
                .for_each(|key| mains.entry(key).or_default().push(file));
        }
    }
    for file in all() {
        selector.stays_lossless(file);
        if !selector.takes(file) {
            continue;
        }
        let others =
            |table: &HashMap<PathBuf, Vec<&Path>>, keys: BTreeSet<PathBuf>| -> Vec<PathBuf> {
                keys.iter()
                    .filter_map(|key| table.get(key))
                    .flatten()
                    .filter(|other| **other != file)
                    .map(|other| other.to_path_buf())
                    .collect()
            };
        let is_store = stores.contains(file);
        let mut owners = others(
            &mains,
            BTreeSet::from([owner(file).unwrap_or_else(|| file.with_extension(""))]),
        );
        owners.retain(|owner| selector.takes_any(&[owner]));
        let is_sidecar = is_sidecar(file) && !is_store;
        let sidecars = if is_sidecar {
            Vec::new()
        } else {
            others(
                &sidecars,
                if is_store {
                    BTreeSet::from([file.to_owned()])
                } else {
                    keys(file)
                },
            )
        };
        let bytes_of = |file: &Path| scan.stamps.get(file).map_or(0, |stamp| stamp.bytes);
        let bytes = if is_store {
            sidecars.iter().map(|file| bytes_of(file)).sum()
        } else {
            bytes_of(file)
        };
        scan.candidates.push(Candidate {
            relative: file.to_owned(),
            sidecars,
            is_sidecar,
            owners,
            bytes,
        });
    }
    scan
}
