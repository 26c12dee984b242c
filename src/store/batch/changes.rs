//! Decides from sizes, times and settings alone whether a file needs a closer look.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::job::Batch;
use super::scan::Candidate;
use crate::api::{Archive, Engine};
use crate::base::Fidelity;
use crate::disk::extension_of;
use crate::formats::open_archive;
use crate::preserve::Layout;
use crate::storage::{at, is_url};
use crate::store::folder::manifest::{Archived, Manifest, Record, Settings, SourceFile, Status};
use crate::store::tree::Stamp;
use crate::store::walk::Walk;

/// Whether `new` promises at least what `old` does. Targets of different kinds cannot be compared.
pub fn is_as_faithful(new: Fidelity, old: Fidelity) -> bool {
    use crate::base::Fidelity::*;
    match (new, old) {
        (MaxError(new), MaxError(old))
        | (Sigma(new), Sigma(old))
        | (Step(new), Step(old))
        | (Percent(new), Percent(old)) => new <= old,
        (Psnr(new), Psnr(old)) | (BitsPerSample(new), BitsPerSample(old)) => new >= old,
        _ => new.is_lossless(),
    }
}

pub fn fidelity_of(settings: &Settings) -> Fidelity {
    let mut options = settings.iter();
    options
        .find_map(|(key, value)| Fidelity::from_option(key, value))
        .unwrap_or_default()
}

/// Whether an archive made with the `new` settings has all that one with the `old` has.
pub fn loses_nothing(new: &Settings, old: &Settings) -> bool {
    let keeps = |key: &&str| !new.contains_key(*key) || new.get(*key) == old.get(*key);
    let drops_files =
        |settings: &Settings| settings.get("keep").is_some_and(|keep| keep == "samples");
    is_as_faithful(fidelity_of(new), fidelity_of(old))
        && ["channels", "subdataset"].iter().all(keeps)
        && (drops_files(old) || !drops_files(new))
}

fn parity_of(settings: &Settings) -> f64 {
    let percent = settings
        .get("parity")
        .and_then(|share| share.trim_end_matches('%').parse().ok());
    percent.unwrap_or(0.0)
}

/// Other settings redo a file only if they keep more of it, or when forced.
fn wants_other_settings(batch: &Batch, record: &Record, archived: &Archived) -> bool {
    let new = &batch.settings_for(&record.source.0, archived.is_plain);
    let old = &record.settings;
    let has_files = |archive: Archive| {
        // With `--keep file`, only lossy samples that stay in their own places may differ.
        let is_lossy = archive.arrays().iter().any(|array| !array.is_exact());
        let is_kept = |layout: Layout| layout.is_whole() && layout.dropped.is_empty();
        archive.is_byte_exact() || (is_lossy && archive.layout().is_ok_and(is_kept))
    };
    let lacks_files = || {
        archived.byte_exact != Some(true)
            && !open_archive(&Engine::default(), &batch.store.join(&archived.archive.0))
                .is_ok_and(has_files)
    };
    let keep = |settings: &Settings| settings.get("keep").cloned();
    let gains_files = || {
        keep(new) != keep(old)
            && (keep(new).is_some_and(|keep| keep == "file")
                || keep(old).is_some_and(|keep| keep == "samples"))
            && lacks_files()
    };
    let gains = || {
        !is_as_faithful(fidelity_of(old), fidelity_of(new))
            || ["channels", "subdataset"]
                .iter()
                .any(|&key| new.get(key) != old.get(key))
            || parity_of(new) > parity_of(old)
            || gains_files()
    };
    new != old && (batch.force || (loses_nothing(new, old) && gains()))
}

/// Whether a file has to be looked at by the worker.
pub enum Need {
    Nothing,
    /// It has. These are the files that its archive was made from, if the same bytes would make
    /// that current.
    Work(Vec<SourceFile>),
}

impl Need {
    pub fn is_work(&self) -> bool {
        matches!(self, Self::Work(_))
    }
}

/// Compares the source as the walk found it with what the manifest records.
pub struct ChangeDetector<'a> {
    pub batch: &'a Batch<'a>,
    /// Its files gain their archives as those become known.
    pub walk: Walk,
    /// The archives that a scrub found beyond repair, by their paths in the archive folder.
    pub unrepairable: HashSet<PathBuf>,
    /// The files that were in another file's archive, until this night replaced that with one that lacks
    /// them. A label's image is such a file, once it has gained a header of its own.
    pub dropped: HashSet<Arc<Path>>,
}

impl ChangeDetector<'_> {
    /// Returns the stamp of what is a file, in the source or outside it.
    pub fn stamp_now(&self, relative: &Path) -> Option<Stamp> {
        let path = self.batch.source.join(relative);
        // An object is fetched only as the walk has listed it.
        if is_url(&path) {
            return self.walk.file(relative).map(|found| found.stamp);
        }
        let found = path.metadata().ok();
        found
            .filter(|found| found.is_file())
            .map(|found| Stamp::from(&found))
    }

    pub fn is_untouched(&self, file: &SourceFile) -> bool {
        let path = &file.path.0;
        let stamp = self
            .walk
            .file(path)
            .map(|found| found.stamp)
            .or_else(|| self.stamp_now(path));
        stamp.map_or(file.is_gone, |stamp| stamp == file.stamp)
    }

    pub fn has_archive(&self, name: &Path, len: u64) -> bool {
        let is_there = at(&self.batch.store.join(name)).has_len(len);
        is_there.unwrap_or(false) && !self.unrepairable.contains(name)
    }

    pub fn need(&self, manifest: &Manifest, candidate: &Candidate) -> Need {
        let Some(
            record @ Record {
                archived: Some(archived),
                ..
            },
        ) = manifest.archived.get(&candidate.relative)
        else {
            return Need::Work(Vec::new());
        };
        if !self.has_archive(&archived.archive.0, archived.archive_bytes)
            || wants_other_settings(self.batch, record, archived)
        {
            return Need::Work(Vec::new());
        }
        let files = &archived.source_files;
        let known: HashSet<&PathBuf> = files.iter().map(|file| &file.path.0).collect();
        // Release 1 did not take every kind of sidecar for one. Those are stored on their own.
        let has_sidecars = candidate.sidecars.iter().all(|sidecar| {
            known.contains(sidecar)
                || (archived.byte_exact.is_none() && !changes_the_meaning(sidecar))
        });
        if has_sidecars
            && record.status != Status::SourceGone
            && files.iter().all(|file| self.is_untouched(file))
        {
            return Need::Nothing;
        }
        Need::Work(files.clone())
    }

    /// Whether any of these files may still be arriving.
    pub fn is_too_young<'p>(&self, files: impl IntoIterator<Item = &'p Path>) -> bool {
        let Some(min_age) = self.batch.min_age else {
            return false;
        };
        let now = SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_nanos() as i128;
        let mut found = files.into_iter().filter_map(|file| self.walk.file(file));
        // A time far in the future is a wrong clock, and waiting would never end.
        found
            .any(|file| (now - i128::from(file.stamp.modified)).unsigned_abs() < min_age.as_nanos())
    }
}

fn changes_the_meaning(sidecar: &Path) -> bool {
    ["hdr", "xml", "prj", "tfw", "wld", "msk", "rpb"].contains(&extension_of(sidecar).as_str())
}
