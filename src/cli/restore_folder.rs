//! `hsc decompress` of an archive folder.

use std::path::Path;

use super::args::DecompressArgs;
use super::console::{error_json, merged};
use super::outputs::{Tally, is_pipe};
use super::restore_outcome::with_advice;
use super::session::Session;
use crate::api::Engine;
use crate::base::{InFile, Result, invalid};
use crate::storage::is_url;
use crate::store::everything::Everything;
use crate::store::folder::top::ArchiveFolder;
use crate::store::restore::job::{RestoreOptions, TreeRestore};
use crate::store::selector::Selector;
use crate::store::tree::Tree;

impl Session {
    /// Returns the tree that is to be restored, having said what it lacks.
    fn tree_to_restore(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        folder: &ArchiveFolder,
        selector: &Selector,
        tally: &mut Tally,
    ) -> Result<Tree> {
        if let Some(wanted) = &args.snapshot {
            let snapshot = folder.snapshot(wanted)?;
            self.warn_if_incomplete(folder, &snapshot, &snapshot.tree, selector);
            return Ok(snapshot.tree);
        }
        let archives = folder.archives()?;
        let gather = |engine: &Engine| Everything::gather(engine, folder, &archives, false);
        let Everything {
            tree,
            latest,
            left_out,
            damage,
        } = self.with_bar(engine, &folder.named, gather)?;
        for error in damage {
            tally.fail(&self.console, "archive", &folder.history.folder, error)?;
        }
        if let Some(latest) = &latest {
            self.warn_if_incomplete(folder, latest, &tree, selector);
        }
        let count = left_out
            .iter()
            .filter(|path| folder.is_selected(selector, &[path]))
            .count();
        if count > 0 {
            let warning = format!(
                "{count} earlier versions of files are not restored; --snapshot gives any night that `hsc \
                 snapshots` lists, and a backup that `hsc list` shows can be restored on its own"
            );
            self.console.warn(&folder.named, warning);
        }
        Ok(tree)
    }

    pub(super) fn restore_folder(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        named: &Path,
        tally: &mut Tally,
    ) -> Result<()> {
        let root = args.output.as_deref().unwrap_or(named);
        if is_pipe(root) {
            return invalid("a folder cannot go to standard output").in_file(named);
        }
        if is_url(root) {
            return invalid("name a folder on a disk to restore into, with -o").in_file(named);
        }
        let selector = &args.patterns.selector()?;
        let folder = &ArchiveFolder::open(named)?;
        let tree = &self.tree_to_restore(engine, args, folder, selector, tally)?;
        let groups = folder.select(tree, selector);
        folder.check_any(groups.len(), selector)?;
        self.warn_of_unused_patterns(named, selector);

        let options = RestoreOptions {
            root,
            selector,
            subset: &args.subset(),
            format: args.format.as_deref(),
            overwrites: self.common.force,
            salvages: args.salvage,
        };
        let converts = !options.subset.is_whole() || options.format.is_some();
        if converts && groups.iter().any(|group| group.archive.is_pack) {
            self.console.warn(
                named,
                "the files in packs come back whole and as they were, scenes too",
            );
        }
        let mut restore = TreeRestore::new(folder, tree, options);
        for error in restore.make_folders(&groups) {
            tally.fail(&self.console, "archive", named, error)?;
        }
        for group in &groups {
            self.console.check_signals()?;
            let location = match folder.locate(group.archive) {
                Ok(location) => location,
                Err(error) => {
                    tally.fail(
                        &self.console,
                        "archive",
                        &folder.path_of(&group.archive.path),
                        error,
                    )?;
                    continue;
                }
            };
            let path = &folder.path_of(&location.path);
            let outcome = self.with_bar(engine, path, |engine| {
                restore.restore(engine, group, &location)
            });
            let outcome = with_advice(outcome, path, args.salvage).map(|outcome| {
                let mut done = self.report_restored(path, outcome.restored, outcome.flaw);
                outcome
                    .failures
                    .iter()
                    .for_each(|error| self.console.error(error));
                if let Some(first) = outcome.failures.first() {
                    done.json = merged(done.json, error_json(first));
                    done.is_whole = false;
                }
                done.json["skipped"] = outcome.is_skipped.into();
                done
            });
            tally.take(&self.console, path, outcome)?;
        }
        restore.finish()
    }
}
