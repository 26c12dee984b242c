//! `hsc snapshots`, and what other commands say of a snapshot.

use std::path::Path;

use serde_json::json;

use super::console::{megabytes, table};
use super::outputs::Tally;
use super::session::{Outcome, Session};
use crate::store::folder::top::ArchiveFolder;
use crate::store::selector::Selector;
use crate::store::snapshot::file::Head;
use crate::store::snapshot::history::{Snapshot, time_of};
use crate::store::tree::Tree;

/// Says in words why a snapshot is provisional, if it is.
pub fn why_provisional(head: &Head) -> Option<String> {
    head.shards.as_ref().map(|shards| match shards.count {
        1 => "its run has not finished".into(),
        count => format!(
            "only {} of its {count} shards have finished",
            shards.finished.len()
        ),
    })
}

impl Session {
    pub(super) fn snapshots(&self, named: &Path) -> Outcome {
        let history = ArchiveFolder::open(named)?.history;
        let mut failures = Tally::default();
        let mut rows = Vec::new();
        let mut snapshots = Vec::new();
        for name in &history.names {
            let head = match history.open(name) {
                Ok(file) => file.head,
                Err(error) => {
                    failures.fail(&self.console, "snapshot", Path::new(&name.id), error)?;
                    continue;
                }
            };
            let state = match (why_provisional(&head), head.unarchived) {
                (Some(why), _) => format!("incomplete: {why}"),
                (None, 0) => "complete".into(),
                (None, count) => format!("incomplete: {count} paths are in no archive"),
            };
            let time = time_of(&head);
            snapshots.push(json!({
                "id": name.id,
                "time": time,
                "files": head.files,
                "bytes": head.bytes,
                "complete": head.is_complete(),
            }));
            rows.push([
                name.id.clone(),
                time,
                state,
                format!("{} files", head.files),
                megabytes(head.bytes),
            ]);
        }
        let text = match history.names.is_empty() {
            true => "no snapshots; the next `hsc batch` makes one".into(),
            false => table(&rows),
        };
        let json = json!({ "snapshots": snapshots, "failed": failures.failed, "failures": failures.files });
        self.console.answer(&json, text)?;
        Ok(failures.failed == 0)
    }

    /// Warns of the paths of a night that were never archived, and that the `tree` in use lacks.
    pub(super) fn warn_if_incomplete(
        &self,
        folder: &ArchiveFolder,
        snapshot: &Snapshot,
        tree: &Tree,
        selector: &Selector,
    ) {
        let entries = snapshot.tree.below(&folder.prefix).iter();
        let lacking = Vec::from_iter(entries.filter(|entry| {
            entry.is_unarchived()
                && !tree.has_files(&entry.path)
                && folder.is_selected(selector, &[&entry.path])
        }));
        if let Some(first) = lacking.first() {
            let why = why_provisional(&snapshot.head)
                .map_or_else(String::new, |why| format!(", since {why}"));
            let warning = format!(
                "snapshot {} is incomplete{why}: {} paths of that night are in no archive, such as {}",
                snapshot.name.id,
                lacking.len(),
                first.path.display()
            );
            self.console.warn(&folder.named, warning);
        }
    }
}
