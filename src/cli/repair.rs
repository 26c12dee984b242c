//! `hsc repair`.

use std::path::PathBuf;

use serde_json::json;

use super::outputs::Tally;
use super::session::{Outcome, Session};
use crate::store::batch::selector::Selector;
use crate::store::repair::repair;
use crate::store::tree::ArchiveTree;

impl Session {
    pub(super) fn repair(&self, named: &[PathBuf]) -> Outcome {
        let engine = self.engine()?;
        let mut tally = Tally::default();
        let mut repaired = 0;
        for path in named {
            let archives = match path.is_dir() {
                true => ArchiveTree::load(path, &Selector::new(&[], &[])?)?
                    .entries
                    .into_iter()
                    .map(|entry| entry.path)
                    .collect(),
                false => vec![path.clone()],
            };
            for archive in archives {
                match self.with_bar(&engine, &archive, |engine| repair(engine, &archive)) {
                    Ok(was_mended) => {
                        if was_mended {
                            repaired += 1;
                            self.console
                                .say(format_args!("{}: repaired", archive.display()));
                        }
                        tally.files.push(
                            json!({ "archive": archive.to_string_lossy(), "repaired": was_mended }),
                        );
                    }
                    Err(error) => tally.fail(&self.console, "archive", &archive, error)?,
                }
            }
        }
        let failed = tally.failed;
        let intact = tally.files.len() - failed - repaired;
        let json = json!({
            "repaired": repaired,
            "intact": intact,
            "failed": failed,
            "archives": tally.files,
        });
        self.console.conclude(
            &json,
            format_args!("{repaired} repaired, {intact} intact, {failed} failed"),
        )?;
        Ok(failed == 0)
    }
}
