//! What `hsc decompress` says of each archive.

use std::path::Path;

use serde_json::{Value, json};

use super::console::Console;
use super::outputs::Tally;
use super::session::Session;
use crate::base::{Error, InFile, Result};
use crate::formats::Restored;
use crate::store::repair::is_repairable;

/// The result of restoring one archive, with its report in JSON.
pub struct RestoreOutcome {
    pub restored: Restored,
    /// Nothing was damaged.
    pub is_whole: bool,
    pub json: Value,
}

impl Tally {
    pub(super) fn take(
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

/// Adds what to do about a damaged archive to a failure.
pub fn with_advice<T>(outcome: Result<T>, archive: &Path, has_salvaged: bool) -> Result<T> {
    let advised = outcome.map_err(|error| match error.cause() {
        Error::Damaged(what) if is_repairable(archive).is_ok_and(|answer| answer == Some(true)) => {
            Error::Damaged(format!("{what}; `hsc repair` mends it from its parity"))
        }
        Error::Damaged(what) if !has_salvaged => Error::Damaged(format!(
            "{what}; --salvage writes the tiles that are intact"
        )),
        _ => error,
    });
    advised.in_file(archive)
}

impl Session {
    /// Prints the notices and the losses of a restore. `flaw` is why a salvage had to search the archive.
    pub(super) fn report_restored(
        &self,
        archive: &Path,
        restored: Restored,
        flaw: Option<Error>,
    ) -> RestoreOutcome {
        self.console.notices(&restored.output, &restored.notices);
        let losses = restored.lost.iter().map(|what| format!("lost {what}"));
        for damage in flaw.iter().map(Error::to_string).chain(losses) {
            self.console
                .error(format_args!("{}: {damage}", archive.display()));
        }
        let json = json!({
            "archive": archive.to_string_lossy(),
            "output": restored.output.to_string_lossy(),
            "format": restored.format,
            "byte_exact": restored.is_exact,
            "notices": restored.notices,
            "lost_tiles": restored.lost,
        });
        RestoreOutcome {
            is_whole: flaw.is_none() && restored.lost.is_empty(),
            restored,
            json,
        }
    }
}
