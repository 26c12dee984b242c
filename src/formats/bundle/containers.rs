//! Tells the kinds of bundle apart, and lists the entries of a zip or a tar file.

use std::io::{self, BufReader};
use std::ops::Range;

use zip::{CompressionMethod, ZipArchive};

use crate::base::{Error, ReadAt, Result, Stream, invalid};
use crate::formats::locate::gzip;

/// The most files in a bundle, with those of the bundles inside it.
pub const MAX_ENTRIES: usize = 100_000;
const MAX_NAME_LEN: usize = 4096;

/// The kinds of bundle.
#[derive(Clone, Copy, PartialEq)]
pub enum Container {
    Zip,
    Tar,
    Gzip,
}

/// The way in which an entry's bytes are stored.
pub enum Storage {
    Plain,
    /// With the length and the CRC-32 that the bundle states for the plain bytes.
    Deflated(u64, u32),
    /// They cannot be had, for this reason.
    Opaque(&'static str),
}

/// A regular file in a zip or a tar file.
pub struct BundleEntry {
    pub name: Vec<u8>,
    /// Its stored bytes in the container.
    pub bytes: Range<u64>,
    pub storage: Storage,
}

impl Container {
    pub fn of(file: &dyn ReadAt) -> Result<Option<Self>> {
        let start = file.read_up_to(0, 512)?;
        // The oldest tar files have no signature, but every header has a checksum.
        let is_tar = || {
            let stated = tar::Header::from_byte_slice(&start);
            let mut own = stated.clone();
            own.set_cksum();
            stated
                .cksum()
                .is_ok_and(|stated| own.cksum().is_ok_and(|own| own == stated))
        };
        Ok(match start[..] {
            _ if start.len() == 512 && is_tar() => Some(Self::Tar),
            [b'P', b'K', 3, 4, ..] => Some(Self::Zip),
            _ => start.starts_with(&gzip::SIGNATURE).then_some(Self::Gzip),
        })
    }
}

/// Tells a failure to read the bundle from a fault in it.
fn of_library(error: io::Error) -> Error {
    error
        .downcast::<Error>()
        .unwrap_or_else(|error| Error::Invalid(error.to_string()))
}

/// Checks entries as they are listed, so that no more of a hostile file is read than need be.
fn checked(
    len: u64,
    entries: impl Iterator<Item = Result<Option<BundleEntry>>>,
) -> Result<Vec<BundleEntry>> {
    let mut all = Vec::new();
    for (number, entry) in entries.enumerate() {
        if number >= MAX_ENTRIES {
            return invalid(format!("it has more than {MAX_ENTRIES} entries"));
        }
        match entry? {
            Some(entry) if entry.bytes.end > len => return invalid("it is cut short"),
            Some(entry) if entry.name.len() > MAX_NAME_LEN => {
                return invalid("a name in it is too long");
            }
            entry => all.extend(entry),
        }
    }
    all.sort_by_key(|entry| entry.bytes.start);
    if all
        .windows(2)
        .any(|pair| pair[0].bytes.end > pair[1].bytes.start)
    {
        return invalid("its entries overlap");
    }
    Ok(all)
}

/// Reads the central directory, which has the sizes that a streamed file's own headers lack.
pub fn zip_entries(file: &dyn ReadAt) -> Result<Vec<BundleEntry>> {
    let of_zip = |error: zip::result::ZipError| match error {
        zip::result::ZipError::Io(error) => of_library(error),
        other => Error::Invalid(other.to_string()),
    };
    let mut archive = ZipArchive::new(BufReader::new(Stream {
        input: file,
        position: 0,
    }))
    .map_err(of_zip)?;
    let count = archive.len();
    let entry = |index: usize| -> Result<Option<BundleEntry>> {
        let entry = archive.by_index_raw(index).map_err(of_zip)?;
        let storage = match entry.compression() {
            _ if entry.encrypted() => Storage::Opaque("it is encrypted"),
            CompressionMethod::STORE => Storage::Plain,
            CompressionMethod::DEFLATE => Storage::Deflated(entry.size(), entry.crc32()),
            _ => Storage::Opaque("its compression is not Deflate"),
        };
        Ok(entry
            .data_start()
            .filter(|_| entry.is_file())
            .map(|start| BundleEntry {
                name: entry.name_raw().to_vec(),
                bytes: start..start.saturating_add(entry.compressed_size()),
                storage,
            }))
    };
    checked(file.len(), (0..count).map(entry))
}

/// A reader that gives up after a number of bytes. The tar library reads an entry's long name or extended
/// header whole, however long it claims to be.
struct Rationed<R>(R, u64);

impl<R: io::Read> io::Read for Rationed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(buffer)?;
        self.1 = self
            .1
            .checked_sub(len as u64)
            .ok_or_else(|| io::Error::other("its headers are too long"))?;
        Ok(len)
    }
}

impl<R: io::Seek> io::Seek for Rationed<R> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

pub fn tar_entries(file: &dyn ReadAt) -> Result<Vec<BundleEntry>> {
    const MAX_HEADERS_LEN: u64 = 2048 * MAX_ENTRIES as u64;
    let mut archive = tar::Archive::new(Rationed(
        Stream {
            input: file,
            position: 0,
        },
        MAX_HEADERS_LEN,
    ));
    let entries = archive
        .entries_with_seek()
        .map_err(of_library)?
        .map(|entry| {
            let entry = entry.map_err(of_library)?;
            let kind = entry.header().entry_type();
            let start = entry.raw_file_position();
            let (len, storage) = match kind.is_gnu_sparse() {
                true => (0, Storage::Opaque("it is a sparse entry")),
                false => (entry.size(), Storage::Plain),
            };
            Ok(
                (kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse()).then(|| {
                    BundleEntry {
                        name: entry.path_bytes().into_owned(),
                        bytes: start..start.saturating_add(len),
                        storage,
                    }
                }),
            )
        });
    checked(file.len(), entries)
}
