//! `hsc list`.

use std::array::from_fn;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use super::args::PatternArgs;
use super::console::megabytes;
use super::outputs::Tally;
use super::session::{Outcome, Session};
use crate::api::{ArrayInfo, Engine};
use crate::base::{Fidelity, InFile, Result};
use crate::disk::extension_of;
use crate::formats::open_archive;
use crate::store::batch::manifest::StoredPath;
use crate::store::tree::{ArchiveTree, TreeEntry, missing_error};

/// The cells of an archive's line, and its JSON.
fn describe(entry: &TreeEntry) -> Result<([String; 6], Value)> {
    missing_error(entry)?;
    let archive = open_archive(&Engine::default(), &entry.path)?;
    let arrays = archive.arrays();
    let largest = arrays
        .iter()
        .rev()
        .max_by_key(|array| (array.raster().is_cube, array.shape().samples()));
    let layout = archive.layout()?;
    let source_bytes = entry
        .archived()
        .map(|archived| archived.source_bytes)
        .or(layout.is_whole().then(|| layout.members_len()));
    let guarantee = largest
        .map_or(Fidelity::Lossless, ArrayInfo::fidelity)
        .to_string();
    let usage = archive.usage();
    let mut source = entry.source.display().to_string();
    if entry.is_backup {
        source += &format!(" (earlier, {})", extension_of(&entry.path));
    }
    let shape = largest.map(|array| array.shape());
    let cells = [
        source,
        largest.map_or("a file".into(), |array| {
            format!("{} {}", array.shape().to_text(), array.sample_type().name())
        }),
        guarantee.clone(),
        if archive.is_byte_exact() {
            "exact"
        } else {
            "not exact"
        }
        .into(),
        source_bytes.map_or_else(String::new, megabytes),
        megabytes(usage.total),
    ];
    let json = json!({
        "source": StoredPath(entry.source.clone()),
        "archive": entry.path.to_string_lossy(),
        "backup": entry.is_backup,
        "width": shape.map(|shape| shape.width),
        "height": shape.map(|shape| shape.height),
        "channels": shape.map(|shape| shape.channels),
        "sample_type": largest.map(|array| array.sample_type().name()),
        "guarantee": guarantee,
        "byte_exact": archive.is_byte_exact(),
        "source_bytes": source_bytes,
        "archive_bytes": usage.total,
        "parity_bytes": usage.parity,
    });
    Ok((cells, json))
}

fn table(rows: &[[String; 6]]) -> String {
    let widths: [usize; 6] = from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    let line = |row: &[String; 6]| {
        let cells = row
            .iter()
            .zip(widths)
            .enumerate()
            .map(|(column, (cell, width))| {
                if column < 4 {
                    format!("{cell:width$}")
                } else {
                    format!("{cell:>width$}")
                }
            });
        Vec::from_iter(cells).join("  ").replace('\n', " ")
    };
    Vec::from_iter(rows.iter().map(line)).join("\n")
}

impl Session {
    pub(super) fn list(&self, folder: &Path, patterns: &PatternArgs) -> Outcome {
        fs::read_dir(folder).in_file(folder)?;
        let selector = patterns.selector()?;
        let mut tally = Tally::default();
        let mut rows = Vec::new();
        for entry in ArchiveTree::load(folder, &selector)?.entries {
            self.console.check_signals()?;
            match describe(&entry) {
                Ok((cells, json)) => {
                    rows.push(cells);
                    tally.files.push(json);
                }
                Err(error) => tally.fail(&self.console, "archive", &entry.path, error)?,
            }
        }
        for line in selector.unused_patterns() {
            self.console.warn(folder, line);
        }
        self.console.answer(
            &json!({ "archives": tally.files, "failed": tally.failed }),
            table(&rows),
        )?;
        Ok(tally.failed == 0)
    }
}
