//! `hsc repair`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::outputs::Tally;
use super::session::{Outcome, Session};
use crate::api::Engine;
use crate::base::{Error, Result};
use crate::disk::folder_of;
use crate::storage::is_folder;
use crate::store::folder::contents::FolderArchive;
use crate::store::folder::logs::mend_logs;
use crate::store::folder::manifest::Manifest;
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::sha256;
use crate::store::record_anew::{record_archives, snapshot_anew, unrecorded};
use crate::store::records::{give_up, mend_snapshot, missing_snapshot, missing_snapshots};
use crate::store::repair::{check_sound, is_repairable, repair};
use crate::store::selector::Selector;

/// The state of one run of `hsc repair`.
struct RepairRun<'a> {
    session: &'a Session,
    engine: Engine,
    archives: Tally,
    /// The snapshots and logs that were mended, or could not be.
    records: Tally,
    repaired: usize,
    intact: usize,
    /// The archives that had no record, and now have one.
    recorded: usize,
    given_up: usize,
}

impl Session {
    pub(super) fn repair(&self, named: &[PathBuf]) -> Outcome {
        let mut run = RepairRun {
            session: self,
            engine: self.engine()?,
            archives: Tally::default(),
            records: Tally::default(),
            repaired: 0,
            intact: 0,
            recorded: 0,
            given_up: 0,
        };
        for path in named {
            match is_folder(path) {
                true => run.repair_folder(path)?,
                false => run.repair_file(path)?,
            }
        }
        let RepairRun {
            repaired,
            intact,
            recorded,
            given_up,
            ..
        } = run;
        let failed = run.archives.failed + run.records.failed;
        let json = json!({
            "repaired": repaired,
            "intact": intact,
            "failed": failed,
            "recorded": recorded,
            "given_up": given_up,
            "archives": run.archives.files,
            "records": run.records.files,
        });
        let mut line = format!("{repaired} repaired, {intact} intact, {failed} failed");
        if recorded > 0 {
            line += &format!("; {recorded} archives recorded anew");
        }
        self.console.conclude(&json, line)?;
        Ok(failed == 0)
    }
}

impl RepairRun<'_> {
    fn note_archive(&mut self, path: &Path, outcome: Result<bool>) -> Result<()> {
        let console = &self.session.console;
        let was_mended = match outcome {
            Ok(was_mended) => was_mended,
            Err(error) => return self.archives.fail(console, "archive", path, error),
        };
        if was_mended {
            console.say(format_args!("{}: repaired", path.display()));
        }
        self.repaired += usize::from(was_mended);
        self.intact += usize::from(!was_mended);
        self.archives
            .files
            .push(json!({ "archive": path.to_string_lossy(), "repaired": was_mended }));
        Ok(())
    }

    fn note_record(&mut self, path: &Path, outcome: Result<bool>) -> Result<()> {
        let console = &self.session.console;
        match outcome {
            Ok(false) => {}
            Ok(true) => {
                console.say(format_args!("{}: repaired", path.display()));
                self.repaired += 1;
                self.records
                    .files
                    .push(json!({ "record": path.to_string_lossy(), "repaired": true }));
            }
            Err(error) => self.records.fail(console, "record", path, error)?,
        }
        Ok(())
    }

    fn note_given_up(&mut self, path: &Path) {
        self.given_up += 1;
        self.session.console.warn(path, "what was recorded under this name is given up, and the snapshots that need it no longer restore whole");
    }

    /// A mended archive of an archive folder must have its recorded checksum.
    fn repair_file(&mut self, path: &Path) -> Result<()> {
        let recorded = || {
            ArchiveFolder::open(folder_of(path))
                .ok()?
                .recorded_sha256(path.file_name()?.as_ref())
        };
        let is_damaged = is_repairable(path).is_ok_and(|answer| answer.is_some());
        let recorded = is_damaged.then(recorded).flatten();
        let outcome = self
            .session
            .with_bar(&self.engine, path, |engine| repair(engine, path, recorded));
        self.note_archive(path, outcome)
    }

    /// Whether an archive is gone for good: it is missing, or another sound one has taken its place.
    fn is_gone(&self, archive: &FolderArchive) -> bool {
        let is_other = || {
            sha256(&archive.path).is_ok_and(|own| Some(own) != archive.sha256)
                && check_sound(&self.engine, &archive.path).is_ok()
        };
        archive.is_missing || is_other()
    }

    fn repair_records(&mut self, folder: &ArchiveFolder) -> Result<()> {
        let history = &folder.history;
        for name in &history.names {
            for (path, outcome) in mend_snapshot(&self.engine, history, name) {
                self.note_record(&path, outcome)?;
            }
        }
        for path in mend_logs(history)? {
            self.note_record(&path, Ok(true))?;
        }
        for name in missing_snapshots(folder)? {
            let (path, outcome) = missing_snapshot(history, &name);
            if self.session.common.force {
                give_up(folder, Path::new(""), &name.id)?;
                self.note_given_up(&path);
            } else {
                self.note_record(&path, outcome)?;
            }
        }
        Ok(())
    }

    fn repair_folder(&mut self, named: &Path) -> Result<()> {
        let folder = ArchiveFolder::open(named)?;
        self.repair_records(&folder)?;
        let archives = folder.archives()?;
        folder.check_any(archives.len(), &Selector::new(&[], &[])?)?;
        let mut damaged = Vec::new();
        for archive in &archives {
            let path = &archive.path;
            let mend = |engine: &Engine| {
                archive
                    .check_present()
                    .and_then(|()| repair(engine, path, archive.sha256))
            };
            let outcome = self.session.with_bar(&self.engine, path, mend);
            let is_damage = outcome
                .as_ref()
                .is_err_and(|error| matches!(error.cause(), Error::Damaged(_)));
            if let Some(sha256) = archive
                .sha256
                .filter(|_| is_damage && self.session.common.force && self.is_gone(archive))
            {
                give_up(&folder, &archive.source, &sha256)?;
                self.note_given_up(path);
                continue;
            }
            damaged.extend(outcome.is_err().then_some(&archive.source));
            self.note_archive(path, outcome)?;
        }
        match self.record_anew(named, &damaged) {
            // All that was asked for is done, and the folder may be on a disk that is only read.
            Err(error) if error.is_write() => self.session.console.warn(
                named,
                format_args!("its archives cannot be recorded: {error}"),
            ),
            Err(error) => self.note_record(named, Err(error))?,
            Ok(()) => {}
        }
        Ok(())
    }

    /// Records the archives that have no record, but for those of the `damaged` sources.
    fn record_anew(&mut self, named: &Path, damaged: &[&PathBuf]) -> Result<()> {
        let folder = ArchiveFolder::open(named)?;
        let mut manifest = Manifest::load(&folder.history)?;
        let archives = folder.archives()?;
        for group in unrecorded(&archives)
            .iter()
            .filter(|group| !damaged.contains(&&group[0].source))
        {
            let record =
                |engine: &Engine| record_archives(engine, &folder.top, &mut manifest, group);
            if self
                .session
                .with_bar(&self.engine, &group[0].path, record)?
            {
                self.recorded += group.len();
            }
        }
        manifest.merge_segments();
        if let Some(id) = snapshot_anew(&self.engine, &folder.top)? {
            self.session.console.say(format_args!(
                "{}: snapshot {id} protects the new records",
                named.display()
            ));
        }
        Ok(())
    }
}
