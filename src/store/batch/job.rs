//! What a nightly job is asked to do, and what it reports.

use std::path::Path;
use std::time::Duration;

use serde::Serialize;

use crate::api::Engine;
use crate::base::Fidelity;
use crate::store::folder::manifest::{Record, Settings, StoredPath};
use crate::store::selector::Selector;
use crate::store::tree::ArchiveRef;

/// The settings of one run of `hsc batch`.
pub struct Batch<'a> {
    pub source: &'a Path,
    pub store: &'a Path,
    pub selector: Selector,
    pub settings: Settings,
    pub force: bool,
    /// Files and scenes with fewer bytes share packs.
    pub pack_below: u64,
    /// Files that are the bands of one scene share an archive.
    pub stacks: bool,
    /// The parity's size over the archive's.
    pub parity: Option<f64>,
    /// Every file is stored, as bytes if compressing it as a scene crashes or hangs.
    pub keeps_every_file: bool,
    pub is_dry_run: bool,
    /// The engine that checks the existing archives, if they are to be scrubbed.
    pub scrubber: Option<Engine>,
    pub min_age: Option<Duration>,
    pub timeout: Option<Duration>,
    /// The most that a scene from a bucket, and its archive, may take in the scratch folder.
    pub scratch_size: Option<u64>,
    pub parallel_scenes: usize,
    pub threads: usize,
}

/// Something that a run tells the terminal while it works.
pub enum Event<'a> {
    /// More bytes of files that need a closer look.
    Planned(u64),
    Progress {
        source: &'a Path,
        done: u64,
        total: u64,
    },
    /// A file of this many bytes has been dealt with.
    Advanced(u64),
    WouldArchive(&'a Path),
    /// Something that the operator must hear, though nothing failed.
    Warning(&'a Path, &'a str),
    Recorded(&'a Record),
    /// A pack has been written with this many files.
    Packed(&'a ArchiveRef, usize),
    Waiting,
}

/// The counts and the messages of a whole run. They are also its JSON.
#[derive(Default, Serialize)]
pub struct Summary {
    pub compressed: u64,
    pub skipped: u64,
    pub failed: u64,
    /// Files that are not scenes.
    pub stored: u64,
    /// Small files, of scenes or not, that went into packs.
    pub packed: u64,
    /// Lossless scenes whose files were not kept.
    pub inexact: u64,
    /// What was left out.
    pub ignored: u64,
    pub scrubbed: u64,
    pub repaired: u64,
    pub source_bytes: u64,
    pub archive_bytes: u64,
    pub samples: u64,
    pub gpu_dispatches: u64,
    pub failures: Vec<Failure>,
    pub warnings: Vec<Warning>,
    pub interrupted: bool,
    /// The id of the snapshot that has this night's tree, which is an earlier one after an idle night.
    pub snapshot: Option<String>,
}

/// A source that could not be archived, with the error.
#[derive(Serialize)]
pub struct Failure {
    pub source: StoredPath,
    pub error: String,
}

/// The word by which a script tells warnings apart.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum WarningKind {
    LeftOut,
    Inexact,
    SidecarGone,
    Replaced,
    Damaged,
    UnusedPattern,
    NeedsOtherFile,
    EmptySource,
}

/// Something that the operator must hear of a source, though nothing failed.
#[derive(Serialize)]
pub struct Warning {
    pub source: StoredPath,
    pub kind: WarningKind,
    pub warning: String,
}

impl Batch<'_> {
    /// Returns the parity for a pack, as [`ArchiveRef::parity`] counts it.
    pub(super) fn pack_parity(&self) -> u32 {
        (self.parity.unwrap_or(0.0) * 1e6).round() as u32
    }

    /// The settings that apply to one file.
    pub(super) fn settings_for(&self, relative: &Path, is_plain: bool) -> Settings {
        let stays_lossless = self.selector.stays_lossless(relative);
        let applies = |(key, value): &(&String, &String)| match is_plain {
            true => *key == "parity",
            false => !stays_lossless || Fidelity::from_option(key, value).is_none(),
        };
        self.settings
            .iter()
            .filter(applies)
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect()
    }
}
