//! `hsc decompress`.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::args::DecompressArgs;
use super::console::{Console, merged};
use super::outputs::{
    SeekableInput, Tally, beside, folder_for_pipe, is_pipe, names_folder, send_to_pipe, speed,
};
use super::session::{Outcome, Session};
use crate::api::Engine;
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::{Permissions, folder_of, with_suffix};
use crate::formats::{
    OutputRequest, RestoreJob, Restored, Subset, is_only_bytes, open_archive, open_or_salvage,
};
use crate::store::repair::is_repairable;
use crate::store::restore_tree::{is_only_copy, make_folders, recorded_access, restore_order};
use crate::store::tree::{ArchiveTree, missing_error, source_of};

/// The result of restoring one archive, with its report in JSON.
struct RestoreOutcome {
    restored: Restored,
    /// Nothing was damaged.
    is_whole: bool,
    json: Value,
}

/// One archive to restore, and the name and the permissions that its output is to get.
struct RestoreTask<'a> {
    archive: &'a Path,
    named: Option<&'a Path>,
    default: PathBuf,
    overwrites: bool,
    /// In a tree, a file that is no scene comes back as it is, whatever part is asked for.
    is_in_tree: bool,
    access_of: &'a dyn Fn(&Path) -> Option<Permissions>,
}

/// An archive's name without `.hsc` and any backup's number.
fn without_suffix(path: &Path) -> PathBuf {
    source_of(path).map_or_else(|| with_suffix(path, ".restored"), |(source, _)| source)
}

impl Tally {
    fn take(
        &mut self,
        console: &Console,
        archive: &Path,
        outcome: Result<RestoreOutcome>,
    ) -> Result<()> {
        match outcome {
            Ok(done) => {
                self.failed += usize::from(!done.is_whole);
                self.samples += done.restored.samples;
                self.files.push(done.json);
                Ok(())
            }
            Err(error) => self.fail(console, "archive", archive, error),
        }
    }
}

impl Session {
    pub(super) fn decompress(&self, args: &DecompressArgs) -> Outcome {
        let started = Instant::now();
        let engine = self.engine()?;
        let mut written = HashSet::new();
        if let [archive] = &args.archives[..]
            && !archive.is_dir()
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
            match archive.is_dir() {
                true => self.restore_tree(&engine, args, archive, &mut tally)?,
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
        let task = RestoreTask {
            archive: &seekable.path,
            named,
            default,
            overwrites,
            is_in_tree: false,
            access_of: &|_| access,
        };
        let mut done = self.restore_with_advice(engine, args, &task)?;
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

    fn restore_tree(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        folder: &Path,
        tally: &mut Tally,
    ) -> Result<()> {
        let root = args.output.as_deref().unwrap_or(folder);
        if is_pipe(root) {
            return invalid("a folder cannot go to standard output").in_file(folder);
        }
        let selector = args.patterns.selector()?;
        let tree = ArchiveTree::load(folder, &selector)?;
        for line in selector.unused_patterns() {
            self.console.warn(folder, line);
        }
        let made = make_folders(&tree, root, &selector)?;
        let mut written = HashSet::new();
        for (entry, default) in restore_order(&tree, root) {
            let own = Permissions::of(&entry.path);
            let recorded = recorded_access(&tree, entry, &default);
            let is_plain = entry.archived().is_some_and(|archived| archived.is_plain);
            let task = RestoreTask {
                archive: &entry.path,
                named: None,
                // A file's own archive is later than any scene's that has it too.
                overwrites: self.common.force
                    || (is_plain && default.ancestors().any(|path| written.contains(path))),
                default,
                is_in_tree: true,
                access_of: &|path| recorded.get(path).copied().or(own),
            };
            let outcome = missing_error(entry)
                .and_then(|()| {
                    fs::create_dir_all(folder_of(&task.default)).in_output(&task.default)
                })
                .and_then(|()| self.restore_with_advice(engine, args, &task));
            written.extend(outcome.iter().flat_map(|done| done.restored.files.clone()));
            tally.take(&self.console, &entry.path, outcome)?;
        }
        // Writing into a folder changes its time, so the innermost go first.
        for (path, access) in made.iter().rev() {
            access.apply(path);
        }
        let earlier = tree
            .entries
            .iter()
            .filter(|entry| entry.is_backup && !is_only_copy(entry))
            .count();
        if earlier > 0 {
            self.console.notices(
                folder,
                &[format!(
                    "{earlier} earlier versions are not restored; `hsc list` shows them"
                )],
            );
        }
        Ok(())
    }

    fn restore_with_advice(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        task: &RestoreTask,
    ) -> Result<RestoreOutcome> {
        let done = self.with_bar(engine, task.archive, |engine| {
            self.write_out(engine, args, task)
        });
        let advised = done.map_err(|error| match error.cause() {
            Error::Damaged(what)
                if is_repairable(task.archive).is_ok_and(|answer| answer == Some(true)) =>
            {
                Error::Damaged(format!("{what}; `hsc repair` mends it from its parity"))
            }
            Error::Damaged(what) if !args.salvage => Error::Damaged(format!(
                "{what}; --salvage writes the tiles that are intact"
            )),
            _ => error,
        });
        advised.in_file(task.archive)
    }

    fn write_out(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        task: &RestoreTask,
    ) -> Result<RestoreOutcome> {
        let path = task.archive;
        let (archive, flaw) = if args.salvage {
            open_or_salvage(engine, path)?
        } else {
            (open_archive(engine, path)?, None)
        };
        let mut subset = Subset {
            channels: args.channels.clone(),
            subdataset: args.subdataset.clone(),
            window: args.window,
            level: args.level,
        };
        let mut output_request = OutputRequest {
            named: task.named,
            default: &task.default,
            format: args.format.as_deref(),
        };
        if task.is_in_tree && is_only_bytes(archive.scene()) {
            subset = Subset::default();
            output_request.format = None;
        }
        let restored = RestoreJob {
            archive: &archive,
            subset: &subset,
            output_request,
            overwrites: task.overwrites,
            salvages: args.salvage,
            access_of: task.access_of,
        }
        .run()?;

        self.console.notices(&restored.output, &restored.notices);
        for damage in flaw
            .iter()
            .map(Error::to_string)
            .chain(restored.lost.iter().map(|what| format!("lost {what}")))
        {
            self.console
                .error(format_args!("{}: {damage}", path.display()));
        }
        let json = json!({
            "archive": path.to_string_lossy(),
            "output": restored.output.to_string_lossy(),
            "format": restored.format,
            "byte_exact": restored.is_exact,
            "notices": restored.notices,
            "lost_tiles": restored.lost,
        });
        Ok(RestoreOutcome {
            is_whole: flaw.is_none() && restored.lost.is_empty(),
            restored,
            json,
        })
    }
}
