//! Pairs a tree's files by their names alone, and sets aside those that go straight into packs.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::job::Batch;
use crate::disk::{extension_of, folder_of, is_only_sidecar, owner_of};
use crate::formats::marks_folder_scene;
use crate::store::folder::manifest::Manifest;
use crate::store::tree::Entry;
use crate::store::walk::Walk;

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

/// This run's share of the source.
#[derive(Default)]
pub struct Scan {
    pub candidates: Vec<Candidate>,
    /// The small files that no archive holds, and whose names tie them to no large one. There may be
    /// millions, so they are no candidates.
    pub to_pack: Vec<Arc<Path>>,
}

/// A file's name and its stem, by either of which a sidecar may belong to it.
fn keys(file: &Path) -> BTreeSet<PathBuf> {
    BTreeSet::from([file.to_owned(), file.with_extension("")])
}

/// The outermost folders below the top that are each one scene, as a Zarr store is.
fn folder_scenes<'a>(files: impl Iterator<Item = &'a Entry>) -> BTreeSet<&'a Path> {
    let markers = files.filter(|file| marks_folder_scene(&file.path));
    let marked: BTreeSet<&Path> = markers
        .filter_map(|file| file.path.parent())
        .filter(|folder| folder.parent().is_some())
        .collect();
    let is_outermost = |folder: &&Path| {
        !folder
            .ancestors()
            .skip(1)
            .any(|above| marked.contains(above))
    };
    marked.iter().copied().filter(is_outermost).collect()
}

/// The state of [`scan`].
struct Scanner<'a> {
    batch: &'a Batch<'a>,
    walk: &'a Walk,
    manifest: &'a Manifest,
    is_wanted: &'a dyn Fn(&Path) -> bool,
    /// The folders that are one scene and get an archive of their own, with their sizes.
    stores: BTreeMap<&'a Path, u64>,
}

impl<'a> Scanner<'a> {
    fn files_below(&self, folder: &Path) -> impl Iterator<Item = &'a Entry> + use<'a> {
        let walk = self.walk;
        walk.tree
            .below(folder)
            .iter()
            .filter(move |entry| walk.is_file(entry))
    }

    /// Whether a file belongs in a pack, unless it is part of a large scene. One that has an archive of
    /// its own keeps that up to date.
    fn is_small(&self, file: &Entry) -> bool {
        (file.is_packed() || file.stamp.bytes < self.batch.pack_below)
            && !self.manifest.archived.contains_key(&*file.path)
    }

    fn find_stores(&mut self) {
        for store in folder_scenes(self.files_below(Path::new(""))) {
            let bytes = self.files_below(store).map(|file| file.stamp.bytes).sum();
            let is_small =
                bytes < self.batch.pack_below || self.files_below(store).all(Entry::is_packed);
            if !is_small || self.manifest.archived.contains_key(store) {
                self.stores.insert(store, bytes);
            }
        }
    }

    fn store_of(&self, file: &Path) -> Option<&'a Path> {
        let mut folders = file.ancestors().filter(|_| !self.stores.is_empty());
        folders
            .find_map(|folder| self.stores.get_key_value(folder))
            .map(|(&store, _)| store)
    }

    /// Returns the files that are paired: the large ones, and the small ones that may share a scene with
    /// one of those. The others go into `to_pack`, if they need to.
    fn split(&self, to_pack: &mut Vec<Arc<Path>>) -> Vec<&'a Entry> {
        let all = || self.files_below(Path::new(""));
        if !all().any(|file| self.is_small(file)) {
            return all().collect();
        }
        let mut large_names = HashSet::new();
        let mut large_folders = HashSet::new();
        for file in all().filter(|file| !self.is_small(file)) {
            large_names.extend(keys(&file.path).into_iter().chain(owner_of(&file.path)));
            large_folders.insert(folder_of(&file.path));
        }
        let is_paired = |file: &Path| {
            // A label may name an image that is called something else.
            let may_be_label = || ["lbl", "xml"].contains(&extension_of(file).as_str());
            let shares_name = || {
                keys(file)
                    .into_iter()
                    .chain(owner_of(file))
                    .any(|name| large_names.contains(&name))
            };
            self.store_of(file).is_some()
                || (large_folders.contains(folder_of(file)) && (may_be_label() || shares_name()))
        };
        let mut paired = Vec::new();
        for file in all() {
            if !self.is_small(file) || is_paired(&file.path) {
                paired.push(file);
                continue;
            }
            self.batch.selector.stays_lossless(&file.path);
            if (self.is_wanted)(&file.path) && file.is_unarchived() {
                to_pack.push(file.path.clone());
            }
        }
        paired
    }

    fn candidates(&self, files: &[&'a Entry]) -> Vec<Candidate> {
        let selector = &self.batch.selector;
        let is_store = |path: &Path| self.stores.contains_key(path);
        let owner = |file: &Path| {
            self.store_of(file)
                .map(Path::to_owned)
                .or_else(|| owner_of(file))
        };
        let is_sidecar = |file: &Path| {
            !is_store(file) && (self.store_of(file).is_some() || is_only_sidecar(file))
        };
        let sized_files = files.iter().map(|file| (&*file.path, file.stamp.bytes));
        let all = sized_files.chain(self.stores.iter().map(|(&store, &bytes)| (store, bytes)));

        // Both by a name or a stem. A label is both: it describes an image, and is a scene itself.
        let mut sidecars: HashMap<PathBuf, Vec<&Path>> = HashMap::new();
        let mut mains: HashMap<PathBuf, Vec<&Path>> = HashMap::new();
        for (file, _) in all.clone() {
            if let Some(owner) = owner(file).filter(|owner| owner != file) {
                sidecars.entry(owner).or_default().push(file);
            }
            for key in keys(file).into_iter().filter(|_| !is_sidecar(file)) {
                mains.entry(key).or_default().push(file);
            }
        }
        // A packed file is tried as a scene again only when a large file may have arrived for it.
        let arrivals = files
            .iter()
            .filter(|file| file.is_unarchived() && !self.is_small(file));
        let changed_folders: HashSet<&Path> = arrivals.map(|file| folder_of(&file.path)).collect();
        let packed = files
            .iter()
            .filter(|file| file.is_packed() && self.is_small(file));
        let mut settled: HashSet<&Path> = packed
            .map(|file| &*file.path)
            .filter(|file| !changed_folders.contains(folder_of(file)))
            .collect();
        // Nor is there anything to do for a sidecar that its scene's archive has.
        let held = files
            .iter()
            .filter(|file| file.archive().is_some() && is_sidecar(&file.path));

        settled.extend(
            held.map(|file| &*file.path)
                .filter(|file| !self.manifest.archived.contains_key(*file)),
        );

        let mut candidates = Vec::new();
        for (file, bytes) in all {
            selector.stays_lossless(file);
            if !(self.is_wanted)(file) || settled.contains(file) {
                continue;
            }
            let others = |table: &HashMap<PathBuf, Vec<&Path>>, keys: BTreeSet<PathBuf>| {
                let listed = keys.iter().filter_map(|key| table.get(key)).flatten();
                Vec::from_iter(
                    listed
                        .filter(|other| **other != file)
                        .map(|other| other.to_path_buf()),
                )
            };
            let mut owners = others(
                &mains,
                [owner(file).unwrap_or_else(|| file.with_extension(""))].into(),
            );
            owners.retain(|owner| selector.takes_any(&[owner]));
            let is_sidecar = is_sidecar(file);
            let sidecars = match (is_sidecar, is_store(file)) {
                (true, _) => Vec::new(),
                (false, true) => others(&sidecars, [file.to_owned()].into()),
                (false, false) => others(&sidecars, keys(file)),
            };
            candidates.push(Candidate {
                relative: file.to_owned(),
                sidecars,
                is_sidecar,
                owners,
                bytes,
            });
        }
        candidates
    }
}

/// Scans for the paths that are wanted. The files of the `walk` must have the archives that hold them already.
pub fn scan(
    batch: &Batch,
    walk: &Walk,
    manifest: &Manifest,
    is_wanted: &dyn Fn(&Path) -> bool,
) -> Scan {
    let mut scanner = Scanner {
        batch,
        walk,
        manifest,
        is_wanted,
        stores: BTreeMap::new(),
    };
    scanner.find_stores();
    let mut to_pack = Vec::new();
    let candidates = scanner.candidates(&scanner.split(&mut to_pack));
    Scan {
        candidates,
        to_pack,
    }
}
