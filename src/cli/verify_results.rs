//! The checks that `hsc verify` makes of one archive, and what it says of them.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::VerifyArgs;
use super::console::{error_json, merged};
use super::outputs::Tally;
use super::session::Session;
use crate::api::Engine;
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::without_dots;
use crate::formats::{open_archive, open_whole_archive};
use crate::storage::{exists, is_url, scratch};
use crate::store::repair::is_repairable;
use crate::store::reread::Matched;
use crate::store::verify::{Damage, against_path, find_damage};

/// The state of one run of `hsc verify`.
pub struct Verification<'a> {
    pub session: &'a Session,
    pub engine: Engine,
    pub args: &'a VerifyArgs,
    /// The report on each archive.
    pub results: Vec<Value>,
    /// The snapshots and logs that have failed.
    pub records: Tally,
    /// The source's files that have been compared with an archive since this was last emptied.
    pub compared: Vec<PathBuf>,
}

const NOT_EXACT: &str = "it would not come back byte for byte; `hsc info` says why, \
     and --keep file makes an archive that would";

impl Verification<'_> {
    /// Reports what came of checking an archive, with advice if it is damaged.
    pub fn note(&mut self, archive: &Path, outcome: Result<Value>) -> Result<()> {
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
            let is_out_of_reach = is_url(archive) && result["error_kind"] == "read";
            let is_damaged = result["error_kind"] == "damaged" && exists(archive);
            let repairable = (!is_out_of_reach)
                .then(|| is_repairable(archive).ok())
                .flatten()
                .flatten();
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

    /// Checks an archive on its own, or against a source whose `absent` sidecars are known to have gone.
    pub fn check(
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
            if needs_exact
                && result["ok"] == true
                && !open_archive(&self.engine, archive)?.is_byte_exact()
            {
                return invalid(NOT_EXACT).in_file(archive);
            }
            return Ok(result);
        };
        let compare = |engine: &Engine| {
            against_path(
                &open_whole_archive(engine, archive)?,
                source,
                absent,
                scratch::folder(),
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
        self.compared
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
