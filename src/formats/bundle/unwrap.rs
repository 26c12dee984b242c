//! Unwraps a bundle level by level, down to the files that are no bundles.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::containers::{BundleEntry, Container, MAX_ENTRIES, Storage, tar_entries, zip_entries};
use crate::api::Engine;
use crate::base::{Error, ReadAt, Result, Slice, intact, invalid};
use crate::disk::{extension_of, path_of};
use crate::formats::locate::gzip;
use crate::formats::locate::scanner::Scanner;
use crate::preserve::{Inflater, Unwrapped};

/// The most containers around a file. A tar.gz is two.
const MAX_DEPTH: usize = 6;
/// A bundle may inflate to this many times its size, and [`FREE_LEN`] more. That bounds the temporary disk.
const MAX_GROWTH: u64 = 32;
const FREE_LEN: u64 = 64 << 20;

/// A file in a bundle.
#[derive(Clone)]
pub struct InnerFile {
    /// A relative path of names only, through any bundles that it is in. It is never used on a disk.
    pub path: PathBuf,
    pub addresses: Range<u64>,
}

/// All that has been found in a bundle.
pub struct Contents {
    pub unwrapped: Unwrapped,
    pub files: Vec<InnerFile>,
    /// The files that stay as they are stored, each with the reason. The bundle's own path is empty.
    pub obstacles: Vec<(PathBuf, String)>,
}

/// A file that may itself be a bundle.
struct Found {
    file: InnerFile,
    /// The folder that its own entries would be in.
    folder: PathBuf,
    /// It is an entry that is not named as a gzip file. If it is one, that is its own format's doing, as for
    /// a chunk of a Zarr store.
    keeps_gzip: bool,
}

/// The state of unwrapping one level.
struct Level<'a> {
    inflater: Inflater<'a>,
    /// What the levels before it have.
    space: &'a dyn ReadAt,
    /// The address beyond which nothing may be inflated.
    max_address: u64,
    found: Vec<Found>,
    obstacles: Vec<(PathBuf, String)>,
}

/// Drops whatever could lead out of a folder from an entry's name.
fn safe_path(name: &[u8]) -> PathBuf {
    let names = name.split(|byte| b"/\\\0".contains(byte));
    names
        .filter(|name| !matches!(*name, b"" | b"." | b".."))
        .map(path_of)
        .collect()
}

/// Returns the name of the one file in a gzip file.
fn unzipped_name(path: &Path) -> PathBuf {
    match extension_of(path).as_str() {
        "gz" | "gzip" => path.with_extension(""),
        "tgz" => path.with_extension("tar"),
        _ => path.to_owned(),
    }
}

fn too_large<T>() -> Result<T> {
    invalid(format!(
        "it inflates to more than {MAX_GROWTH} times the size of the bundle"
    ))
}

impl Level<'_> {
    fn room(&self) -> u64 {
        self.max_address
            .saturating_sub(self.inflater.next_address())
    }

    /// Runs a step, and takes it back if the file is at fault. That is then an obstacle.
    fn attempt(&mut self, path: &Path, step: impl FnOnce(&mut Self) -> Result<()>) -> Result<bool> {
        let mark = self.inflater.mark();
        let (found, start) = (self.found.len(), self.inflater.next_address());
        let why = match step(self) {
            Ok(()) => return Ok(true),
            Err(Error::Damaged(why)) => why,
            Err(error) if error.is_of_content() => error.cause().to_string(),
            Err(error) => return Err(error),
        };
        // Wasted work counts too, so that many bad entries cannot each take the whole allowance.
        self.max_address = self
            .max_address
            .saturating_sub(self.inflater.next_address() - start);
        self.inflater.take_back(mark);
        self.found.truncate(found);
        self.obstacles.push((path.to_owned(), why));
        Ok(false)
    }

    /// The plain bytes of its members follow on from each other.
    fn unwrap_gzip(&mut self, Found { file, folder, .. }: &Found) -> Result<()> {
        let Range { start, end } = file.addresses;
        let bytes = Slice::new(self.space, start, end - start);
        let first = self.inflater.next_address();
        let mut scanner = Scanner::new(&bytes, 0, false);
        while bytes.read_up_to(scanner.at, 3)? == gzip::SIGNATURE {
            gzip::skip_header(&mut scanner)?;
            intact(
                scanner.at < bytes.len() && self.inflater.mark().0 < MAX_STREAMS,
                "it is cut short, or has too many members",
            )?;
            let inflated = match self.inflater.inflate(start + scanner.at, end, self.room()) {
                Err(error) if error.is_invalid() => return too_large(),
                inflated => inflated?,
            };
            scanner.skip(inflated.packed_len);
            intact(
                scanner.number(4)? == u64::from(inflated.crc32),
                "it fails its own checksum",
            )?;
            scanner.skip(4);
        }
        let file = InnerFile {
            path: unzipped_name(&file.path),
            addresses: first..self.inflater.next_address(),
        };
        self.found.push(Found {
            file,
            folder: folder.clone(),
            keeps_gzip: false,
        });
        Ok(())
    }

    /// `start` is the address of its container.
    fn unwrap_entry(&mut self, entry: &BundleEntry, path: &Path, start: u64) -> Result<()> {
        let stored = start + entry.bytes.start..start + entry.bytes.end;
        let addresses = match entry.storage {
            Storage::Plain => stored,
            Storage::Opaque(why) => return invalid(why),
            Storage::Deflated(len, _) if len > self.room() => return too_large(),
            Storage::Deflated(len, crc32) => {
                let inflated = self.inflater.inflate(stored.start, stored.end, len)?;
                intact(
                    (inflated.len, inflated.crc32) == (len, crc32),
                    "it fails its own checksum",
                )?;
                inflated.address..inflated.address + len
            }
        };
        self.found.push(Found {
            file: InnerFile {
                path: path.to_owned(),
                addresses,
            },
            folder: path.to_owned(),
            keeps_gzip: unzipped_name(path) == path,
        });
        Ok(())
    }

    fn unwrap(&mut self, container: Container, found: &Found, room_for_files: usize) -> Result<()> {
        let Range { start, end } = found.file.addresses;
        let bytes = Slice::new(self.space, start, end - start);
        let entries = match container {
            Container::Gzip => return self.unwrap_gzip(found),
            Container::Zip => zip_entries(&bytes)?,
            Container::Tar => tar_entries(&bytes)?,
        };
        if self.found.len() + self.obstacles.len() + entries.len() > room_for_files {
            return invalid(format!("it has more than {MAX_ENTRIES} entries"));
        }
        for entry in &entries {
            let path = &found.folder.join(safe_path(&entry.name));
            self.attempt(path, |level| level.unwrap_entry(entry, path, start))?;
        }
        Ok(())
    }
}

/// The most Deflate streams in a bundle. BGZF has one for each 64 KiB.
const MAX_STREAMS: usize = 1 << 20;

/// Unwraps the bundle that has the first `len` of some `members`' bytes, and is called `name`.
pub fn unwrap(
    engine: &Engine,
    members: Unwrapped,
    len: u64,
    name: &Path,
    scratch: &Path,
) -> Result<Contents> {
    let mut max_address = members.space().len() + len.saturating_mul(MAX_GROWTH) + FREE_LEN;
    let mut contents = Contents {
        unwrapped: members,
        files: Vec::new(),
        obstacles: Vec::new(),
    };
    let mut waiting = vec![Found {
        file: InnerFile {
            path: name.to_owned(),
            addresses: 0..len,
        },
        folder: PathBuf::new(),
        keeps_gzip: false,
    }];
    for depth in 0..=MAX_DEPTH {
        let space = &*contents.unwrapped.space();
        let inflater = Inflater::new(engine, contents.unwrapped.clone(), scratch);
        let mut level = Level {
            inflater,
            space,
            max_address,
            found: Vec::new(),
            obstacles: Vec::new(),
        };
        let room_for_files = MAX_ENTRIES
            .saturating_sub(contents.files.len() + contents.obstacles.len() + waiting.len() - 1);
        for found in waiting {
            engine.advance(0)?;
            let Range { start, end } = found.file.addresses;
            let is_unwrapped = match Container::of(&Slice::new(space, start, end - start))? {
                Some(Container::Gzip) if found.keeps_gzip => false,
                Some(container) => level.attempt(&found.folder, |level| match depth {
                    MAX_DEPTH => invalid(format!("it lies inside {MAX_DEPTH} other containers")),
                    _ => level.unwrap(container, &found, room_for_files),
                })?,
                None => false,
            };
            contents
                .files
                .extend((!is_unwrapped && depth > 0).then_some(found.file));
        }
        contents.obstacles.append(&mut level.obstacles);
        contents.unwrapped = level.inflater.finish();
        (waiting, max_address) = (level.found, level.max_address);
        if waiting.is_empty() {
            break;
        }
    }
    // Of two files with one name, the later is the one that unpacking leaves.
    contents
        .files
        .retain(|file| file.path.file_name().is_some());
    contents.files.reverse();
    contents
        .files
        .sort_by(|first, second| first.path.cmp(&second.path));
    contents
        .files
        .dedup_by(|later, earlier| later.path == earlier.path);
    Ok(contents)
}
