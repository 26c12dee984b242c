//! The snapshots of an archive folder: their names, their order, and the tree that each stands for.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::changes::{KnownArchives, tree_sha256};
use super::file::{Head, SnapshotFile};
use crate::base::{Advise, Error, InFile, Result, damaged, intact, invalid};
use crate::storage::{at, is_not_found};
use crate::store::tree::{Entry, Tree};

pub const SNAPSHOT_FOLDER: &str = ".hsc-snapshots";
pub const MISSING: &str = "this snapshot is missing";

/// What a snapshot's file name says, such as `000012-5f0c1e9a77d2b340.snapshot`.
#[derive(Clone, Debug, PartialEq)]
pub struct SnapshotName {
    /// The name without its extension.
    pub id: String,
    /// One more than that of the last snapshot before it that is not provisional.
    pub number: u64,
    pub is_provisional: bool,
}

impl SnapshotName {
    /// Runs that record the same night at the same time agree on `hash`, and so make one snapshot.
    pub fn new(number: u64, hash: u64, is_provisional: bool) -> Self {
        let id = format!("{number:06}-{hash:016x}");
        Self {
            id,
            number,
            is_provisional,
        }
    }

    fn parse(name: &str) -> Option<Self> {
        let (id, extension) = name.split_once('.')?;
        let (number, hash) = id.split_once('-')?;
        let hash = u64::from_str_radix(hash, 16).ok()?;
        let number: u32 = number.parse().ok()?;
        let parsed = Self::new(number.into(), hash, extension == "provisional");
        let is_its_name = parsed.file_name() == name || parsed.spare_name()? == name;
        is_its_name.then_some(parsed)
    }

    /// The name of a snapshot that another refers to by its id.
    pub fn referred_to(id: &str) -> Result<Self> {
        Self::parse(&format!("{id}.snapshot"))
            .ok_or_else(|| damaged("it refers to something that is no snapshot"))
    }

    fn file_name(&self) -> String {
        let extension = if self.is_provisional {
            "provisional"
        } else {
            "snapshot"
        };
        format!("{}.{extension}", self.id)
    }

    /// A provisional snapshot has no spare copy.
    fn spare_name(&self) -> Option<String> {
        (!self.is_provisional).then(|| format!("{}.spare", self.id))
    }
}

/// A snapshot that has been read.
pub struct Snapshot {
    pub name: SnapshotName,
    pub head: Head,
    pub tree: Tree,
}

/// A listing of a folder's snapshots.
#[derive(Clone, PartialEq)]
pub struct History {
    pub folder: PathBuf,
    /// The oldest comes first.
    pub names: Vec<SnapshotName>,
}

impl History {
    pub fn list(store: &Path) -> Result<Self> {
        let mut history = Self {
            folder: store.join(SNAPSHOT_FOLDER),
            names: Vec::new(),
        };
        let files = at(&history.folder).files_in()?;
        let names = files
            .iter()
            .filter_map(|(path, _)| path.file_name()?.to_str());
        let mut names = Vec::from_iter(names.filter_map(SnapshotName::parse));
        let rank = |name: &SnapshotName| (name.number, !name.is_provisional);
        names.sort_by_key(|name| (rank(name), name.id.clone()));
        // A snapshot counts once, whether both of its copies are there or only one.
        names.dedup();
        // Names rarely tie, so only then are the files opened for their times.
        for tied in names.chunk_by_mut(|first, second| rank(first) == rank(second)) {
            if tied.len() > 1 {
                tied.sort_by_cached_key(|name| {
                    (
                        history.open(name).map_or(0, |file| file.head.time),
                        name.id.clone(),
                    )
                });
            }
        }
        history.names = names;
        Ok(history)
    }

    pub fn path_of(&self, name: &SnapshotName) -> PathBuf {
        self.folder.join(name.file_name())
    }

    pub fn spare_of(&self, name: &SnapshotName) -> Option<PathBuf> {
        name.spare_name().map(|spare| self.folder.join(spare))
    }

    pub fn open(&self, name: &SnapshotName) -> Result<SnapshotFile> {
        let path = self.path_of(name);
        match SnapshotFile::open(&path, self.spare_of(name)) {
            Err(error) if is_not_found(&error) => Err(damaged(MISSING)).in_file(&path),
            opened => opened,
        }
    }

    /// Lists those that are not provisional, the oldest first.
    pub fn settled(&self) -> impl DoubleEndedIterator<Item = &SnapshotName> {
        self.names.iter().filter(|name| !name.is_provisional)
    }

    /// Finds the snapshot that a user means: `latest`, an id, or an id's number.
    pub fn find(&self, wanted: &str) -> Result<&SnapshotName> {
        let mut newest_first = self.names.iter().rev();
        let found = newest_first.find(|name| {
            wanted == "latest" || wanted == name.id || wanted.parse() == Ok(name.number)
        });
        let outcome = match found {
            Some(name) => Ok(name),
            None if self.names.is_empty() => {
                invalid("it has no snapshots").advise("the next `hsc batch` makes one")
            }
            None => invalid(format!("it has no snapshot '{wanted}'"))
                .advise("`hsc snapshots` lists them"),
        };
        outcome.in_file(self.folder.parent().unwrap_or(&self.folder))
    }

    /// Opens a snapshot's base, that one's base and so on. The snapshot itself comes last.
    pub fn chain(&self, name: &SnapshotName) -> Result<Vec<(SnapshotName, SnapshotFile)>> {
        let mut chain = Vec::new();
        let mut next = Some(name.clone());
        while let Some(name) = next {
            let file = self.open(&name)?;
            let base = file.head.base.as_deref().map(SnapshotName::referred_to);
            next = base.transpose().in_file(&file.path)?;
            let goes_back = next.as_ref().is_none_or(|base| base.number < name.number);
            intact(goes_back, "its base is not earlier than itself").in_file(&file.path)?;
            chain.push((name, file));
        }
        chain.reverse();
        Ok(chain)
    }

    pub fn load(&self, name: &SnapshotName) -> Result<Snapshot> {
        let mut chain = self.chain(name)?;
        let known = &mut KnownArchives::new();
        let mut later = BTreeMap::new();
        for (_, file) in &mut chain[1..] {
            file.read_changes(known, &mut |(path, entry)| drop(later.insert(path, entry)))?;
        }
        // The first of the chain is by far the largest, so it is merged as it is read.
        let mut later = later.into_iter().peekable();
        let mut entries = Vec::new();
        chain[0].1.read_changes(known, &mut |(path, entry)| {
            while let Some((_, new)) = later.next_if(|(other, _)| *other < path) {
                entries.extend(new);
            }
            let replaced = later.next_if(|(other, _)| *other == path);
            entries.extend(replaced.map_or(entry, |(_, new)| new));
        })?;
        entries.extend(later.filter_map(|(_, new)| new));

        let (name, SnapshotFile { path, head, .. }) = chain.remove(chain.len() - 1);
        let is_its_tree = tree_sha256(entries.iter()) == head.tree_sha256;
        intact(is_its_tree, "its tree fails its checksum").in_file(&path)?;
        Ok(Snapshot {
            name,
            head,
            tree: Tree(entries),
        })
    }

    /// Visits the entries that a snapshot's own file has. Over all snapshots, those are every version of
    /// every path.
    pub fn for_each_entry(&self, name: &SnapshotName, visit: &mut dyn FnMut(Entry)) -> Result<()> {
        let take = &mut |(_, entry): (_, Option<Entry>)| entry.into_iter().for_each(&mut *visit);
        self.open(name)?
            .read_changes(&mut KnownArchives::new(), take)
            .map(drop)
    }

    /// Loads the latest of these snapshots that can be read. Also returns why no later one can.
    pub fn load_latest<'a>(
        &self,
        names: impl DoubleEndedIterator<Item = &'a SnapshotName>,
    ) -> Result<(Option<Snapshot>, Vec<Error>)> {
        let mut damage = Vec::new();
        for name in names.rev() {
            match self.load(name) {
                Ok(snapshot) => return Ok((Some(snapshot), damage)),
                Err(error) if matches!(error.cause(), Error::Damaged(_)) => damage.push(error),
                Err(error) => return Err(error),
            }
        }
        Ok((None, damage))
    }
}

/// Spells a snapshot's time as RFC 3339 does.
pub fn time_of(head: &Head) -> String {
    let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(head.time);
    humantime::format_rfc3339_seconds(time).to_string()
}
