//! A block of a snapshot's changes as it is stored. Each field has a column of its own, so that
//! like values lie together and compress well.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use sha2::{Digest as _, Sha256};

use crate::base::{Fields, Put, Result, intact, unzigzag, zigzag};
use crate::disk::path_of;
use crate::store::hash::Digest;
use crate::store::tree::{ArchiveRef, Content, Entry, Stamp, is_inside};

/// The most changes in a block.
pub const BLOCK_CHANGES: usize = 4096;

/// A path, with what it has become. `None` means that it is gone.
pub type Change<P, E> = (P, Option<E>);

/// The archives that have been read so far, so that all files of one share its description.
pub type KnownArchives = HashSet<Arc<ArchiveRef>>;

const GONE: u8 = 0;
const FOLDER: u8 = 1;
const UNARCHIVED: u8 = 2;
const ARCHIVED: u8 = 3;

/// The columns of a block, as bytes to write or as fields to read.
#[derive(Default)]
struct Columns<T> {
    paths: T,
    kinds: T,
    sizes: T,
    modified: T,
    changed: T,
    archive_numbers: T,
    archives: T,
    hashes: T,
}

fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// Writes a path as the length of the start that it shares with `similar`, and the rest.
fn put_path(out: &mut Vec<u8>, path: &Path, similar: &Path) {
    let pairs = bytes_of(path).iter().zip(bytes_of(similar));
    let shared = pairs.take_while(|(own, other)| own == other).count();
    out.put_count(shared);
    out.put_counted(&bytes_of(path)[shared..]);
}

fn read_path(fields: &mut Fields, similar: &Path) -> Result<Arc<Path>> {
    const MAX_PATH_LEN: usize = 1 << 16;
    let shared = fields.count(bytes_of(similar).len(), "the start of a path")?;
    let path = path_of(&[&bytes_of(similar)[..shared], fields.counted()?].concat());
    intact(
        is_inside(&path) && bytes_of(&path).len() <= MAX_PATH_LEN,
        "it records a path that would lead outside its folder",
    )?;
    Ok(path.into())
}

fn read_digest(fields: &mut Fields) -> Result<Digest> {
    Ok(Digest(bytemuck::pod_read_unaligned(fields.take(32)?)))
}

fn read_time(fields: &mut Fields, before: i64) -> Result<i64> {
    Ok(before.wrapping_add(unzigzag(fields.number()?)))
}

impl Columns<Vec<u8>> {
    /// `file` is the first path of the block that the archive holds.
    fn put_archive(&mut self, archive: &ArchiveRef, file: &Path) {
        let out = &mut self.archives;
        put_path(out, &archive.source, file);
        put_path(out, &archive.path, &archive.source);
        out.put_number(archive.len);
        out.push(archive.is_pack.into());
        out.put_number(archive.parity.into());
        self.hashes.extend(archive.sha256.0);
    }
}

impl Columns<Fields<'_>> {
    fn read_archive(&mut self, file: &Path) -> Result<ArchiveRef> {
        let fields = &mut self.archives;
        let source = read_path(fields, file)?.to_path_buf();
        let path = read_path(fields, &source)?.to_path_buf();
        let len = fields.number()?;

        Ok(ArchiveRef {
            path,
            source,
            len,
            is_pack: fields.choice(&[false, true], "kind of archive")?,
            parity: fields.number()?.min(1_000_000) as u32,
            sha256: read_digest(&mut self.hashes)?,
        })
    }
}

pub fn encode<'a>(changes: impl Iterator<Item = Change<&'a Path, &'a Entry>>) -> Vec<u8> {
    let mut columns = Columns::<Vec<u8>>::default();
    let mut numbers: HashMap<&ArchiveRef, usize> = HashMap::new();
    let mut last_path = Path::new("");
    let mut last = Stamp::default();
    for (path, entry) in changes {
        put_path(&mut columns.paths, path, last_path);
        last_path = path;
        let Some(Entry {
            mode,
            stamp,
            content,
            ..
        }) = entry
        else {
            columns.kinds.push(GONE);
            continue;
        };
        columns.kinds.push(match content {
            Content::Folder => FOLDER,
            Content::Unarchived => UNARCHIVED,
            Content::Archived(..) => ARCHIVED,
        });
        columns.kinds.put_number((*mode).into());
        columns.sizes.put_number(stamp.bytes);
        columns
            .modified
            .put_number(zigzag(stamp.modified.wrapping_sub(last.modified)));
        columns
            .changed
            .put_number(zigzag(stamp.changed.wrapping_sub(last.changed)));
        last = *stamp;
        if let Content::Archived(archive, sha256) = content {
            // Archives are counted back from the next new one, which is 0.
            let count = numbers.len();
            let number = *numbers.entry(archive).or_insert(count);
            columns.archive_numbers.put_count(count - number);
            if number == count {
                columns.put_archive(archive, path);
            }
            columns.hashes.extend(sha256.0);
        }
    }
    let Columns {
        paths,
        kinds,
        sizes,
        modified,
        changed,
        archive_numbers,
        archives,
        hashes,
    } = columns;
    let mut block = Vec::new();
    for column in [
        paths,
        kinds,
        sizes,
        modified,
        changed,
        archive_numbers,
        archives,
        hashes,
    ] {
        block.put_counted(&column);
    }
    block
}

pub fn decode(block: &[u8], known: &mut KnownArchives) -> Result<Vec<Change<Arc<Path>, Entry>>> {
    let mut fields = Fields(block);
    let mut column = || fields.counted().map(Fields);
    let mut columns = Columns {
        paths: column()?,
        kinds: column()?,
        sizes: column()?,
        modified: column()?,
        changed: column()?,
        archive_numbers: column()?,
        archives: column()?,
        hashes: column()?,
    };
    let mut changes: Vec<Change<Arc<Path>, Entry>> = Vec::new();
    let mut archives: Vec<Arc<ArchiveRef>> = Vec::new();
    let mut stamp = Stamp::default();
    while !columns.paths.0.is_empty() {
        intact(changes.len() < BLOCK_CHANGES, "a block has too many paths")?;
        let last_path = changes.last().map_or(Path::new(""), |(path, _)| path);
        let path = read_path(&mut columns.paths, last_path)?;
        let kind = columns
            .kinds
            .choice(&[GONE, FOLDER, UNARCHIVED, ARCHIVED], "kind of path")?;
        if kind == GONE {
            changes.push((path, None));
            continue;
        }
        let mode = columns.kinds.number()? as u32 & if kind == FOLDER { 0o3777 } else { 0o777 };
        stamp = Stamp {
            bytes: columns.sizes.number()?,
            modified: read_time(&mut columns.modified, stamp.modified)?,
            changed: read_time(&mut columns.changed, stamp.changed)?,
        };
        let content = match kind {
            FOLDER => Content::Folder,
            UNARCHIVED => Content::Unarchived,
            _ => {
                let back = columns
                    .archive_numbers
                    .count(archives.len(), "an archive's number")?;
                let number = archives.len() - back;
                if back == 0 {
                    let archive = Arc::new(columns.read_archive(&path)?);
                    known.insert(archive.clone());
                    archives.extend(known.get(&archive).cloned());
                }
                Content::Archived(archives[number].clone(), read_digest(&mut columns.hashes)?)
            }
        };
        changes.push((
            path.clone(),
            Some(Entry {
                path,
                mode,
                stamp,
                content,
            }),
        ));
    }
    Ok(changes)
}

/// Returns the checksum of a whole tree, which does not depend on how its snapshot is stored.
pub fn tree_sha256<'a>(entries: impl Iterator<Item = &'a Entry>) -> Digest {
    let mut changes = entries.map(|entry| (&*entry.path, Some(entry))).peekable();
    let mut hasher = Sha256::new();
    while changes.peek().is_some() {
        hasher.update(encode(changes.by_ref().take(BLOCK_CHANGES)));
    }
    hasher.into()
}
