//! The nightly job's part in `--stack`: which files to ask the worker about, and what follows from its answer.
//!
//! Only opening a file shows whether it is one band. Every shard that has a file of a series asks about all
//! of it, so all come to the same stacks. A stack is the work of the shard that has its first band.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::changes::ChangeDetector;
use super::scan::Candidate;
use crate::disk::{extension_of, possible_sidecars};
use crate::formats::stack::names::find_series;
use crate::store::folder::manifest::Manifest;
use crate::store::tree::Entry;

/// The extensions of the files that may each be a band.
const EXTENSIONS: [&str; 9] = [
    "tif", "tiff", "img", "dat", "raw", "bsq", "bil", "fits", "fit",
];

/// The bands of one scene.
pub struct Stack {
    pub bands: Vec<PathBuf>,
    /// Its first band, with all of its other files as sidecars.
    pub candidate: Candidate,
}

impl ChangeDetector<'_> {
    /// Lists the series of files that may hold a new or a changed stack, as far as their names tell. A file
    /// that has an archive of its own, or is in a pack, stays there.
    pub fn possible_stacks(&self, manifest: &Manifest) -> Vec<Vec<&Entry>> {
        let selector = &self.batch.selector;
        let may_be_band = |file: &&Entry| {
            EXTENSIONS.contains(&extension_of(&file.path).as_str())
                && self.walk.is_file(file)
                && !file.is_packed()
                && manifest
                    .archive_of(&file.path)
                    .is_none_or(|own| own.is_stack)
                && selector.takes_any(&[&file.path])
        };
        let files = Vec::from_iter(self.walk.tree.0.iter().filter(may_be_band));
        let names = Vec::from_iter(
            files
                .iter()
                .map(|file| (file.path.as_os_str().as_encoded_bytes(), ())),
        );
        let needs_work = |file: &Entry| {
            let candidate = Candidate {
                relative: file.path.to_path_buf(),
                ..Candidate::default()
            };
            let is_first_band = manifest.archived.contains_key(&*file.path);
            file.is_unarchived() || (is_first_band && self.need(manifest, &candidate).is_work())
        };
        let all = find_series(&names).into_iter();
        let all =
            all.map(|series| Vec::from_iter(series.members.iter().map(|&(index, _)| files[index])));
        all.filter(|series| {
            series.iter().map(|file| file.stamp.bytes).sum::<u64>() >= self.batch.pack_below
                && series.iter().any(|file| selector.is_in_shard(&file.path))
                && series.iter().any(|file| needs_work(file))
        })
        .collect()
    }

    /// Adds the sidecars to bands that the worker has found to be one scene.
    pub fn stack_of(&self, bands: Vec<PathBuf>) -> Stack {
        let mut seen = HashSet::new();
        let sidecars = bands.iter().flat_map(|band| possible_sidecars(band));
        let others = bands[1..].iter().cloned().chain(sidecars);
        let sidecars = Vec::from_iter(
            others.filter(|path| self.walk.file(path).is_some() && seen.insert(path.clone())),
        );
        let bytes_of = |path: &Path| self.walk.file(path).map_or(0, |file| file.stamp.bytes);
        let candidate = Candidate {
            relative: bands[0].clone(),
            bytes: bands.iter().map(|band| bytes_of(band)).sum(),
            sidecars,
            ..Candidate::default()
        };
        Stack { bands, candidate }
    }
}
