//! How an archive takes another's place.
//!
//! The old one first gets a backup's name too, so no snapshot ever lacks it. A bucket has no locks, so there
//! the new one is written only if the name still has what was seen. Otherwise it all starts again.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::changes::{is_as_faithful, loses_nothing};
use super::job::Batch;
use crate::api::{Archive, Engine};
use crate::base::{Error, InFile, Result, have_same_start, invalid, open_named};
use crate::disk::{Permissions, folder_of, without_dots};
use crate::formats::open_archive;
use crate::storage::{Replaces, at, is_conflict, is_file, is_url};
use crate::store::folder::lock::SceneLock;
use crate::store::folder::manifest::{Archived, Manifest, Record, Settings, Status, StoredPath};
use crate::store::folder::names::{archive_name, backup_name, backup_stem, is_renamed};
use crate::store::hash::sha256;

/// How often a run starts again because another has written the same name.
const ATTEMPTS: usize = 5;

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
    pub manifest: &'a Manifest,
    /// The archive is at this lock's partial path.
    pub lock: &'a SceneLock,
    pub source: &'a Path,
    pub settings: &'a Settings,
}

impl Publication<'_> {
    /// The manifest's word on the archive that has the name now.
    fn old(&self) -> Option<&Record> {
        self.manifest.archived.get(self.source)
    }

    fn loses_nothing(&self, new: &Archived) -> bool {
        // A line that was made from the archive does not have its settings.
        let old = self.old().filter(|old| old.status != Status::Recorded);
        new.byte_exact == Some(true)
            || old.is_none_or(|old| loses_nothing(self.settings, &old.settings))
    }

    fn check_faithful(&self, new: &Archived, archive: &Path) -> Result<()> {
        let by_content = match open_archive(&Engine::default(), archive) {
            Ok(old) => what_is_lost(&Archive::open(self.lock.partial())?, &old),
            Err(_) => None,
        };
        match by_content.or_else(|| (!self.loses_nothing(new)).then(|| "more of its source".into()))
        {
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
    fn supersedes(&self, new: &Archived, archive: &Path) -> Result<bool> {
        let partial = &self.lock.partial();
        let old = open_archive(&Engine::default(), archive);
        let recorded = self.manifest.archive_of(self.source);
        let len_without_parity = |archive: &Archive| archive.usage().total - archive.usage().parity;
        let core_len = len_without_parity(&Archive::open(partial)?);
        if old
            .as_ref()
            .is_ok_and(|old| len_without_parity(old) == core_len)
            && have_same_start(&open_named(partial)?, &*at(archive).open()?, core_len)?
        {
            // A snapshot may name the old one by its checksum. Only the manifest leads from that to the
            // new one, and only if both are of the same files.
            let is_followed = recorded.is_some_and(|old| new.has_files_of(old));
            return Ok(is_followed || sha256(archive)? == new.archive_sha256);
        }
        let Some(recorded) =
            recorded.filter(|old| new.has_files_of(old) && self.loses_nothing(new))
        else {
            return Ok(false);
        };
        // A sound archive that is not the recorded one may be the only copy of something else.
        let is_damaged = |outcome: Result<()>| {
            outcome
                .is_err_and(|error| matches!(error.cause(), Error::Damaged(_) | Error::Invalid(_)))
        };
        Ok(sha256(archive).ok() != Some(recorded.archive_sha256)
            && is_damaged(old.and_then(|old| old.verify())))
    }

    /// Chooses the archive's name, and makes its folder. A source keeps the name that it has.
    fn prepare_name(&self) -> Result<PathBuf> {
        let store = self.batch.store;
        let recorded = self
            .manifest
            .archive_of(self.source)
            .map(|old| old.archive.0.clone());
        let recorded = recorded.filter(|name| is_renamed(name) || is_file(&store.join(name)));
        let attempt = || {
            let name = recorded
                .clone()
                .unwrap_or_else(|| archive_name(store, self.source));
            let made = match is_renamed(&name) {
                true => Ok(()),
                false => mirror_folders(self.batch, folder_of(&name)),
            };
            made.in_output(&store.join(&name)).map(|()| name)
        };
        // Another shard may have put an archive where this one needs a folder.
        attempt().or_else(|_| attempt())
    }

    /// Gives the archive that has this name a backup's name too, and returns that.
    fn back_up(&self, name: &Path) -> Result<PathBuf> {
        let store = self.batch.store;
        let stem = backup_stem(store, name, self.source);
        // A number is never used twice.
        let names = (1..).map(|number| backup_name(&stem, number));
        let mut unused = names.filter(|backup| !self.manifest.backups.contains_key(backup));
        loop {
            let backup = unused.next().unwrap_or_default();
            if at(&store.join(&backup)).back_up(&store.join(name))? {
                return Ok(backup);
            }
        }
    }

    /// Gives a finished, synced archive its name. Returns its description with that name, and with the
    /// backup of the one that had it. `line_of` makes the manifest's line for such a description.
    pub fn run(&self, new: Archived, line_of: &dyn Fn(&Archived) -> Record) -> Result<Archived> {
        for _ in 1..ATTEMPTS {
            match self.attempt(new.clone(), line_of) {
                Err(error) if is_conflict(&error) => {}
                outcome => return outcome,
            }
        }
        self.attempt(new, line_of)
    }

    fn attempt(
        &self,
        mut new: Archived,
        line_of: &dyn Fn(&Archived) -> Record,
    ) -> Result<Archived> {
        let name = self.prepare_name()?;
        let (partial, archive) = (&self.lock.partial(), &self.batch.store.join(&name));
        if let Some(access) = Permissions::of(partial).filter(|_| is_renamed(&name)) {
            access_under(self.batch, &name, self.source, access).apply(partial);
        }
        let seen = at(archive).stat()?;
        // An object that cannot be read must not be taken for a damaged one.
        if seen.is_some() && is_url(archive) {
            at(archive).open()?;
        }
        if seen.is_some() && !self.supersedes(&new, archive)? {
            self.check_faithful(&new, archive)?;
            new.backup = Some(StoredPath(self.back_up(&name)?));
        }
        new.archive = StoredPath(name);
        self.lock.announce(self.batch.store, &line_of(&new))?;
        let replaces = Replaces::AsSeen(seen.as_ref());
        at(archive).move_in(partial, replaces).map(|()| new)
    }
}

/// Returns the permissions for the archive of `source` under this name. A renamed one is not behind
/// folders like its source's, so it must itself keep out whom they would.
pub fn access_under(batch: &Batch, name: &Path, source: &Path, access: Permissions) -> Permissions {
    let folders = source
        .ancestors()
        .skip(1)
        .filter(|folder| is_renamed(name) && folder.parent().is_some());
    access.behind(folders.map(|folder| batch.source.join(folder)))
}

/// Makes the archive's folders down to `relative`, each as closed to others as its source is.
pub fn mirror_folders(batch: &Batch, relative: &Path) -> io::Result<()> {
    let relative = without_dots(relative);
    let missing = Vec::from_iter(
        relative
            .ancestors()
            .take_while(|folder| !is_url(batch.store) && !batch.store.join(folder).is_dir()),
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
