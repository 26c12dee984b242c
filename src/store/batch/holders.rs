//! Finds the archive that holds each file of the source as it now is.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::changes::ChangeDetector;
use crate::base::Result;
use crate::disk::Permissions;
use crate::store::folder::manifest::{Archived, Manifest, SourceFile, Status};
use crate::store::hash::sha256_once;
use crate::store::tree::{ArchiveRef, Content, Entry, Tree, order};

impl ChangeDetector<'_> {
    /// Whether a pack still does for a file: it is there, and has the parity that this run asks for.
    fn is_good_pack(
        &self,
        pack: &ArchiveRef,
        file: &Path,
        checked: &mut HashMap<ArchiveRef, bool>,
    ) -> bool {
        let is_there = checked.get(pack).copied().unwrap_or_else(|| {
            let is_there = self.has_archive(&pack.path, pack.len);
            checked.insert(pack.clone(), is_there);
            is_there
        });
        is_there
            && (pack.parity >= self.batch.pack_parity() || !self.batch.selector.takes_any(&[file]))
    }

    /// Takes over the packs of an `earlier` tree, for the files that have not changed since. One that
    /// was only touched is read to find that out, if it is this shard's.
    pub fn take_packs(
        &mut self,
        earlier: &Tree,
        go_on: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let mut checked = HashMap::new();
        for then in earlier.0.iter().filter(|then| then.is_packed()) {
            let is_wanted =
                |now: &&Entry| now.is_unarchived() && now.stamp.bytes == then.stamp.bytes;
            let (Some(now), Some(pack)) =
                (self.walk.file(&then.path).filter(is_wanted), then.archive())
            else {
                continue;
            };
            let path = &then.path;
            let mut has_same_bytes = || -> Result<bool> {
                go_on()?;
                Ok(self.batch.selector.is_in_shard(path)
                    && sha256_once(&self.batch.source.join(path)).ok() == then.sha256()
                    && self.stamp_now(path) == Some(now.stamp))
            };
            if self.is_good_pack(pack, path, &mut checked)
                && (now.stamp == then.stamp || has_same_bytes()?)
                && let Some(now) = self.walk.tree.get_mut(path)
            {
                now.content = then.content.clone();
            }
        }
        Ok(())
    }

    /// Whether an archive has its files as they are now. One may have changed between the walk and
    /// its archiving.
    fn is_current(&self, archived: &Archived) -> bool {
        let is_as_archived = |file: &SourceFile| {
            self.is_untouched(file) || self.stamp_now(&file.path.0) == Some(file.stamp)
        };
        archived.kept_files().all(is_as_archived)
            && self.has_archive(&archived.archive.0, archived.archive_bytes)
    }

    /// Gives each file the manifest's archive that has it.
    pub fn take_archives(&mut self, manifest: &Manifest) {
        let batch = self.batch;
        let mut were_held = Vec::new();
        for (position, entry) in self.walk.tree.0.iter_mut().enumerate() {
            if entry.archive().is_some_and(|archive| !archive.is_pack) {
                entry.content = Content::Unarchived;
                were_held.push(position);
            }
        }
        // In the tree's order, each search goes much the same way as the last.
        let mut records = Vec::from_iter(&manifest.archived);
        records.sort_unstable_by(|first, second| order(first.0, second.0));
        let mut current = Vec::new();
        for (source, record) in records {
            let Some(archived) = record
                .archived
                .as_ref()
                .filter(|_| record.status != Status::SourceGone)
            else {
                continue;
            };
            if self.is_current(archived) {
                current.push((source, archived));
            }
        }
        // Several archives may have one file, and the last in this order holds it. A scene's comes after
        // the file's own, since a restore may write a scene's header anew. A store's comes after that of
        // a store inside it, which is no longer kept up to date.
        let is_exact = |archived: &Archived| archived.byte_exact == Some(true);
        let mut claims = Vec::new();
        for (source, archived) in current {
            let archive = Arc::new(archived.reference(source));
            for file in archived.kept_files().filter(|file| !file.is_gone) {
                let rank = (
                    !archived.is_plain,
                    is_exact(archived),
                    file.path.0 == *source,
                    Reverse(source),
                );
                let position = self.walk.tree.position(&file.path.0);
                claims.extend(position.map(|position| (position, rank, file, archive.clone())));
            }
        }
        claims.sort_unstable_by(|first, second| (first.0, first.1).cmp(&(second.0, second.1)));
        for (position, _, file, archive) in claims {
            if self.walk.is_file(&self.walk.tree.0[position]) {
                let entry = &mut self.walk.tree.0[position];
                if entry.stamp != file.stamp {
                    let now = Permissions::of(&batch.source.join(&entry.path));
                    entry.mode = now.map_or(entry.mode, |now| now.mode);
                    entry.stamp = file.stamp;
                }
                entry.content = Content::Archived(archive, file.sha256);
            }
        }
        let entries = were_held
            .into_iter()
            .map(|position| &self.walk.tree.0[position]);
        self.dropped.extend(
            entries
                .filter(|entry| entry.is_unarchived())
                .map(|entry| entry.path.clone()),
        );
    }
}
