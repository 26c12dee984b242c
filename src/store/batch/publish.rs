//! How an archive takes another's place.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::changes::{is_as_faithful, loses_nothing};
use super::job::Batch;
use super::lines::retrying;
use super::manifest::{Archived, Record, StoredPath};
use crate::api::Archive;
use crate::base::{Error, InFile, Result, have_same_start, invalid, open_named};
use crate::disk::{Permissions, Staging, folder_of, sync_folder, with_suffix, without_dots};
use crate::store::hash::sha256;

/// Says in words what `old` has and `new` lacks, if anything.
fn what_is_lost(new: &Archive, old: &Archive) -> Option<String> {
    if new.is_byte_exact() {
        return None;
    }
    let is_container = |archive: &Archive| archive.scene().group.is_some();
    if is_container(old) && !is_container(new) {
        return Some("every array of its source".into());
    }
    let new_arrays = new.arrays();
    old.arrays().iter().find_map(|before| {
        let Some(after) = new_arrays
            .iter()
            .find(|after| after.raster().name == before.raster().name)
        else {
            return (!is_container(new)
                && !before.raster().is_mask
                && !before.raster().is_auxiliary)
                .then(|| format!("the array {}", before.name()));
        };
        let kept = &after.raster().source_channels;
        let had = &before.raster().source_channels;
        if !kept.is_empty() && (had.is_empty() || had.iter().any(|channel| !kept.contains(channel)))
        {
            return Some("more channels".into());
        }
        (!is_as_faithful(after.fidelity(), before.fidelity()))
            .then(|| format!("a better guarantee ({})", before.fidelity()))
    })
}

/// A finished archive that is about to get its name in the archive folder.
pub struct Publication<'a> {
    pub batch: &'a Batch<'a>,
    pub partial: &'a Path,
    pub new: &'a Record,
    /// The manifest's word on the archive that has the name now.
    pub old: Option<&'a Record>,
}

/// Whether the two were made from the very same files.
pub fn has_same_source(new: &Archived, old: &Archived) -> bool {
    let kept = |archived: &Archived| -> BTreeMap<StoredPath, String> {
        archived
            .source_files
            .iter()
            .filter(|file| !file.is_apart)
            .map(|file| (file.path.clone(), file.sha256.clone()))
            .collect()
    };
    let now = kept(new);
    kept(old)
        .iter()
        .all(|(path, hash)| now.get(path) == Some(hash))
}

impl Publication<'_> {
    fn loses_nothing(&self) -> bool {
        let is_exact = self
            .new
            .archived
            .as_ref()
            .is_some_and(|new| new.byte_exact == Some(true));
        is_exact
            || self
                .old
                .is_none_or(|old| loses_nothing(&self.new.settings, &old.settings))
    }

    fn check_faithful(&self, archive: &Path) -> Result<()> {
        let by_content = match Archive::open(archive) {
            Ok(old) => what_is_lost(&Archive::open(self.partial)?, &old),
            Err(_) => None,
        };
        match by_content.or_else(|| (!self.loses_nothing()).then(|| "more of its source".into())) {
            Some(loss) if !self.batch.force => invalid(format!(
                "the existing archive has {loss}; use --force to replace it with a \
                 less faithful one"
            ))
            .in_file(archive),
            _ => Ok(()),
        }
    }

    /// Whether the old archive has nothing that the new one lacks: it is the same but for its
    /// parity, or it is a damaged archive of the same files.
    fn supersedes(&self, archive: &Path) -> Result<bool> {
        let old = Archive::open(archive);
        let len_without_parity = |archive: &Archive| archive.usage().total - archive.usage().parity;
        let core_len = len_without_parity(&Archive::open(self.partial)?);
        if old
            .as_ref()
            .is_ok_and(|old| len_without_parity(old) == core_len)
            && have_same_start(&open_named(self.partial)?, &open_named(archive)?, core_len)?
        {
            return Ok(true);
        }
        let both = self
            .new
            .archived
            .as_ref()
            .zip(self.old.and_then(|old| old.archived.as_ref()));
        let Some((_, recorded)) =
            both.filter(|(new, old)| has_same_source(new, old) && self.loses_nothing())
        else {
            return Ok(false);
        };
        // A sound archive that is not the recorded one may be the only copy of something else.
        let is_damaged = |outcome: Result<()>| {
            outcome
                .is_err_and(|error| matches!(error.cause(), Error::Damaged(_) | Error::Invalid(_)))
        };
        Ok(
            sha256(archive).ok().as_ref() != Some(&recorded.archive_sha256)
                && is_damaged(old.and_then(|old| old.verify())),
        )
    }

    /// Gives a finished, synced archive its name. Returns the backup of the one that had it.
    pub fn run(&self) -> Result<Option<PathBuf>> {
        let archive = &self.batch.archive_of(&self.new.source.0);
        mirror_folders(self.batch, folder_of(&self.new.source.0)).in_output(archive)?;
        let mut backup = None;
        if archive.is_dir() {
            return invalid("a folder has this name").in_file(archive);
        }
        if archive.exists() && !self.supersedes(archive)? {
            self.check_faithful(archive)?;
            let mut names = (1..).map(|number: u64| with_suffix(archive, format!(".~{number}~")));
            let numbered = names
                .find(|name| name.symlink_metadata().is_err())
                .unwrap_or_default();
            // With a link, the name never stands empty.
            fs::hard_link(archive, &numbered)
                .or_else(|_| fs::rename(archive, &numbered))
                .in_output(&numbered)?;
            backup = Some(numbered);
        }
        move_into_place(self.partial, archive).in_output(archive)?;
        sync_folder(folder_of(archive)).map(|()| backup)
    }
}

/// A folder of the archive may be a link to another disk, which a rename cannot reach.
fn move_into_place(partial: &Path, archive: &Path) -> Result<()> {
    match retrying(|| fs::rename(partial, archive)) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            let staging = Staging::new(archive, true, &[])?;
            fs::copy(partial, staging.path())?;
            let access = Permissions::of(partial);
            staging.publish_with(&|_| access).map(drop)
        }
        outcome => Ok(outcome?),
    }
}

/// Makes the archive's folders down to `relative`, each as closed to others as its source is.
pub fn mirror_folders(batch: &Batch, relative: &Path) -> io::Result<()> {
    let relative = without_dots(relative);
    let missing = Vec::from_iter(
        relative
            .ancestors()
            .take_while(|folder| !batch.store.join(folder).is_dir()),
    );
    for folder in missing.into_iter().rev() {
        fs::create_dir_all(batch.store.join(folder))?;
        if let Some(access) = Permissions::of(&batch.source.join(folder)) {
            let own = Permissions::of(&batch.store.join(folder)).map_or(0o777, |own| own.mode);
            // Reading is narrowed to the source's. Writing stays as the user's mask has it.
            let open_to = access.mode & 0o055 | (access.mode & 0o011) << 1;
            Permissions {
                mode: own & (0o700 | open_to),
                modified: None,
                ..access
            }
            .apply(&batch.store.join(folder));
        }
    }
    Ok(())
}
