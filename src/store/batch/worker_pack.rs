//! The worker's part in making a pack.

use std::collections::HashSet;
use std::fs::File;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use super::messages::NewPack;
use crate::api::Engine;
use crate::base::{InFile, Result, invalid};
use crate::disk::Permissions;
use crate::formats::Request;
use crate::store::folder::manifest::{SourceFile, StoredPath};
use crate::store::folder::names::PACK_FOLDER;
use crate::store::hash::sha256;
use crate::store::pack::{CHANGED_WHILE_READ, Pack};
use crate::store::tree::Stamp;

/// The settings for one pack.
pub struct PackJob<'a> {
    pub source: &'a Path,
    pub store: &'a Path,
    pub request: Request,
    pub parity: Option<f64>,
    pub pack_below: u64,
    pub locates_samples: bool,
    pub verifies: bool,
}

impl PackJob<'_> {
    fn add(&self, pack: &mut Pack, relative: &StoredPath) -> Result<SourceFile> {
        let path = self.source.join(&relative.0);
        let found = path.metadata().in_file(&path)?;
        if !found.is_file() || found.len() >= self.pack_below {
            return invalid(CHANGED_WHILE_READ).in_file(&path);
        }
        let stamp = Stamp::from(&found);
        Ok(SourceFile {
            path: relative.clone(),
            stamp,
            sha256: pack.add(&relative.0, stamp)?,
            mode: Some(found.mode() & 0o777),
            is_apart: false,
            is_gone: false,
        })
    }

    /// Writes a pack of those of the files that can be read into `partial`, and verifies it.
    pub fn run(&self, engine: &Engine, files: &[StoredPath], partial: &Path) -> Result<NewPack> {
        let mut new = NewPack::default();
        let mut pack = Pack::new(self.source, &self.request.scratch);
        for relative in files {
            let failure = match self.add(&mut pack, relative) {
                Ok(file) => {
                    new.files.push(file);
                    let located = self
                        .locates_samples
                        .then(|| pack.locate_samples(&self.request));
                    let broken = located
                        .and_then(Result::err)
                        .filter(|error| error.is_broken_input());
                    broken.map(|error| format!("{error}; its bytes are stored as they are"))
                }
                Err(error) => Some(error.to_string()),
            };
            new.failures
                .extend(failure.map(|failure| (relative.clone(), failure)));
        }
        if pack.is_empty() {
            return Ok(new);
        }
        let shown_as = &self.store.join(PACK_FOLDER);
        // Until it has its files' rights, it has none for others.
        let file = File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(partial)
            .in_output(shown_as)?;
        let sizes = pack.write(engine, self.parity, [partial, shown_as])?;
        if self.verifies {
            // A device does not vouch for its own work.
            pack.verify(&engine.on_cpu(), partial)?;
        }
        self.access(&new.files)
            .inspect(|access| access.apply(partial));
        file.sync_all().in_output(shown_as)?;
        Ok(NewPack {
            len: sizes.archive_bytes,
            samples: sizes.samples,
            sha256: sha256(partial)?,
            ..new
        })
    }

    /// A pack is for those who may read all of its files. Its time is that of its making, which says
    /// which of two packs is the later when the records are lost.
    fn access(&self, files: &[SourceFile]) -> Option<Permissions> {
        let paths = Vec::from_iter(files.iter().map(|file| self.source.join(&file.path.0)));
        let folders = files
            .iter()
            .flat_map(|file| file.path.0.ancestors().skip(1));
        let folders: HashSet<&Path> = folders.filter(|folder| folder.parent().is_some()).collect();
        let folders = folders.into_iter().map(|folder| self.source.join(folder));
        let access = Permissions::of_all(&paths)?.behind(folders);
        Some(Permissions {
            mode: access.mode & 0o666,
            modified: None,
            ..access
        })
    }
}
