//! Adds a snapshot to a folder.
//!
//! Bases are chosen as in a log-structured merge tree. A snapshot takes over the changes of each
//! one before it that has at most twice as many as it has so far. Along a chain of bases the sizes
//! then at least double. So a tree of n paths is read from at most log2(n) files with 2n changes in
//! all, and a change is written about log2(n) times over the years.

use std::collections::BTreeSet;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::changes::{BLOCK_CHANGES, Change, KnownArchives, encode, tree_sha256};
use super::file::{Head, LOG_BLOCK_LEN, LogPart, Shards, write_block, write_head};
use super::history::{History, Snapshot, SnapshotName};
use crate::api::Engine;
use crate::base::{DiskFile, InFile, ReadAt, Result, Slice};
use crate::storage::{Replaces, at, is_conflict, log};
use crate::store::hash::Digest;
use crate::store::tree::Entry;

/// The size of a snapshot's parity over its own.
const PARITY: f64 = 0.05;

/// What a new snapshot is to record.
pub struct NewSnapshot<'a> {
    pub history: &'a History,
    /// The latest snapshot that is not provisional and can be read.
    pub previous: Option<&'a Snapshot>,
    /// The tree, in order.
    pub entries: &'a [&'a Entry],
    /// These make it provisional.
    pub shards: Option<Shards>,
    pub logs: Vec<LogPart>,
}

/// Lists the paths whose entries differ between two trees.
fn differences(before: &[Entry], after: &[&Entry]) -> BTreeSet<Arc<Path>> {
    let mut paths = BTreeSet::new();
    let mut before = before.iter().peekable();
    for &entry in after {
        while let Some(gone) = before.next_if(|other| other.path < entry.path) {
            paths.insert(gone.path.clone());
        }
        if before.next_if(|other| other.path == entry.path) != Some(entry) {
            paths.insert(entry.path.clone());
        }
    }
    paths.extend(before.map(|gone| gone.path.clone()));
    paths
}

impl NewSnapshot<'_> {
    /// Returns the base and the paths that may differ from it, unless the whole tree is to be stored.
    fn choose_base(&self) -> Result<Option<(String, BTreeSet<Arc<Path>>)>> {
        let Some(previous) = self.previous else {
            return Ok(None);
        };
        let mut paths = differences(&previous.tree.0, self.entries);
        for (name, mut file) in self.history.chain(&previous.name)?.into_iter().rev() {
            if file.head.changes > 2 * paths.len() as u64 {
                return Ok(Some((name.id, paths)));
            }
            if file.head.base.is_some() {
                let take = &mut |(path, _)| paths.extend([path]);
                file.read_changes(&mut KnownArchives::new(), take)?;
            }
        }
        Ok(None)
    }

    fn head(&self) -> Head {
        let files = || {
            self.entries
                .iter()
                .filter(|entry| entry.archive().is_some())
        };
        let now = SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_nanos() as u64;
        // Times break ties in the order, so another computer's clock must not make this one earlier.
        let latest = self
            .history
            .names
            .last()
            .and_then(|name| self.history.open(name).ok());
        let tied = latest.filter(|file| file.head.shards.is_some() && self.shards.is_some());
        Head {
            time: now.max(tied.map_or(0, |file| file.head.time.saturating_add(1))),
            files: files().count() as u64,
            bytes: files().map(|entry| entry.stamp.bytes).sum(),
            unarchived: self
                .entries
                .iter()
                .filter(|entry| entry.is_unarchived())
                .count() as u64,
            tree_sha256: tree_sha256(self.entries.iter().copied()),
            base: None,
            changes: self.entries.len() as u64,
            previous: self
                .history
                .settled()
                .next_back()
                .map(|name| name.id.clone()),
            shards: self.shards.clone(),
            logs: self.logs.clone(),
        }
    }

    fn write_blocks(&self, out: &mut dyn Write, head: &mut Head) -> Result<()> {
        let base = self.choose_base()?;
        let entry_at = |path: &Path| {
            let found = self
                .entries
                .binary_search_by(|entry| (*entry.path).cmp(path));
            found.ok().map(|index| self.entries[index])
        };
        let changes: Box<dyn Iterator<Item = Change<&Path, &Entry>>> = match &base {
            Some((id, paths)) => {
                head.base = Some(id.clone());
                head.changes = paths.len() as u64;
                Box::new(paths.iter().map(|path| (&**path, entry_at(path))))
            }
            None => Box::new(
                self.entries
                    .iter()
                    .map(|&entry| (&*entry.path, Some(entry))),
            ),
        };
        write_head(out, head)?;
        let mut changes = changes.peekable();
        while changes.peek().is_some() {
            write_block(out, &encode(changes.by_ref().take(BLOCK_CHANGES)))?;
        }
        for part in self.logs.iter().filter(|part| part.start < part.end) {
            let log = log::open(&self.history.folder.with_file_name(&part.name), part.start)?;
            let gained = Slice::new(&*log, part.start, part.end - part.start);
            gained.for_each_piece(LOG_BLOCK_LEN as usize, &mut |piece| write_block(out, piece))?;
        }
        Ok(out.flush()?)
    }

    /// Writes it at `partial`, and then gives it its name. The caller removes what is left at `partial`.
    pub fn write(&self, partial: &Path) -> Result<SnapshotName> {
        let mut head = self.head();
        let identity = serde_json::json!([head.tree_sha256, head.shards]).to_string();
        let hash = bytemuck::pod_read_unaligned(&Digest::of_bytes(identity.as_bytes()).0[..8]);
        let number = 1 + self
            .history
            .settled()
            .next_back()
            .map_or(0, |name| name.number);
        let name = SnapshotName::new(number, u64::from_be(hash), self.shards.is_some());
        let path = self.history.path_of(&name);

        let file = std::fs::File::create(partial).in_output(&path)?;
        self.write_blocks(&mut BufWriter::new(&file), &mut head)
            .in_output(&path)?;
        let len = file.metadata().in_output(&path)?.len();
        Engine::default().add_parity(&mut DiskFile::update(partial, len, &path)?, PARITY)?;
        file.sync_all().in_output(&path)?;

        match at(&path).move_in(partial, Replaces::Nothing) {
            Err(error) if !is_conflict(&error) => return Err(error),
            _ => {}
        }
        // Another run's file may have taken the name, so the copy is made from what is there.
        if let Some(spare) = self.history.spare_of(&name) {
            copy_snapshot(&path, &spare, Replaces::Nothing)?;
        }
        Ok(name)
    }
}

/// Copies one of a snapshot's two files to the other. Another run may have just done the same.
pub fn copy_snapshot(from: &Path, to: &Path, replaces: Replaces) -> Result<()> {
    match at(to).write(&*at(from).open()?, replaces) {
        Err(error) if is_conflict(&error) => Ok(()),
        written => written,
    }
}
