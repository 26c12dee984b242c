//! Restores the files of one archive after another.

use std::collections::HashSet;
use std::path::Path;

use super::output::{Output, StagedFile};
use crate::api::{Archive, Engine};
use crate::base::{DiskFile, Error, InFile, ReadAt, Result, writer_at};
use crate::disk::{Permissions, Sparse, Staging, private_folder};
use crate::formats::{
    BUNDLE_DRIVER, OutputRequest, RestoreJob, Restored, Subset, is_only_bytes, open_archive,
    open_or_salvage,
};
use crate::preserve::member_path;
use crate::store::folder::locate::{Location, not_as_recorded, other_archive};
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::{Digest, sha256};
use crate::store::selector::Selector;
use crate::store::tree::{ArchiveFiles, Entry, Tree};
use crate::store::unpack::Unpacked;

/// The user's options for restoring a tree.
pub struct RestoreOptions<'a> {
    pub root: &'a Path,
    pub selector: &'a Selector,
    /// These apply to scenes with archives of their own. Every other file comes back as it is.
    pub subset: &'a Subset,
    pub format: Option<&'a str>,
    pub overwrites: bool,
    pub salvages: bool,
}

/// What came of restoring the files of one archive.
#[derive(Default)]
pub struct ArchiveOutcome {
    pub restored: Restored,
    /// Why a salvage had to search the archive.
    pub flaw: Option<Error>,
    /// All of its files were there already.
    pub is_skipped: bool,
    /// The files of a pack that failed, while its others came back.
    pub failures: Vec<Error>,
}

/// One run of a restore.
pub struct TreeRestore<'a> {
    folder: &'a ArchiveFolder,
    tree: &'a Tree,
    options: RestoreOptions<'a>,
    output: Output<'a>,
}

/// An open archive, with the files that are wanted of it.
struct Holder<'a> {
    archive: Archive,
    wanted: &'a ArchiveFiles<'a>,
    path: &'a Path,
    is_confirmed: bool,
    /// The group that the files' permissions are meant for is the archive's own.
    group: Option<u32>,
}

impl Holder<'_> {
    fn access(&self, entry: &Entry) -> Permissions {
        Permissions {
            mode: entry.mode,
            modified: Some(entry.stamp.modified),
            group: self.group,
        }
    }

    fn wrong_file<T>(&self, target: &Path) -> Result<T> {
        match self.is_confirmed {
            true => not_as_recorded(self.path, target),
            false => other_archive(self.path),
        }
    }
}

impl<'a> TreeRestore<'a> {
    pub fn new(folder: &'a ArchiveFolder, tree: &'a Tree, options: RestoreOptions<'a>) -> Self {
        let output = Output::new(folder, tree, options.root, options.overwrites);
        Self {
            folder,
            tree,
            options,
            output,
        }
    }

    /// Makes the folders that the patterns take, or that these files need. Returns the failures.
    pub fn make_folders(&mut self, groups: &[ArchiveFiles]) -> Vec<Error> {
        let files = groups.iter().flat_map(|group| &group.files);
        let needed: HashSet<&Path> = files
            .flat_map(|file| file.path.ancestors().skip(1))
            .collect();
        let folders = self
            .tree
            .below(&self.folder.prefix)
            .iter()
            .filter(|entry| entry.is_folder());
        let wanted = folders.filter(|entry| {
            needed.contains(&*entry.path)
                || self
                    .folder
                    .is_selected(self.options.selector, &[&entry.path])
        });
        wanted
            .filter_map(|entry| self.output.make_folder(entry).err())
            .collect()
    }

    pub fn restore(
        &mut self,
        engine: &Engine,
        wanted: &ArchiveFiles,
        location: &Location,
    ) -> Result<ArchiveOutcome> {
        let path = &self.folder.path_of(&location.path);
        let (archive, flaw) = match self.options.salvages {
            true => open_or_salvage(engine, path)?,
            false => (open_archive(engine, path)?, None),
        };
        let holder = Holder {
            archive,
            wanted,
            path,
            is_confirmed: location.is_confirmed,
            group: Permissions::of(path).and_then(|own| own.group),
        };
        let outcome = match wanted.archive.is_pack {
            true => self.restore_pack(&holder)?,
            false => self.restore_scene(&holder)?,
        };
        Ok(ArchiveOutcome { flaw, ..outcome })
    }

    pub fn finish(self) -> Result<()> {
        self.output.finish()
    }

    /// Whether a file is in its place with the bytes that the source had. Under `--force`, that also
    /// gives it the source's permissions and time.
    fn is_there(&self, holder: &Holder, entry: &Entry) -> bool {
        let target = self.output.target(&entry.path);
        let is_there = self.output.has(
            &target,
            entry.stamp.bytes,
            entry.sha256().unwrap_or_default(),
        );
        if is_there
            && self.options.overwrites
            && self.output.check_free(&target).is_ok()
            && !target.is_symlink()
        {
            holder.access(entry).apply(&target);
        }
        is_there
    }

    /// Reports on an archive whose files are exact, before any of them is written.
    fn exact_outcome(&self, holder: &Holder) -> ArchiveOutcome {
        let restored = Restored {
            output: self.output.target(&holder.wanted.archive.source),
            format: holder.archive.scene().driver.clone(),
            is_exact: true,
            ..Restored::default()
        };
        ArchiveOutcome {
            restored,
            is_skipped: true,
            ..ArchiveOutcome::default()
        }
    }

    fn restore_pack(&mut self, holder: &Holder) -> Result<ArchiveOutcome> {
        let mut outcome = self.exact_outcome(holder);
        let mut missing = Vec::new();
        for &entry in holder
            .wanted
            .files
            .iter()
            .filter(|entry| !self.is_there(holder, entry))
        {
            match self.output.check_free(&self.output.target(&entry.path)) {
                Ok(()) => missing.push(entry),
                Err(error) => outcome.failures.push(error),
            }
        }
        if missing.is_empty() {
            return Ok(outcome);
        }
        let staging = private_folder(&self.output.scratch()?).in_output(self.options.root)?;
        let source = &holder.wanted.archive.source;
        let unpacked = Unpacked::new(
            &holder.archive,
            source,
            staging.path(),
            self.options.salvages,
        )?;
        let mut files = Vec::new();
        for (number, entry) in missing.into_iter().enumerate() {
            let target = self.output.target(&entry.path);
            let Some(bytes) = unpacked.checked_file(&entry.path, entry.sha256())? else {
                match self.options.salvages {
                    true => outcome.restored.lost.push(target.display().to_string()),
                    false => return holder.wrong_file(&target),
                }
                continue;
            };
            let staged = staging.path().join(number.to_string());
            bytes.stream_to(&mut writer_at(
                &Sparse(DiskFile::create(&staged, bytes.len(), &target)?),
                0,
            ))?;
            files.push(StagedFile {
                staged,
                target,
                access: holder.access(entry),
            });
        }
        outcome.failures.extend(
            self.output
                .publish(&files)?
                .into_iter()
                .filter_map(Result::err),
        );
        outcome.restored.is_exact = outcome.restored.lost.is_empty();
        outcome.is_skipped = false;
        Ok(outcome)
    }

    /// Restores all of a scene's files, or none of them.
    fn restore_scene(&mut self, holder: &Holder) -> Result<ArchiveOutcome> {
        let Holder {
            archive, wanted, ..
        } = holder;
        let source = &wanted.archive.source;
        let RestoreOptions { subset, format, .. } = self.options;
        let is_scene = !is_only_bytes(archive.scene()) && archive.scene().driver != BUNDLE_DRIVER;
        let converts = is_scene && (!subset.is_whole() || format.is_some());
        let is_known = wanted
            .files
            .iter()
            .all(|file| file.sha256() != Some(Digest::UNKNOWN));
        if !converts && is_known {
            let missing = Vec::from_iter(
                wanted
                    .files
                    .iter()
                    .filter(|file| !self.is_there(holder, file)),
            );
            if missing.is_empty() {
                return Ok(self.exact_outcome(holder));
            }
            // What an exact archive will write is known, so a file in the way is found before the work.
            for file in missing.iter().filter(|_| archive.is_byte_exact()) {
                self.output.check_free(&self.output.target(&file.path))?;
            }
        }
        let job = RestoreJob {
            archive,
            subset: if converts { subset } else { &Subset::default() },
            output_request: OutputRequest {
                named: None,
                default: &self.output.target(source),
                format: format.filter(|_| converts),
            },
            overwrites: false,
            salvages: self.options.salvages,
            access_of: &|_| None,
        };
        let scratch = self.output.scratch()?;
        let (staging, restored) = job.stage(&|output| Staging::apart(output, &scratch))?;
        let files = self.choose_files(holder, &staging, &restored, converts)?;
        self.output
            .publish(&files)?
            .into_iter()
            .collect::<Result<()>>()?;
        Ok(ArchiveOutcome {
            restored,
            is_skipped: files.is_empty(),
            ..ArchiveOutcome::default()
        })
    }

    /// Checks what a scene's archive has written, and returns the files of it that are to be named.
    fn choose_files(
        &self,
        holder: &Holder,
        staging: &Staging,
        restored: &Restored,
        converts: bool,
    ) -> Result<Vec<StagedFile>> {
        let Holder {
            archive, wanted, ..
        } = holder;
        let source = &wanted.archive.source;
        let is_salvaged =
            self.options.salvages && !(holder.is_confirmed && restored.lost.is_empty());
        // Only the checksums of exact files can vouch for an archive that does not have its own.
        if !(holder.is_confirmed || restored.is_exact || is_salvaged) {
            return other_archive(holder.path);
        }
        let layout = archive.layout()?;
        let members: HashSet<_> = layout
            .members
            .iter()
            .map(|member| member_path(&member.name, source))
            .collect();
        let mut own: HashSet<&Path> = wanted.files.iter().map(|file| &*file.path).collect();
        let main = self
            .tree
            .get(source)
            .filter(|entry| !entry.is_folder())
            .unwrap_or(wanted.files[0]);

        let staged = staging.files()?;
        let hashes = archive
            .engine()
            .map(Vec::from_iter(&staged), |(_, file)| sha256(file))?;
        let mut files = Vec::new();
        for ((name, staged), hash) in staged.into_iter().zip(hashes) {
            let (path, hash) = (source.with_file_name(name), hash?);
            let target = self.output.target(&path);
            let entry = self.tree.get(&path).filter(|entry| !entry.is_unarchived());
            let recorded = entry.and_then(Entry::sha256);
            let is_wanted = match entry {
                Some(_) if own.remove(&*path) => {
                    if restored.is_exact
                        && recorded != Some(hash)
                        && recorded != Some(Digest::UNKNOWN)
                    {
                        return holder.wrong_file(&target);
                    }
                    true
                }
                // Two scenes may share a sidecar, and the patterns may have left out the other.
                Some(_) => {
                    self.options.selector.has_patterns()
                        && recorded == Some(hash)
                        && path != *source
                }
                // No tree has the name of a file that is written anew, such as a conversion's header.
                None => {
                    converts || !members.contains(&path) || wanted.archive.sha256 == Digest::UNKNOWN
                }
            };
            let len = staged.metadata().in_output(&target)?.len();
            let is_original = || {
                !restored.is_exact
                    && !converts
                    && entry.is_some_and(|entry| self.is_there(holder, entry))
            };
            if !is_wanted || self.output.has(&target, len, hash) || is_original() {
                continue;
            }
            self.output.check_free(&target)?;
            let access = restored.access(holder.access(entry.unwrap_or(main)));
            files.push(StagedFile {
                staged,
                target,
                access,
            });
        }
        if let Some(absent) = own.into_iter().min().filter(|_| restored.is_exact) {
            return holder.wrong_file(&self.output.target(absent));
        }
        // The main file goes last, so that a scene that is there is whole.
        files.sort_by_key(|file| file.target == restored.output);
        Ok(files)
    }
}
