//! What a nightly job is asked to do, and what it reports.

use std::path::{Path, PathBuf};

use super::folder::is_as_faithful;
use super::manifest::{Record, Settings, StoredPath};
use super::scan::Selector;
use crate::api::Fidelity;
use crate::files::paths::with_suffix;

pub struct Batch<'a> {
    pub source: &'a Path,
    pub store: &'a Path,
    pub filter: Selector,
    pub settings: Settings,
    pub fidelity: Fidelity,
    pub force: bool,
    pub is_dry_run: bool,
    pub lanes: usize,
    pub threads: usize,
}

pub enum Event<'a> {
    /// The bytes of the files that need a closer look.
    Planned(u64),
    Progress {
        source: &'a Path,
        done: u64,
        total: u64,
    },
    /// A file of this many bytes has been dealt with.
    Advanced(u64),
    Ignored(&'a Path, &'a str),
    WouldCompress(&'a Path),
    Recorded(&'a Record),
    Waiting,
}

#[derive(Default, serde::Serialize)]
pub struct Summary {
    pub compressed: u64,
    pub skipped: u64,
    pub failed: u64,
    /// Files that are not rasters.
    pub ignored: u64,
    /// Lossless scenes whose files were not kept.
    pub inexact: u64,
    pub source_bytes: u64,
    pub archive_bytes: u64,
    pub samples: u64,
    pub gpu_dispatches: u64,
    pub failures: Vec<Failure>,
    pub interrupted: bool,
}

#[derive(serde::Serialize)]
pub struct Failure {
    pub source: StoredPath,
    pub error: String,
}

impl Batch<'_> {
    pub(super) fn archive_of(&self, relative: &Path) -> PathBuf {
        with_suffix(&self.store.join(relative), ".hsc")
    }

    /// Other settings redo a scene only if they keep more of it, or when forced.
    pub(super) fn wants_other_settings(&self, record: &Record) -> bool {
        let differs = |key: &str| self.settings.get(key) != record.settings.get(key);
        let keeps_all = |key: &str| !self.settings.contains_key(key);
        let fidelity = record
            .settings
            .iter()
            .find_map(|(key, value)| Fidelity::from_option(key, value))
            .unwrap_or_default();
        let loses_nothing = is_as_faithful(self.fidelity, fidelity)
            && ["channels", "subdataset"]
                .iter()
                .all(|key| !differs(key) || keeps_all(key));
        let gains = !is_as_faithful(fidelity, self.fidelity)
            || differs("channels")
            || differs("subdataset");
        record.settings != self.settings && (self.force || (loses_nothing && gains))
    }
}
