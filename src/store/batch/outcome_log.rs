//! Every outcome of a run goes through here: into the manifest, the summary and the messages.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::changes::fidelity_of;
use super::job::{Batch, Event, Failure, Summary, Warning, WarningKind};
use super::messages::NewPack;
use super::publish::{Publication, access_under};
use crate::base::{Error, InFile, Result};
use crate::disk::{Permissions, folder_of};
use crate::formats::gdal::vsi::is_virtual;
use crate::storage::url::without_secrets;
use crate::storage::{Replaces, at, exists, is_url};
use crate::store::folder::lock::{SceneLock, withdraw};
use crate::store::folder::manifest::{Archived, Manifest, Record, SourceFile, Status, StoredPath};
use crate::store::folder::names::pack_name;
use crate::store::tree::ArchiveRef;

/// The manifest, the summary and the observer of one run.
pub struct OutcomeLog<'a> {
    pub batch: &'a Batch<'a>,
    pub manifest: Manifest,
    pub summary: Summary,
    /// An error from it stops the run.
    pub observe: &'a mut dyn FnMut(Event) -> Result<()>,
    /// The files that failed or were left out, whose sidecars wait with them.
    pub postponed: HashSet<PathBuf>,
}

impl OutcomeLog<'_> {
    fn blank_record(&self, relative: &Path, status: Status, is_plain: bool) -> Record {
        Record {
            settings: self.batch.settings_for(relative, is_plain),
            ..Record::new(relative, status)
        }
    }

    fn record(&mut self, record: &Record) -> Result<()> {
        if !self.batch.is_dry_run {
            self.manifest.append(record)?;
        }
        (self.observe)(Event::Recorded(record))
    }

    /// Returns a source's latest line with another status.
    fn restated(&self, relative: &Path, status: Status) -> Option<Record> {
        let earlier = self.manifest.archived.get(relative)?;
        Some(Record {
            settings: earlier.settings.clone(),
            archived: earlier.archived.clone(),
            ..Record::new(relative, status)
        })
    }

    /// Repeats a source's latest line with another status.
    pub fn restate(
        &mut self,
        relative: &Path,
        status: Status,
        change: impl FnOnce(&mut Archived),
    ) -> Result<()> {
        let Some(mut record) = self.restated(relative, status) else {
            return Ok(());
        };
        record.archived.as_mut().map(change);
        self.record(&record)
    }

    /// Many lines go together, since each addition to a bucket's manifest costs several requests.
    pub fn note_gone(&mut self, sources: &[&PathBuf]) -> Result<()> {
        for some in sources.chunks(1000).filter(|_| !self.batch.is_dry_run) {
            let records = some
                .iter()
                .filter_map(|source| self.restated(source, Status::SourceGone));
            self.manifest.append_all(&Vec::from_iter(records))?;
        }
        Ok(())
    }

    pub fn warn(&mut self, relative: &Path, kind: WarningKind, warning: String) -> Result<()> {
        let warning = without_secrets(&warning);
        (self.observe)(Event::Warning(&self.batch.source.join(relative), &warning))?;
        self.summary.warnings.push(Warning {
            source: StoredPath(relative.to_owned()),
            kind,
            warning,
        });
        Ok(())
    }

    pub fn leave_out(&mut self, relative: &Path, why: &str) -> Result<()> {
        self.postponed.insert(relative.to_owned());
        if self
            .manifest
            .left_out
            .get(relative)
            .is_none_or(|earlier| earlier != why)
        {
            self.record(&Record {
                error: Some(why.into()),
                ..self.blank_record(relative, Status::LeftOut, false)
            })?;
        }
        self.leave_out_unrecorded(relative, why)
    }

    /// Leaves out a file that gets no line in the manifest.
    pub fn leave_out_unrecorded(&mut self, relative: &Path, why: &str) -> Result<()> {
        self.summary.ignored += 1;
        self.warn(relative, WarningKind::LeftOut, format!("left out: {why}"))
    }

    pub fn fail(&mut self, relative: &Path, error: String) -> Result<()> {
        let error = without_secrets(&error);
        self.summary.failed += 1;
        self.postponed.insert(relative.to_owned());
        self.summary.failures.push(Failure {
            source: StoredPath(relative.to_owned()),
            error: error.clone(),
        });
        let record = Record {
            error: Some(error),
            ..self.blank_record(relative, Status::Failed, false)
        };
        // On a full disk the summary and the exit status still tell of the failure.
        if !self.batch.is_dry_run {
            self.manifest.append(&record).ok();
        }
        (self.observe)(Event::Recorded(&record))
    }

    pub fn skip(&mut self, relative: &Path) {
        let archived = self.manifest.archive_of(relative);
        self.summary.skipped += u64::from(archived.is_some_and(|archived| !archived.is_plain));
    }

    /// The files have the bytes that they had, though some may have gone.
    pub fn confirm(&mut self, relative: &Path, files: Vec<SourceFile>) -> Result<()> {
        self.skip(relative);
        let earlier = self.manifest.archive_of(relative);
        let was_gone: HashSet<StoredPath> = earlier
            .iter()
            .flat_map(|earlier| &earlier.source_files)
            .filter(|file| file.is_gone)
            .map(|file| file.path.clone())
            .collect();
        let newly_gone = Vec::from_iter(
            files
                .iter()
                .filter(|file| file.is_gone && !was_gone.contains(&file.path))
                .map(|file| file.path.0.display().to_string()),
        );
        if !newly_gone.is_empty() {
            self.warn(
                relative,
                WarningKind::SidecarGone,
                format!(
                    "the source has lost {}; the archive still has it, and stays as it is",
                    newly_gone.join(", ")
                ),
            )?;
        }
        let paths = Vec::from_iter(
            files
                .iter()
                .filter(|file| !file.is_apart)
                .map(|file| self.batch.source.join(&file.path.0)),
        );
        if let Some(Archived { archive, .. }) = self.manifest.archive_of(relative)
            && let Some(access) = Permissions::of_all(&paths).filter(|_| !self.batch.is_dry_run)
        {
            let access = access_under(self.batch, &archive.0, relative, access);
            Permissions {
                modified: None,
                ..access
            }
            .apply(&self.batch.store.join(&archive.0));
        }
        self.restate(relative, Status::Unchanged, |archived| {
            archived.source_files = files
        })
    }

    /// Warns of each file that a scene needs and that no archive of this tree will have.
    pub fn check_needed(&mut self, relative: &Path, files: &[StoredPath]) -> Result<()> {
        let source = self.batch.source;
        let root = match is_url(source) {
            true => source.to_owned(),
            false => source.canonicalize().in_file(source)?,
        };
        for StoredPath(file) in files {
            // A scene's own words must not lead to a request outside the source.
            let is_elsewhere = is_virtual(file) || (is_url(file) && !file.starts_with(source));
            let is_there = !is_elsewhere && exists(file);
            // The file itself may be a link, which the job follows.
            let folder = match is_url(file) {
                true => file.parent().map(Path::to_owned),
                false => folder_of(file).canonicalize().ok(),
            };
            let real = folder
                .filter(|_| is_there)
                .map(|folder| folder.join(file.file_name().unwrap_or_default()));
            let why = match real.as_ref().map(|real| real.strip_prefix(&root)) {
                Some(Ok(inside)) if self.batch.selector.takes_any(&[inside]) => continue,
                Some(Ok(_)) => "is left out by the patterns",
                _ if is_there || is_elsewhere => "is outside the source folder",
                _ => "is missing",
            };
            let warning = format!(
                "it needs {}, which {why}, and so is not kept",
                file.display()
            );
            self.warn(relative, WarningKind::NeedsOtherFile, warning)?;
        }
        Ok(())
    }

    /// Names a pack. One that has the name already has the same bytes, or is damaged.
    pub fn publish_pack(&mut self, partial: &Path, new: &NewPack) -> Result<Arc<ArchiveRef>> {
        let name = pack_name(new.sha256);
        let path = self.batch.store.join(&name);
        at(&path).move_in(partial, Replaces::Anything)?;
        self.summary.packed += new.files.len() as u64;
        self.summary.samples += new.samples;
        self.summary.source_bytes += new.files.iter().map(|file| file.stamp.bytes).sum::<u64>();
        self.summary.archive_bytes += new.len;
        Ok(Arc::new(ArchiveRef {
            path: name,
            source: PathBuf::new(),
            len: new.len,
            sha256: new.sha256,
            is_pack: true,
            parity: self.batch.pack_parity(),
        }))
    }

    /// Names the archive that was made under a lock, and records it. Returns its name, unless that fails.
    pub fn publish(
        &mut self,
        relative: &Path,
        lock: &SceneLock,
        archived: Archived,
    ) -> Result<Option<PathBuf>> {
        let status = if archived.is_plain {
            Status::Stored
        } else {
            Status::Compressed
        };
        let blank = self.blank_record(relative, status, archived.is_plain);
        let publication = Publication {
            batch: self.batch,
            manifest: &self.manifest,
            lock,
            settings: &blank.settings,
            source: relative,
        };
        let with_archive = |archived: &Archived| Record {
            archived: Some(archived.clone()),
            ..blank.clone()
        };
        let archived = match publication.run(archived, &with_archive) {
            Ok(archived) => archived,
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => return self.fail(relative, error.to_string()).map(|()| None),
        };
        let old = self.manifest.archived.get(relative);
        let replacement = archived
            .backup
            .as_ref()
            .and_then(|backup| replacement_warning(&archived, old, &backup.0));
        let record = with_archive(&archived);
        self.record(&record)?;
        withdraw(self.batch.store, &record);

        *if archived.is_plain {
            &mut self.summary.stored
        } else {
            &mut self.summary.compressed
        } += 1;
        self.summary.samples += archived.samples;
        self.summary.source_bytes += archived.source_bytes;
        self.summary.archive_bytes += archived.archive_bytes;
        if let Some(warning) = replacement {
            self.warn(relative, WarningKind::Replaced, warning)?;
        }
        if fidelity_of(&record.settings).is_lossless() && archived.byte_exact == Some(false) {
            self.summary.inexact += 1;
            self.warn(
                relative,
                WarningKind::Inexact,
                "its archive is not exact: it has the samples, but not the file itself".into(),
            )?;
        }
        Ok(Some(archived.archive.0))
    }
}

/// `None` if the new archive is of the same files, so that the backup has nothing more.
fn replacement_warning(new: &Archived, old: Option<&Record>, backup: &Path) -> Option<String> {
    let earlier = old.and_then(|old| old.archived.as_ref());
    let is_missing = |file: &&SourceFile| {
        !file.is_apart && !new.source_files.iter().any(|now| now.path == file.path)
    };
    let lost = Vec::from_iter(
        earlier
            .iter()
            .flat_map(|earlier| &earlier.source_files)
            .filter(is_missing)
            .map(|file| file.path.0.display().to_string()),
    );
    let what = match old {
        _ if earlier.is_some_and(|earlier| new.has_files_of(earlier)) => return None,
        Some(old) if old.status == Status::SourceGone => "it has the name of a deleted file".into(),
        _ if !lost.is_empty() => format!("it has changed, and lost {}", lost.join(", ")),
        _ => "it has changed".to_owned(),
    };
    Some(format!(
        "{what}; the earlier archive is now {}, and may be the only copy of that",
        backup.display()
    ))
}
