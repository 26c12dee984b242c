//! The archives that are in a folder, beside those that its records say should be.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::locate::missing_archive;
use super::manifest::{Archived, Record, Status};
use super::names::{Role, is_unfinished, source_of, without_suffix};
use super::top::ArchiveFolder;
use crate::base::{Error, InFile, Result, invalid};
use crate::storage::at;
use crate::store::hash::Digest;
use crate::store::selector::Selector;
use crate::store::tree::ArchiveRef;

/// An archive that is in a folder, or should be.
pub struct FolderArchive {
    /// Its path from the top of the archive folder.
    pub name: PathBuf,
    /// Its path as the user would spell it.
    pub path: PathBuf,
    /// Its source's path from the top of the tree.
    pub source: PathBuf,
    pub role: Role,
    pub is_missing: bool,
    /// The checksum that the manifest or a snapshot has for it.
    pub sha256: Option<Digest>,
    /// The manifest's latest word on it.
    pub record: Option<Record>,
}

impl FolderArchive {
    pub fn archived(&self) -> Option<&Archived> {
        self.record.as_ref()?.archived.as_ref()
    }

    pub fn is_backup(&self) -> bool {
        matches!(self.role, Role::Backup(_))
    }

    /// Whether its source had been deleted when it was last looked for.
    pub fn has_lost_its_source(&self) -> bool {
        self.record
            .as_ref()
            .is_some_and(|record| record.status == Status::SourceGone)
    }

    pub fn check_present(&self) -> Result<()> {
        if self.is_missing {
            missing_archive(&self.path)
        } else {
            Ok(())
        }
    }
}

impl ArchiveFolder {
    /// Returns the archives' paths from the top. Links are followed, and unfinished work is passed over.
    fn archives_present(&self) -> Result<BTreeSet<PathBuf>> {
        let files = at(&self.named).files_below(&is_unfinished)?;
        let names = files.iter().map(|file| self.prefix.join(file));
        Ok(names.filter(|name| source_of(name).is_some()).collect())
    }

    /// Lists the archives that any snapshot names for a file in this folder. Damaged snapshots are
    /// passed over.
    fn archives_in_snapshots(&self) -> Vec<Arc<ArchiveRef>> {
        let mut archives = HashSet::new();
        for name in &self.history.names {
            self.history
                .for_each_entry(name, &mut |entry| {
                    archives.extend(
                        entry
                            .archive()
                            .filter(|_| entry.path.starts_with(&self.prefix))
                            .cloned(),
                    );
                })
                .ok();
        }
        let mut archives = Vec::from_iter(archives);
        archives.sort_by_cached_key(|archive| (archive.path.clone(), archive.sha256.0));
        archives
    }

    /// Describes an archive by its name alone.
    pub fn archive_named(&self, name: &Path) -> FolderArchive {
        let (source, role) = source_of(name).unwrap_or((name.to_owned(), Role::Current));
        let path = self.path_of(name);
        let is_missing = at(&path).listed().is_ok_and(|found| found.is_none());
        FolderArchive {
            name: name.to_owned(),
            is_missing,
            path,
            source,
            role,
            sha256: None,
            record: None,
        }
    }

    /// Finds the archive that a tree names. If it has been made again, its checksum is the new one's.
    pub fn archive_for(&self, wanted: &ArchiveRef) -> Result<FolderArchive> {
        let location = match self.locate(wanted) {
            Err(error) if matches!(error.cause(), Error::Damaged(_)) => None,
            location => Some(location?),
        };
        let name = location
            .as_ref()
            .map_or(&wanted.path, |location| &location.path);
        Ok(FolderArchive {
            source: wanted.source.clone(),
            is_missing: location.is_none(),
            sha256: Some(
                location
                    .as_ref()
                    .map_or(wanted.sha256, |location| location.sha256),
            ),
            ..self.archive_named(name)
        })
    }

    fn archive_recorded(&self, name: &Path, record: &Record) -> FolderArchive {
        FolderArchive {
            source: record.source.0.clone(),
            role: without_suffix(name).map_or(Role::Current, |(_, role)| role),
            sha256: record
                .archived
                .as_ref()
                .map(|archived| archived.archive_sha256),
            record: Some(record.clone()),
            ..self.archive_named(name)
        }
    }

    /// Lists all archives in the order of their names.
    pub fn archives(&self) -> Result<Vec<FolderArchive>> {
        let manifest = self.manifest()?;
        let mut archives = BTreeMap::new();
        for name in self.archives_present()? {
            archives.insert(name.clone(), self.archive_named(&name));
        }
        let current = manifest
            .archived
            .values()
            .filter_map(|record| Some((&record.archived.as_ref()?.archive.0, record, false)));
        let backups = manifest
            .backups
            .iter()
            .map(|(name, backup)| (name, &backup.record, backup.may_be_deleted));
        for (name, record, may_be_deleted) in current.chain(backups) {
            let is_here = record.source.0.starts_with(&self.prefix);
            let archive = is_here.then(|| self.archive_recorded(name, record));
            let archive = archive.filter(|archive| !(archive.is_missing && may_be_deleted));
            archives.extend(archive.map(|archive| (name.clone(), archive)));
        }

        let recorded: HashSet<(PathBuf, Option<Digest>)> = archives
            .values()
            .map(|archive| (archive.source.clone(), archive.sha256))
            .collect();
        let mut replaced = Vec::new();
        for wanted in self.archives_in_snapshots() {
            let sha256 = manifest.successor(&wanted);
            if recorded.contains(&(wanted.source.clone(), Some(sha256)))
                || manifest.is_lost(&wanted.source, &sha256)
            {
                continue;
            }
            let location = (!wanted.is_pack)
                .then(|| self.locate(&wanted).ok())
                .flatten();
            let name = location.map_or_else(|| wanted.path.clone(), |location| location.path);
            let archive = archives
                .entry(name)
                .or_insert_with_key(|name| self.archive_named(name));
            // Another archive has taken its name, and it is not among the backups.
            if *archive.sha256.get_or_insert(sha256) != sha256 {
                replaced.push(FolderArchive {
                    is_missing: true,
                    role: Role::Backup(0),
                    source: wanted.source.clone(),
                    sha256: Some(sha256),
                    ..self.archive_named(&wanted.path)
                });
            }
        }
        Ok(archives.into_values().chain(replaced).collect())
    }

    /// Returns the checksum that the records have for an archive in the named folder.
    pub fn recorded_sha256(&self, name: &Path) -> Option<Digest> {
        let name = self.prefix.join(name);
        self.archives()
            .ok()?
            .into_iter()
            .find(|archive| archive.name == name)?
            .sha256
    }

    /// Fails if a command has found no archive to work on, unless the snapshots say that there is none.
    pub fn check_any(&self, count: usize, selector: &Selector) -> Result<()> {
        match (count, selector.has_patterns()) {
            (0, true) => invalid("no archive in this folder matches the patterns"),
            (0, false) if self.history.names.is_empty() => {
                invalid("there is no .hsc file in this folder")
            }
            _ => Ok(()),
        }
        .in_file(&self.named)
    }

    /// Whether `batch` has recorded this folder, so that an archive with no record is out of place.
    pub fn is_nightly(&self) -> Result<bool> {
        let mut records = self.manifest()?.archived.values();
        Ok(records.any(|record| record.status != Status::Recorded))
    }
}
