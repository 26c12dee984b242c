//! Finds the archive that a tree names, which may have become a backup since.

use std::path::{Path, PathBuf};

use super::names::backup_name;
use super::top::ArchiveFolder;
use crate::base::{Advise, Error, InFile, Result, damaged};
use crate::storage::{at, is_url};
use crate::store::hash::{Digest, sha256};
use crate::store::tree::ArchiveRef;

/// A file that is, or may once have been, the archive that was asked for.
pub struct Location {
    /// Its path from the top of the archive folder.
    pub path: PathBuf,
    /// The checksum that it should have.
    pub sha256: Digest,
    /// It has that checksum, or none is recorded. Otherwise it is damaged, or another archive.
    pub is_confirmed: bool,
}

pub fn missing_archive<T>(path: &Path) -> Result<T> {
    Err(damaged("the folder's records list it, but it is missing"))
        .advise("put it back from another copy, or give it up with `hsc repair --force`")
        .in_file(path)
}

pub fn other_archive<T>(path: &Path) -> Result<T> {
    Err(damaged(
        "it is not the archive that the folder's records have under this name",
    ))
    .in_file(path)
}

pub fn not_as_recorded<T>(archive: &Path, file: &Path) -> Result<T> {
    Err(damaged(&format!(
        "it does not give back {} as it was recorded",
        file.display()
    )))
    .in_file(archive)
}

impl ArchiveFolder {
    pub fn locate(&self, archive: &ArchiveRef) -> Result<Location> {
        // A server that does not answer has not said that the archive is missing.
        let len_of =
            |path: &Path| Ok::<_, Error>(at(&self.path_of(path)).listed()?.map(|found| found.len));
        let has = |path: &Path, wanted: Digest| {
            let path = self.path_of(path);
            match sha256(&path) {
                Err(error) if is_url(&path) => Err(error),
                own => Ok(own.is_ok_and(|own| own == wanted)),
            }
        };
        let found = |path: &Path| {
            Ok(Location {
                path: path.to_owned(),
                sha256: archive.sha256,
                is_confirmed: true,
            })
        };
        if archive.sha256 == Digest::UNKNOWN {
            return found(&archive.path);
        }
        let mut same_size = None;
        for number in 0.. {
            let path = match number {
                0 => archive.path.clone(),
                _ => backup_name(&archive.path, number),
            };
            match len_of(&path) {
                Ok(Some(len)) if len != archive.len => {}
                Ok(Some(_)) if has(&path, archive.sha256)? => return found(&path),
                Ok(Some(_)) => same_size = Some(path),
                _ if number > 0 => break,
                own => drop(own?),
            }
        }

        // It is damaged, or has been made again, or follows a gap in the backups' numbers.
        let manifest = self.manifest()?;
        let wanted = manifest.successor(archive);
        let current = manifest
            .archive_of(&archive.source)
            .map(|own| (&own.archive.0, own));
        let backups = manifest
            .backups
            .iter()
            .filter(|(_, backup)| backup.record.source.0 == archive.source);
        let backups =
            backups.filter_map(|(path, backup)| Some((path, backup.record.archived.as_ref()?)));
        let recorded = current
            .into_iter()
            .chain(backups)
            .find(|(_, own)| own.archive_sha256 == wanted);
        let path = recorded
            .map(|(path, _)| path)
            .or(same_size.as_ref())
            .unwrap_or(&archive.path);
        match len_of(path)? {
            Some(_) => Ok(Location {
                path: path.clone(),
                sha256: wanted,
                is_confirmed: has(path, wanted)?,
            }),
            None => missing_archive(&self.path_of(path)),
        }
    }
}
