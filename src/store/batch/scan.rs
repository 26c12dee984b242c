//! Finds the candidates for scenes in a tree, from names and sizes alone.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use globset::GlobSet;
use sha2::{Digest, Sha256};

use super::manifest::StoredPath;
use crate::files::paths::extension_of;

/// Files that only ever describe another.
const SIDECARS: [&str; 18] = [
    "hdr", "aux", "ovr", "msk", "prj", "tfw", "tifw", "tiffw", "wld", "jgw", "pgw", "j2w", "rpb",
    "imd", "sta", "enp", "rrd", "clr",
];

#[derive(Clone, Debug)]
pub struct Candidate {
    /// From the source folder.
    pub relative: PathBuf,
    /// The files beside it whose names make them its sidecars.
    pub sidecars: Vec<PathBuf>,
    pub bytes: u64,
}

/// The same on every machine and in every release, so that shards neither overlap nor move.
pub fn stable_hash(relative: &Path) -> u64 {
    u64::from_be_bytes(bytemuck::pod_read_unaligned(
        &Sha256::digest(relative.as_os_str().as_encoded_bytes())[..8],
    ))
}

pub struct Selector {
    /// Empty takes everything.
    pub include: GlobSet,
    pub exclude: GlobSet,
    /// This shard, and how many there are.
    pub shard: (u64, u64),
}

impl Selector {
    /// A pattern may match the path, the name, or a folder on the way.
    fn matches(patterns: &GlobSet, relative: &Path) -> bool {
        relative.ancestors().any(|path| {
            path.file_name()
                .is_some_and(|name| patterns.is_match(path) || patterns.is_match(name))
        })
    }

    fn is_in_shard(&self, relative: &Path) -> bool {
        stable_hash(relative) % self.shard.1 == self.shard.0
    }

    fn takes(&self, relative: &Path) -> bool {
        (self.include.is_empty() || Self::matches(&self.include, relative))
            && self.is_in_shard(relative)
    }
}

#[derive(Default)]
pub struct Scan {
    pub candidates: Vec<Candidate>,
    /// Links that loop or lead nowhere, and things that are not files.
    pub passed_over: Vec<(StoredPath, String)>,
    /// Folders that could not be listed, and so may hide scenes.
    pub unreadable: Vec<(StoredPath, String)>,
}

/// The name without its sidecar extensions: `a.img.aux.xml` gives `a.img`. `None` if it has none.
fn owner_name(path: &Path) -> Option<PathBuf> {
    let stem = path.with_extension("");
    let is_sidecar = SIDECARS.contains(&extension_of(path).as_str())
        || (extension_of(path) == "xml" && extension_of(&stem) == "aux");
    is_sidecar.then(|| owner_name(&stem).unwrap_or(stem))
}

pub fn scan(source: &Path, store: &Path, filter: &Selector) -> Scan {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    let relative = |path: &Path| path.strip_prefix(source).unwrap_or(path).to_owned();
    let mut scan = Scan::default();
    let mut sidecars = BTreeMap::<OsString, Vec<PathBuf>>::new();
    let store = identity(store);
    let mut owned = HashSet::new();
    let is_wanted = |entry: &walkdir::DirEntry| {
        let is_ours = entry.file_type().is_dir()
            && (identity(entry.path()) == store
                || entry.file_name().as_encoded_bytes().starts_with(b".hsc-"));
        entry.depth() == 0
            || !is_ours
                && (owner_name(entry.path()).is_some()
                    || !Selector::matches(&filter.exclude, &relative(entry.path())))
    };
    for entry in walkdir::WalkDir::new(source)
        .follow_links(true)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_wanted)
    {
        match entry {
            Ok(entry) if entry.file_type().is_dir() => {}
            Ok(entry) => match (relative(entry.path()), owner_name(&relative(entry.path()))) {
                (path, _) if !entry.file_type().is_file() => scan.passed_over.extend(
                    filter
                        .takes(&path)
                        .then(|| (StoredPath(path), "not a regular file".into())),
                ),
                (path, Some(owner)) => sidecars.entry(owner.into()).or_default().push(path),
                (path, None) => {
                    owned.extend([path.with_extension(""), path.clone()].map(OsString::from));
                    let bytes = || entry.metadata().map_or(0, |found| found.len());
                    scan.candidates
                        .extend(filter.takes(&path).then(|| Candidate {
                            relative: path,
                            sidecars: Vec::new(),
                            bytes: bytes(),
                        }));
                }
            },
            Err(error) => {
                let path = StoredPath(relative(error.path().unwrap_or(source)));
                let is_link = error.loop_ancestor().is_some()
                    || (source.join(&path.0).is_symlink() && !source.join(&path.0).exists());
                match error.io_error() {
                    _ if !filter.is_in_shard(&path.0)
                        || Selector::matches(&filter.exclude, &path.0) => {}
                    Some(cause) if !is_link => scan.unreadable.push((path, cause.to_string())),
                    _ => scan
                        .passed_over
                        .push((path, "a link that loops or leads nowhere".into())),
                }
            }
        }
    }
    let orphans = sidecars
        .iter()
        .filter(|(owner, _)| !owned.contains(*owner))
        .flat_map(|(_, paths)| paths);
    let orphans =
        orphans.filter(|path| filter.takes(path) && !Selector::matches(&filter.exclude, path));
    scan.passed_over
        .extend(orphans.map(|path| (StoredPath(path.clone()), "a sidecar without a scene".into())));
    for candidate in &mut scan.candidates {
        let mut owners = vec![
            candidate.relative.clone(),
            candidate.relative.with_extension(""),
        ];
        owners.dedup();
        candidate.sidecars = owners
            .iter()
            .filter_map(|owner| sidecars.get(owner.as_os_str()))
            .flatten()
            .cloned()
            .collect();
    }
    scan
}
