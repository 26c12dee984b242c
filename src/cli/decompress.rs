//! `hsc decompress`.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::args::DecompressArgs;
use super::console::merged;
use super::outputs::{
    SeekableInput, Tally, beside, folder_for_pipe, is_pipe, names_folder, send_to_pipe, speed,
};
use super::restore_outcome::{RestoreOutcome, with_advice};
use super::session::{Outcome, Session};
use crate::api::Engine;
use crate::base::{InFile, Result};
use crate::disk::{Permissions, folder_of, with_suffix};
use crate::formats::{
    OutputRequest, RestoreJob, open_archive, open_or_salvage, open_whole_archive,
};
use crate::storage::is_folder;
use crate::store::folder::names;

/// An archive's name without `.hsc` and any backup's number.
fn without_suffix(path: &Path) -> PathBuf {
    names::without_suffix(path).map_or_else(|| with_suffix(path, ".restored"), |(source, _)| source)
}

impl Session {
    pub(super) fn decompress(&self, args: &DecompressArgs) -> Outcome {
        let started = Instant::now();
        let engine = self.engine()?;
        let mut written = HashSet::new();
        if let [archive] = &args.archives[..]
            && !is_folder(archive)
            && args.snapshot.is_none()
        {
            let RestoreOutcome {
                restored,
                is_whole,
                json,
            } = self.restore_file(&engine, args, archive, &mut written)?;
            let (timing, pace) = speed(&engine, restored.samples, started);
            self.console.conclude(
                &merged(json, timing),
                format_args!("{}: {pace}", restored.output.display()),
            )?;
            return Ok(is_whole);
        }
        let mut tally = Tally::default();
        for archive in &args.archives {
            match is_folder(archive) || args.snapshot.is_some() {
                true => self.restore_folder(&engine, args, archive, &mut tally)?,
                false => tally.take(
                    &self.console,
                    archive,
                    self.restore_file(&engine, args, archive, &mut written),
                )?,
            }
        }
        tally.conclude(&self.console, "restored", &engine, started)
    }

    /// `written` has this run's outputs, which not even --force may replace.
    fn restore_file(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        archive: &Path,
        written: &mut HashSet<PathBuf>,
    ) -> Result<RestoreOutcome> {
        let for_pipe = args
            .output
            .as_ref()
            .filter(|output| is_pipe(output))
            .map(|_| folder_for_pipe(self.common.force))
            .transpose()?;
        let output = for_pipe
            .as_ref()
            .map(|folder| folder.path())
            .or(args.output.as_deref());
        let folder = output.filter(|output| names_folder(output));
        folder
            .map(|folder| fs::create_dir_all(folder).in_output(folder))
            .transpose()?;
        let named = output.filter(|_| folder.is_none());
        let seekable = SeekableInput::from(
            archive,
            folder.unwrap_or(folder_of(named.unwrap_or(archive))),
        )?;
        let default = if is_pipe(archive) {
            "scene".into()
        } else {
            without_suffix(beside(archive))
        };
        let default = folder.map_or_else(
            || default.clone(),
            |folder| folder.join(default.file_name().unwrap_or_default()),
        );
        let access = Permissions::of(archive).filter(|_| !is_pipe(archive) && for_pipe.is_none());
        let overwrites = written.insert(default.clone()) && self.common.force;
        let path = &seekable.path;
        let restore = |engine: &Engine| {
            let (archive, flaw) = match args.salvage {
                true => open_or_salvage(engine, path)?,
                false if args.subset().is_whole() => (open_whole_archive(engine, path)?, None),
                false => (open_archive(engine, path)?, None),
            };
            let job = RestoreJob {
                archive: &archive,
                subset: &args.subset(),
                output_request: OutputRequest {
                    named,
                    default: &default,
                    format: args.format.as_deref(),
                },
                overwrites,
                salvages: args.salvage,
                access_of: &|_| access,
            };
            Ok(self.report_restored(path, job.run(written)?, flaw))
        };
        let mut done = with_advice(self.with_bar(engine, path, restore), path, args.salvage)?;
        if for_pipe.is_some() {
            send_to_pipe(&done.restored.output)?;
            if done.restored.files.len() > 1 {
                self.console.warn(
                    archive,
                    "only its main file can go to standard output, without its header \
                     or other sidecars",
                );
            }
            done.restored.output = "-".into();
        }
        Ok(done)
    }
}
