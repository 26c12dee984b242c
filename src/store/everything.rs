//! The tree that a folder restores when no snapshot is named: the latest night, and the earlier files
//! that are gone.
//!
//! Each path is given to the first of these that wants it:
//!
//! 1. an archive that is later than the latest snapshot, as after a night that was killed;
//! 2. the latest snapshot;
//! 3. the manifest's other archives, and then those with no record;
//! 4. the packed files and the folders of earlier snapshots, and then the packs with no record.
//!
//! A deleted scene is of no use with another's header. So if any of its paths is taken, all of it goes
//! into a folder of its own: `a.img.~1~/a.img`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::folder::contents::FolderArchive;
use super::folder::manifest::{SourceFile, Status};
use super::folder::names::{MAX_NAME_LEN, Role, backup_name};
use super::folder::old_folders::old_folders;
use super::folder::top::ArchiveFolder;
use super::hash::{Digest, sha256};
use super::snapshot::history::Snapshot;
use super::tree::{ArchiveRef, Content, Entry, Stamp, Tree};
use super::unpack::{RestoredFile, Unpacked, hashed_files};
use crate::api::Engine;
use crate::base::{Error, Result};
use crate::disk::{Permissions, name_bytes, path_of};
use crate::formats::{open_archive, open_whole_archive};
use crate::preserve::member_path;
use crate::storage::{at, scratch};

/// All that a folder restores.
pub struct Everything {
    pub tree: Tree,
    pub latest: Option<Snapshot>,
    /// The paths of which an earlier version is left out, once for each version.
    pub left_out: Vec<Arc<Path>>,
    /// Why some of the snapshots could not be read.
    pub damage: Vec<Error>,
}

/// An archive with its files, before it is known where they can go.
struct Offer {
    archive: ArchiveRef,
    files: Vec<Entry>,
}

/// What a tree has at the path of a file that is offered to it.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Free,
    Same,
    Taken,
}

/// The tree while it grows.
#[derive(Default)]
struct Merger {
    entries: BTreeMap<Arc<Path>, Entry>,
    /// Every folder that has an entry in it.
    folders: HashSet<PathBuf>,
    /// The versions of files that have gone into a folder of their own.
    moved: HashSet<(Arc<Path>, Digest)>,
    left_out: HashSet<(Arc<Path>, Digest)>,
}

fn version_of(file: &Entry) -> (Arc<Path>, Digest) {
    (file.path.clone(), file.sha256().unwrap_or_default())
}

impl Merger {
    /// Returns the file that is where a path needs a folder.
    fn file_above<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        let mut above = path
            .ancestors()
            .skip(1)
            .take_while(|folder| !self.folders.contains(*folder));
        above.find(|folder| {
            self.entries
                .get(*folder)
                .is_some_and(|entry| !entry.is_folder())
        })
    }

    fn place_of(&self, entry: &Entry) -> Place {
        match self.entries.get(&entry.path) {
            Some(own) if own.sha256() == entry.sha256() => Place::Same,
            Some(_) => Place::Taken,
            None if !entry.is_folder() && self.folders.contains(&*entry.path) => Place::Taken,
            None if self.file_above(&entry.path).is_some() => Place::Taken,
            None => Place::Free,
        }
    }

    /// Takes an entry if its path is free.
    fn add(&mut self, entry: Entry) {
        if entry.is_unarchived() || self.place_of(&entry) != Place::Free {
            return self.pass_over(&entry);
        }
        for folder in entry.path.ancestors().skip(1) {
            if self.folders.contains(folder) {
                break;
            }
            self.folders.insert(folder.to_owned());
        }
        self.entries.insert(entry.path.clone(), entry);
    }

    /// Notes a version of a file as left out, unless the tree has it all the same.
    fn pass_over(&mut self, entry: &Entry) {
        if entry.archive().is_some()
            && self.place_of(entry) != Place::Same
            && !self.moved.contains(&version_of(entry))
        {
            self.left_out.insert(version_of(entry));
        }
    }

    /// Takes those of an archive's files whose paths are free.
    fn add_free(&mut self, offer: Offer) {
        offer.files.into_iter().for_each(|file| self.add(file));
    }

    /// Takes all of an archive's files, in their own places if none of those is taken.
    fn add_whole(&mut self, offer: Offer) {
        match offer
            .files
            .iter()
            .any(|file| self.place_of(file) == Place::Taken)
        {
            true => self.add_apart(offer, 1),
            false => self.add_free(offer),
        }
    }

    /// Takes all of an archive's files, in the first folder from `number` on that has room for them.
    fn add_apart(&mut self, offer: Offer, number: u64) {
        let source = &offer.archive.source;
        let in_the_way = self.file_above(source);
        let stem = in_the_way.unwrap_or(source);
        let name = name_bytes(stem);
        let shortened = stem.with_file_name(path_of(&name[..name.len().min(MAX_NAME_LEN)]));
        let old_folder = in_the_way.or(source.parent()).unwrap_or(source);
        for number in number.max(1).. {
            let new_folder = backup_name(&shortened, number);
            let moved = offer.moved(old_folder, &new_folder);
            if moved
                .files
                .iter()
                .all(|file| self.place_of(file) != Place::Taken)
            {
                self.moved.extend(offer.files.iter().map(version_of));
                return self.add_free(moved);
            }
        }
    }
}

impl Offer {
    /// A file with no recorded permissions or time gets those of the archive at `path`.
    fn new(
        archive: ArchiveRef,
        path: &Path,
        files: Vec<(RestoredFile, Option<&SourceFile>)>,
    ) -> Self {
        let own = Permissions::of(path);
        let modified = || {
            at(path)
                .listed()
                .ok()
                .flatten()
                .map_or(0, |own| own.modified)
        };
        let shared = Arc::new(archive.clone());
        let entry = |(file, recorded): (RestoredFile, Option<&SourceFile>)| Entry {
            path: file.path.into(),
            mode: recorded
                .and_then(|file| file.mode)
                .or(own.map(|own| own.mode))
                .unwrap_or(0o600)
                & 0o777,
            stamp: recorded.map_or_else(
                || Stamp {
                    bytes: file.len,
                    modified: modified(),
                    changed: 0,
                },
                |recorded| recorded.stamp,
            ),
            content: Content::Archived(shared.clone(), file.sha256),
        };
        Self {
            archive,
            files: files.into_iter().map(entry).collect(),
        }
    }

    fn recorded(archive: &FolderArchive) -> Option<Self> {
        let archived = archive.archived()?;
        let files = archived.kept_files().map(|file| {
            let own = RestoredFile {
                path: file.path.0.clone(),
                len: file.stamp.bytes,
                sha256: file.sha256,
            };
            (own, Some(file))
        });
        let reference = ArchiveRef {
            path: archive.name.clone(),
            ..archived.reference(&archive.source)
        };
        Some(Self::new(reference, &archive.path, files.collect()))
    }

    /// Describes an archive with no record. Its files' checksums are known only if it `decodes` them.
    ///
    /// One that cannot be read is offered all the same, so that its restore says what is wrong.
    fn unrecorded(engine: &Engine, archive: &FolderArchive, decodes: bool) -> Result<Self> {
        let source = &archive.source;
        let is_pack = archive.role == Role::Pack;
        let unknown = |path: PathBuf, len: u64| RestoredFile {
            path,
            len,
            sha256: Digest::UNKNOWN,
        };
        let scratch = scratch::folder();
        let open = if is_pack || decodes {
            open_whole_archive
        } else {
            open_archive
        };
        let listed = open(engine, &archive.path).and_then(|opened| match (is_pack, decodes) {
            (true, _) => Unpacked::new(&opened, source, scratch, false)?.hashed(),
            (false, true) => hashed_files(&opened, source, scratch),
            (false, false) => {
                let layout = opened.layout()?;
                let members = layout
                    .members
                    .iter()
                    .map(|member| unknown(member_path(&member.name, source), member.len));
                Ok(members
                    .chain((!layout.is_whole()).then(|| unknown(source.clone(), 0)))
                    .collect())
            }
        });
        let files = match listed {
            Ok(files) => files,
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(_) if is_pack => vec![unknown(archive.name.clone(), 0)],
            Err(_) => vec![unknown(source.clone(), 0)],
        };
        let reference = ArchiveRef {
            path: archive.name.clone(),
            source: source.clone(),
            len: at(&archive.path)
                .listed()
                .ok()
                .flatten()
                .map_or(0, |found| found.len),
            sha256: is_pack
                .then(|| sha256(&archive.path).ok())
                .flatten()
                .unwrap_or_default(),
            is_pack,
            parity: 0,
        };
        Ok(Self::new(
            reference,
            &archive.path,
            files.into_iter().map(|file| (file, None)).collect(),
        ))
    }

    /// Returns the offer as it is if what lay in the folder `old` lies in `new`.
    fn moved(&self, old: &Path, new: &Path) -> Self {
        let moved = |path: &Path| new.join(path.strip_prefix(old).unwrap_or(path));
        let archive = ArchiveRef {
            source: moved(&self.archive.source),
            ..self.archive.clone()
        };
        let shared = Arc::new(archive.clone());
        let files = self.files.iter().map(|file| Entry {
            path: moved(&file.path).into(),
            content: Content::Archived(shared.clone(), file.sha256().unwrap_or_default()),
            ..file.clone()
        });
        Self {
            files: files.collect(),
            archive,
        }
    }
}

/// The state of [`Everything::gather`].
struct Gathering<'a> {
    engine: &'a Engine,
    folder: &'a ArchiveFolder,
    archives: &'a [FolderArchive],
    merger: Merger,
}

impl Gathering<'_> {
    /// Steps 1 to 3, as far as the manifest knows the archives.
    fn add_recorded(&mut self, latest: &Tree) -> Result<()> {
        let manifest = self.folder.manifest()?;
        let prefix = &self.folder.prefix;
        let in_latest: HashSet<(&Path, Digest)> = latest
            .by_archive(prefix)
            .iter()
            .map(|group| {
                (
                    group.archive.source.as_path(),
                    manifest.successor(group.archive),
                )
            })
            .collect();
        let is_in_latest =
            |offer: &Offer| in_latest.contains(&(&*offer.archive.source, offer.archive.sha256));

        let recorded = self.archives.iter().filter_map(|archive| {
            Some((archive, archive.record.as_ref()?, Offer::recorded(archive)?))
        });
        let mut recorded = Vec::from_iter(recorded);
        // A file's own archive is kept up to date, so it goes before a scene's that has it too.
        recorded.sort_by_key(|(archive, record, _)| {
            let is_scene = archive
                .archived()
                .is_some_and(|archived| !archived.is_plain);
            (
                archive.is_backup(),
                archive.has_lost_its_source(),
                is_scene,
                Reverse(record.line.offset),
            )
        });
        let later = recorded.extract_if(.., |(archive, record, offer)| {
            let is_after = record.is_new() && record.line.offset >= manifest.snapshot_end;
            is_after && !latest.0.is_empty() && !archive.is_backup() && !is_in_latest(offer)
        });
        later.for_each(|(.., offer)| self.merger.add_free(offer));
        let inside = latest
            .below(prefix)
            .iter()
            .filter(|entry| entry.is_folder() || *entry.path != **prefix);
        inside.for_each(|entry| self.merger.add(entry.clone()));

        for (archive, record, offer) in recorded {
            let is_gone = archive.has_lost_its_source();
            match archive.role {
                // It is the only trace of a file that had been deleted when another took its name.
                Role::Backup(number) if is_gone => self.merger.add_apart(offer, number),
                Role::Backup(_) => offer
                    .files
                    .iter()
                    .for_each(|file| self.merger.pass_over(file)),
                // This adds the sidecars that only the archive still has.
                _ if is_in_latest(&offer) => self.merger.add_free(offer),
                _ if is_gone || record.status == Status::Recorded => self.merger.add_whole(offer),
                _ if latest.has_files(&archive.source) => offer
                    .files
                    .iter()
                    .for_each(|file| self.merger.pass_over(file)),
                _ => self.merger.add_free(offer),
            }
        }
        Ok(())
    }

    /// The rest of step 3. Only archives that want the same path are decoded, unless it `hashes_all`.
    fn add_unrecorded(&mut self, hashes_all: bool) -> Result<()> {
        let mut offers = Vec::new();
        for archive in self
            .archives
            .iter()
            .filter(|archive| archive.sha256.is_none())
        {
            match archive.role {
                Role::Current => offers.push((
                    archive,
                    Offer::unrecorded(self.engine, archive, hashes_all)?,
                )),
                Role::Backup(_) => {
                    let version = Digest::of_bytes(archive.name.as_os_str().as_encoded_bytes());
                    self.merger
                        .left_out
                        .insert((archive.source.as_path().into(), version));
                }
                Role::Pack => {}
            }
        }
        let mut claims: HashMap<Arc<Path>, usize> = HashMap::new();
        for file in offers.iter().flat_map(|(_, offer)| &offer.files) {
            *claims.entry(file.path.clone()).or_default() += 1;
        }
        // A scene goes before a single file that it has too.
        offers.sort_by_key(|(_, offer)| offer.files.len() == 1);
        for (archive, mut offer) in offers {
            let is_contested = |file: &Entry| {
                claims[&file.path] > 1 || self.merger.entries.contains_key(&file.path)
            };
            if !hashes_all && offer.files.iter().any(is_contested) {
                offer = Offer::unrecorded(self.engine, archive, true)?;
            }
            self.merger.add_whole(offer);
        }
        Ok(())
    }

    /// Step 4. Returns why some snapshots could not be read.
    fn add_earlier(&mut self) -> Result<Vec<Error>> {
        let ArchiveFolder {
            history, prefix, ..
        } = self.folder;
        let manifest = self.folder.manifest()?;
        let mut damage = Vec::new();
        let mut folders = Vec::new();
        for name in history.names.iter().rev() {
            let outcome = history.for_each_entry(name, &mut |entry| match entry.archive() {
                _ if !entry.path.starts_with(prefix) => {}
                Some(archive) if manifest.is_lost(&archive.source, &archive.sha256) => {}
                Some(archive) if archive.is_pack && *entry.path != **prefix => {
                    self.merger.add(entry)
                }
                Some(_) => self.merger.pass_over(&entry),
                None => folders.push(entry),
            });
            damage.extend(outcome.err());
        }
        let is_unrecorded_pack =
            |archive: &&FolderArchive| archive.role == Role::Pack && archive.sha256.is_none();
        let mut packs = Vec::from_iter(self.archives.iter().filter(is_unrecorded_pack));
        packs.sort_by_cached_key(|pack| {
            Reverse(
                at(&pack.path)
                    .listed()
                    .ok()
                    .flatten()
                    .map_or(0, |found| found.modified),
            )
        });
        for pack in packs {
            self.merger
                .add_free(Offer::unrecorded(self.engine, pack, true)?);
        }
        let folders = folders.into_iter().chain(old_folders(history)?);
        folders
            .filter(|folder| folder.path.starts_with(prefix))
            .for_each(|folder| self.merger.add(folder));
        Ok(damage)
    }
}

impl Everything {
    /// `archives` are the folder's. With `hashes_all`, every file's checksum is found out, even if no
    /// record has it.
    pub fn gather(
        engine: &Engine,
        folder: &ArchiveFolder,
        archives: &[FolderArchive],
        hashes_all: bool,
    ) -> Result<Self> {
        let (latest, mut damage) = folder.history.load_latest(folder.history.names.iter())?;
        let mut gathering = Gathering {
            engine,
            folder,
            archives,
            merger: Merger::default(),
        };
        gathering.add_recorded(
            latest
                .as_ref()
                .map_or(&Tree::default(), |latest| &latest.tree),
        )?;
        gathering.add_unrecorded(hashes_all)?;
        damage.extend(gathering.add_earlier()?);
        damage.sort_by_cached_key(Error::to_string);
        damage.dedup_by_key(|error| error.to_string());

        let Merger {
            entries,
            moved,
            left_out,
            ..
        } = gathering.merger;
        let tree = Tree(entries.into_values().collect());
        // A version that was passed over may have found its place later.
        let is_restored = |version: &(Arc<Path>, Digest)| {
            moved.contains(version)
                || tree.get(&version.0).and_then(Entry::sha256) == Some(version.1)
        };
        let left_out = left_out.into_iter().filter(|version| !is_restored(version));
        let left_out = left_out.map(|(path, _)| path).collect();
        Ok(Self {
            tree,
            latest,
            left_out,
            damage,
        })
    }
}
