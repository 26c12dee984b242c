//! Every outcome of a run goes through here: into the manifest, the summary and the messages.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::changes::fidelity_of;
use super::job::{Batch, Event, Failure, Summary, Warning, WarningKind};
use super::manifest::{Archived, Manifest, Record, SourceFile, Status, StoredPath};
use super::publish::{Publication, has_same_source};
use crate::base::{InFile, Result};
use crate::disk::{Permissions, folder_of};
use crate::formats::gdal::vsi::is_virtual;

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

fn now() -> String {
    humantime::format_rfc3339_seconds(SystemTime::now()).to_string()
}

impl OutcomeLog<'_> {
    fn blank_record(&self, relative: &Path, status: Status, is_plain: bool) -> Record {
        Record {
            source: StoredPath(relative.to_owned()),
            status,
            time: now(),
            settings: self.batch.settings_for(relative, is_plain),
            ..Record::default()
        }
    }

    fn record(&mut self, record: &Record) -> Result<()> {
        if !self.batch.is_dry_run {
            self.manifest.append(record)?;
        }
        (self.observe)(Event::Recorded(record))
    }

    /// Repeats a source's latest line with another status.
    pub fn restate(
        &mut self,
        relative: &Path,
        status: Status,
        change: impl FnOnce(&mut Archived),
    ) -> Result<()> {
        let Some(earlier) = self.manifest.archived.get(relative) else {
            return Ok(());
        };
        let mut record = Record {
            status,
            time: now(),
            ..earlier.clone()
        };
        record.archived.as_mut().map(change);
        self.record(&record)
    }

    pub fn warn(&mut self, relative: &Path, kind: WarningKind, warning: String) -> Result<()> {
        (self.observe)(Event::Warning(&self.batch.source.join(relative), &warning))?;
        self.summary.warnings.push(Warning {
            source: StoredPath(relative.to_owned()),
            kind,
            warning,
        });
        Ok(())
    }

    pub fn leave_out(&mut self, relative: &Path, why: &str) -> Result<()> {
        self.summary.ignored += 1;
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
        self.warn(relative, WarningKind::LeftOut, format!("left out: {why}"))
    }

    pub fn fail(&mut self, relative: &Path, error: String) -> Result<()> {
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
        if let Some(access) = Permissions::of_all(&paths).filter(|_| !self.batch.is_dry_run) {
            Permissions {
                modified: None,
                ..access
            }
            .apply(&self.batch.archive_of(relative));
        }
        self.restate(relative, Status::Unchanged, |archived| {
            archived.source_files = files
        })
    }

    /// Warns of each file that a scene needs and that no archive of this tree will have.
    pub fn check_needed(&mut self, relative: &Path, files: &[StoredPath]) -> Result<()> {
        let root = self
            .batch
            .source
            .canonicalize()
            .in_file(self.batch.source)?;
        for StoredPath(file) in files {
            // The file itself may be a link, which the job follows.
            let folder = folder_of(file)
                .canonicalize()
                .ok()
                .filter(|_| file.exists());
            let real = folder.map(|folder| folder.join(file.file_name().unwrap_or_default()));
            let why = match real.as_ref().map(|real| real.strip_prefix(&root)) {
                Some(Ok(inside)) if self.batch.selector.takes_any(&[inside]) => continue,
                Some(Ok(_)) => "is left out by the patterns",
                _ if file.exists() || is_virtual(file) => "is outside the source folder",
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

    pub fn publish(&mut self, relative: &Path, partial: &Path, archived: Archived) -> Result<()> {
        let status = if archived.is_plain {
            Status::Stored
        } else {
            Status::Compressed
        };
        let mut record = Record {
            archived: Some(archived.clone()),
            ..self.blank_record(relative, status, archived.is_plain)
        };
        let old = self.manifest.archived.get(relative);
        let backup = match (Publication {
            batch: self.batch,
            partial,
            new: &record,
            old,
        })
        .run()
        {
            Ok(backup) => backup.map(|backup| {
                backup
                    .strip_prefix(self.batch.store)
                    .unwrap_or(&backup)
                    .to_owned()
            }),
            Err(error) => return self.fail(relative, error.to_string()),
        };
        let replacement = backup
            .as_deref()
            .and_then(|backup| replacement_warning(&archived, old, backup));
        record.archived = Some(Archived {
            backup: backup.map(StoredPath),
            ..archived.clone()
        });
        self.record(&record)?;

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
        Ok(())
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
        _ if earlier.is_some_and(|earlier| has_same_source(new, earlier)) => return None,
        Some(old) if old.status == Status::SourceGone => "it has the name of a deleted file".into(),
        _ if !lost.is_empty() => format!("it has changed, and lost {}", lost.join(", ")),
        _ => "it has changed".to_owned(),
    };
    Some(format!(
        "{what}; the earlier archive is now {}, and may be the only copy of that",
        backup.display()
    ))
}
