//! `hsc verify`.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::VerifyArgs;
use super::console::{error_json, merged};
use super::outputs::SeekableInput;
use super::session::{Outcome, Session};
use crate::api::{Archive, Engine};
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::without_dots;
use crate::formats::{is_one_scene, open_archive};
use crate::store::audit::{Unarchived, check_recorded, lost_sidecars, unarchived};
use crate::store::batch::selector::Selector;
use crate::store::repair::is_repairable;
use crate::store::reread::Matched;
use crate::store::tree::{ArchiveTree, missing_error};
use crate::store::verify::{Damage, against_path, find_damage};

/// The state of one run of `hsc verify`.
struct Verification<'a> {
    session: &'a Session,
    engine: Engine,
    args: &'a VerifyArgs,
    results: Vec<Value>,
    unarchived: Vec<Value>,
    /// The source's files that some archive stands for, or has failed for.
    covered: HashSet<PathBuf>,
}

const NOT_EXACT: &str = "it would not come back byte for byte; `hsc info` says why, \
     and --keep file makes an archive that would";

impl Session {
    pub(super) fn verify(&self, args: &VerifyArgs) -> Outcome {
        let mut run = Verification {
            session: self,
            engine: self.engine()?,
            args,
            results: Vec::new(),
            unarchived: Vec::new(),
            covered: HashSet::new(),
        };
        let selector = args.patterns.selector()?;
        for path in &args.archives {
            if path.is_dir() {
                run.check_tree(path, &selector)?
            } else {
                run.check_file(path)?
            }
        }
        let store = args.archives.iter().find(|path| path.is_dir());
        let lacking = match args.against.as_ref().zip(store) {
            Some((source, store)) => run.find_unarchived(source, store, &selector),
            None => 0,
        };
        for (store, line) in store.iter().flat_map(|store| {
            selector
                .unused_patterns()
                .into_iter()
                .map(move |line| (store, line))
        }) {
            self.console.warn(store, line);
        }
        let intact = run
            .results
            .iter()
            .filter(|result| result["ok"] == true)
            .count();
        let failed = run.results.len() - intact + lacking;
        let json = json!({
            "verified": intact,
            "failed": failed,
            "archives": run.results,
            "unarchived": run.unarchived,
        });
        self.console
            .conclude(&json, format_args!("{intact} verified, {failed} failed"))?;
        Ok(failed == 0)
    }
}

impl Verification<'_> {
    fn check_file(&mut self, path: &Path) -> Result<()> {
        let seekable = SeekableInput::from(path, &std::env::temp_dir())?;
        let source = self.args.against.as_ref().map(|source| {
            let inside = source.join(path.with_extension("").file_name().unwrap_or_default());
            if source.is_dir() && (inside.exists() || !is_one_scene(source)) {
                inside
            } else {
                source.clone()
            }
        });
        let outcome = self.check(&seekable.path, source.as_deref(), &[]);
        self.note(&seekable.path, outcome)
    }

    fn check_tree(&mut self, folder: &Path, selector: &Selector) -> Result<()> {
        let tree = ArchiveTree::load(folder, selector)?;
        let root = self.args.against.as_deref();
        root.map(|root| fs::read_dir(root).in_file(root))
            .transpose()?;
        let mut compared = 0;
        for entry in &tree.entries {
            // An archive whose source has been deleted is checked on its own.
            let source = root
                .map(|root| root.join(&entry.source))
                .filter(|source| !entry.is_backup && source.symlink_metadata().is_ok());
            compared += usize::from(source.is_some());
            let absent = root.map_or_else(Vec::new, |root| lost_sidecars(&tree, entry, root));
            let needs_exact = self.args.exact && !entry.is_backup;
            let outcome = missing_error(entry)
                .and_then(|()| self.check_as(&entry.path, source.as_deref(), &absent, needs_exact));
            let outcome = outcome.and_then(|result| {
                if result["ok"] == true {
                    check_recorded(&tree, entry).map(|()| result)
                } else {
                    Ok(result)
                }
            });
            // A failed archive's files are not named a second time.
            if let Some(root) = root.filter(|_| source.is_some()) {
                let recorded = entry
                    .archived()
                    .into_iter()
                    .filter(|_| outcome.is_err())
                    .flat_map(|archived| &archived.source_files);
                let others = recorded
                    .filter(|file| !file.is_apart)
                    .filter_map(|file| tree.local(&file.path.0));
                self.covered.extend(
                    others
                        .chain([entry.source.as_path()])
                        .map(|file| without_dots(&root.join(file))),
                );
            }
            self.note(&entry.path, outcome)?;
        }
        if let Some(root) = root.filter(|_| compared == 0) {
            self.session.console.warn(
                root,
                "none of the archives' sources is here, so nothing was compared",
            );
        }
        Ok(())
    }

    /// Returns how many of them count as failures.
    fn find_unarchived(&mut self, source: &Path, store: &Path, selector: &Selector) -> usize {
        let mut failed = 0;
        for Unarchived {
            path,
            why,
            may_hold_scenes,
        } in unarchived(source, store, selector, &self.covered)
        {
            let fails = may_hold_scenes || self.args.exact;
            if fails {
                self.session
                    .console
                    .error(format_args!("{}: {why}", path.display()))
            } else {
                self.session.console.warn(&path, &why)
            }
            failed += usize::from(fails);
            self.unarchived
                .push(json!({ "source": path.to_string_lossy(), "error": why, "ok": !fails }));
        }
        failed
    }

    fn note(&mut self, archive: &Path, outcome: Result<Value>) -> Result<()> {
        let console = &self.session.console;
        let may_be_damage = outcome
            .as_ref()
            .map_or(true, |result| result["ok"] == false);
        let mut result = match outcome {
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => {
                console.error(&error);
                merged(json!({ "ok": false }), error_json(&error))
            }
            Ok(result) => result,
        };
        if may_be_damage {
            let is_damaged = result["error_kind"] == "damaged" && archive.exists();
            let repairable = is_repairable(archive).ok().flatten();
            let advice = match repairable {
                Some(true) => Some("it can be repaired: `hsc repair` mends it from its parity"),
                Some(false) => Some(
                    "it cannot be repaired, since more is lost than its parity covers; \
                     `hsc decompress --salvage` restores what is left",
                ),
                None => is_damaged.then_some(
                    "it cannot be repaired, since it has no parity; `hsc decompress \
                     --salvage` restores what is left",
                ),
            };
            advice.inspect(|advice| console.warn(archive, advice));
            result["repairable"] = (repairable == Some(true)).into();
        }
        result["archive"] = archive.to_string_lossy().into();
        self.results.push(result);
        Ok(())
    }

    fn check(
        &mut self,
        archive: &Path,
        source: Option<&Path>,
        absent: &[PathBuf],
    ) -> Result<Value> {
        self.check_as(archive, source, absent, self.args.exact)
    }

    fn check_as(
        &mut self,
        archive: &Path,
        source: Option<&Path>,
        absent: &[PathBuf],
        needs_exact: bool,
    ) -> Result<Value> {
        let session = self.session;
        let Some(source) = source else {
            let damage =
                session.with_bar(&self.engine, archive, |engine| find_damage(engine, archive))?;
            let result = self.report_damage(archive, damage);
            if needs_exact && result["ok"] == true && !Archive::open(archive)?.is_byte_exact() {
                return invalid(NOT_EXACT).in_file(archive);
            }
            return Ok(result);
        };
        let compare = |engine: &Engine| {
            against_path(
                &open_archive(engine, archive)?,
                source,
                absent,
                &std::env::temp_dir(),
            )
        };
        let Matched {
            max_error,
            files,
            is_exact,
            not_compared,
        } = session
            .with_bar(&self.engine, archive, compare)
            .in_file(archive)?;
        self.covered
            .extend(files.iter().map(|file| without_dots(file)));
        if needs_exact && !is_exact {
            return invalid(format!("{}: {NOT_EXACT}", source.display())).in_file(archive);
        }
        match is_exact {
            true => session.console.say(format_args!(
                "{}: gives its source back byte for byte",
                archive.display()
            )),
            false => session.console.say(format_args!(
                "{}: keeps its guarantee; the largest error is {max_error}",
                archive.display()
            )),
        }
        let notice = not_compared
            .as_ref()
            .map(|what| format!("not compared: {what}"));
        session.console.notices(archive, notice.as_slice());
        Ok(json!({
            "ok": true,
            "max_error": max_error,
            "byte_exact": is_exact,
            "not_compared": not_compared,
        }))
    }

    fn report_damage(&self, archive: &Path, damage: Damage) -> Value {
        let tiles = Vec::from_iter(damage.tiles.iter().map(ToString::to_string));
        let structure = damage.structure.as_ref().map(Error::to_string);
        for flaw in structure
            .iter()
            .cloned()
            .chain(tiles.iter().map(|tile| format!("damaged {tile}")))
        {
            self.session
                .console
                .error(format_args!("{}: {flaw}", archive.display()));
        }
        let is_intact = damage.structure.is_none() && tiles.is_empty();
        json!({
            "ok": is_intact,
            "error": structure,
            "error_kind": (!is_intact).then_some("damaged"),
            "damaged_tiles": tiles,
        })
    }
}
