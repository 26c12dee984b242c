//! The archives in a folder, beside what its manifest says of them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use super::batch::lock::is_unfinished;
use super::batch::manifest::{self, Archived, Manifest, Record};
use super::batch::selector::Selector;
use crate::base::{InFile, Result, damaged, invalid};
use crate::disk::{extension_of, with_suffix};

/// An archive that is in a folder, or that its manifest says should be.
pub struct TreeEntry {
    pub path: PathBuf,
    /// Its source's path from the top of the tree.
    pub source: PathBuf,
    pub is_backup: bool,
    /// The manifest names it, but it is not there.
    pub is_missing: bool,
    /// The manifest's latest word on it.
    pub record: Option<Record>,
}

impl TreeEntry {
    pub fn archived(&self) -> Option<&Archived> {
        self.record.as_ref()?.archived.as_ref()
    }
}

/// All archives of a folder.
pub struct ArchiveTree {
    pub entries: Vec<TreeEntry>,
    /// The folder that has the manifest, and this one's path from there.
    pub store: Option<(PathBuf, PathBuf)>,
}

/// The source's path for an archive's, and whether that is a numbered backup.
pub fn source_of(archive: &Path) -> Option<(PathBuf, bool)> {
    let extension = extension_of(archive);
    let number = extension
        .strip_prefix('~')
        .and_then(|rest| rest.strip_suffix('~'));
    let is_backup = number.is_some_and(|number| number.parse::<u64>().is_ok());
    let plain = if is_backup {
        archive.with_extension("")
    } else {
        archive.to_owned()
    };
    (extension_of(&plain) == "hsc").then(|| (plain.with_extension(""), is_backup))
}

/// The manifest of this folder, or of the nearest above it that lists any of its archives.
fn find_manifest(folder: &Path) -> Result<Option<(Manifest, PathBuf, PathBuf)>> {
    let absolute = std::path::absolute(folder).in_file(folder)?;
    for store in absolute
        .ancestors()
        .filter(|store| store.join(manifest::NAME).is_file())
    {
        let prefix = absolute.strip_prefix(store).unwrap_or(&absolute);
        match Manifest::load(store) {
            Ok(manifest)
                if manifest
                    .archived
                    .keys()
                    .any(|source| source.starts_with(prefix)) =>
            {
                return Ok(Some((manifest, store.to_owned(), prefix.to_owned())));
            }
            Err(error) if store == absolute => return Err(error),
            _ => {}
        }
    }
    Ok(None)
}

/// Returns the archives' paths from the folder. Links are followed, and unfinished work is passed
/// over.
fn archives_on_disk(folder: &Path) -> Result<BTreeSet<PathBuf>> {
    let mut archives = BTreeSet::new();
    for entry in walkdir::WalkDir::new(folder)
        .follow_links(true)
        .into_iter()
        .filter_entry(|entry| entry.depth() == 0 || !is_unfinished(entry.path()))
    {
        let path = match entry {
            Ok(entry) if entry.file_type().is_dir() => continue,
            Ok(entry) => entry.into_path(),
            Err(error) if error.loop_ancestor().is_some() => continue,
            Err(error) => {
                let path = error.path().unwrap_or(folder).to_owned();
                return Err(io::Error::from(error)).in_file(&path);
            }
        };
        let relative = path.strip_prefix(folder).unwrap_or(&path);
        archives.extend(source_of(relative).map(|_| relative.to_owned()));
    }
    Ok(archives)
}

impl ArchiveTree {
    pub fn load(folder: &Path, selector: &Selector) -> Result<Self> {
        let on_disk = archives_on_disk(folder)?;
        let mut records = BTreeMap::new();
        let mut store = None;
        if let Some((manifest, top, prefix)) = find_manifest(folder)? {
            let current = manifest
                .archived
                .into_iter()
                .map(|(source, record)| (with_suffix(&source, ".hsc"), record));
            let all = current.chain(manifest.backups);
            records.extend(all.filter_map(|(archive, record)| {
                Some((archive.strip_prefix(&prefix).ok()?.to_owned(), record))
            }));
            store = Some((top, prefix));
        }
        let names: BTreeSet<PathBuf> = on_disk.iter().chain(records.keys()).cloned().collect();
        let mut entries = Vec::new();
        for relative in names.into_iter().filter(|relative| is_inside(relative)) {
            let Some((source, is_backup)) = source_of(&relative) else {
                continue;
            };
            let is_missing = !on_disk.contains(&relative);
            let record = records.remove(&relative);
            // Backups are the user's to delete.
            if selector.takes_any(&[&source, &relative]) && !(is_missing && is_backup) {
                entries.push(TreeEntry {
                    path: folder.join(relative),
                    source,
                    is_backup,
                    is_missing,
                    record,
                });
            }
        }
        if entries.is_empty() {
            let what = if on_disk.is_empty() {
                "there is no .hsc file in this folder"
            } else {
                "no archive in this folder matches the patterns"
            };
            return invalid(what).in_file(folder);
        }
        Ok(Self { entries, store })
    }

    /// A path in the manifest, as one from this folder.
    pub fn local<'a>(&self, recorded: &'a Path) -> Option<&'a Path> {
        recorded
            .strip_prefix(&self.store.as_ref()?.1)
            .ok()
            .filter(|path| is_inside(path))
    }
}

fn is_inside(relative: &Path) -> bool {
    relative
        .components()
        .all(|part| matches!(part, std::path::Component::Normal(_)))
}

pub fn missing_error(entry: &TreeEntry) -> Result<()> {
    match entry.is_missing {
        true => Err(damaged("the manifest lists it, but it is missing")).in_file(&entry.path),
        false => Ok(()),
    }
}
