//! Files of JSON lines that several runs append to, perhaps over a network.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::{Error, InFile, Result};

/// NFS says this when another computer has replaced a file. Opening it again mends it.
pub fn is_stale(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::StaleNetworkFileHandle
}

pub fn has_stale_handle(error: &Error) -> bool {
    matches!(error.cause(), Error::Io(cause) | Error::Write(cause) if is_stale(cause))
}

pub fn retrying<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for pause in [10, 100, 1000] {
        match attempt() {
            Err(error) if is_stale(&error) => std::thread::sleep(Duration::from_millis(pause)),
            outcome => return outcome,
        }
    }
    attempt()
}

/// What a line's own checksum says of it.
#[derive(Clone, Copy, PartialEq)]
pub enum LineCheck {
    Sound,
    Damaged,
    /// Releases up to 1.1.0 wrote no checksums.
    Unchecked,
}

/// A line ends with this key, eight hexadecimal digits and [`LINE_END`]. They are the CRC-32 of all
/// before the key.
const CHECKSUM_KEY: &[u8] = br#","crc32":""#;
const LINE_END: &[u8] = b"\"}\n";

fn checksum_of(start: &[u8]) -> Vec<u8> {
    format!("{:08x}", crc32fast::hash(start)).into_bytes()
}

pub fn check_line(line: &[u8]) -> LineCheck {
    let Some(at) = line
        .len()
        .checked_sub(CHECKSUM_KEY.len() + 8 + LINE_END.len())
    else {
        return LineCheck::Unchecked;
    };
    let (start, end) = line.split_at(at);
    match end.strip_prefix(CHECKSUM_KEY) {
        None => LineCheck::Unchecked,
        Some(digits) if digits.starts_with(&checksum_of(start)) => LineCheck::Sound,
        Some(_) => LineCheck::Damaged,
    }
}

/// A line's place in its file, and whether it has a checksum.
#[derive(Clone, Copy, Debug, Default)]
pub struct LineInfo {
    pub offset: u64,
    pub is_checked: bool,
}

/// Reads whole lines, and moves `offset` past them. One that is damaged or does not parse, as after a
/// crash, is passed over.
pub fn parse_lines<T: DeserializeOwned>(
    mut lines: impl BufRead,
    offset: &mut u64,
    mut take: impl FnMut(T, LineInfo),
) -> io::Result<()> {
    let mut line = Vec::new();
    while lines.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
        let check = check_line(&line);
        if let Some(value) = serde_json::from_slice(&line)
            .ok()
            .filter(|_| check != LineCheck::Damaged)
        {
            let is_checked = check == LineCheck::Sound;
            take(
                value,
                LineInfo {
                    offset: *offset,
                    is_checked,
                },
            );
        }
        *offset += line.len() as u64;
        line.clear();
    }
    Ok(())
}

/// Like [`parse_lines`], for a file from `offset` on. A missing file has no lines.
pub fn read_lines<T: DeserializeOwned>(
    path: &Path,
    offset: &mut u64,
    mut take: impl FnMut(T, LineInfo),
) -> Result<()> {
    let read = || {
        let mut lines = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file?),
        };
        lines.seek(SeekFrom::Start(*offset))?;
        parse_lines(lines, offset, &mut take)
    };
    retrying(read).in_file(path)
}

/// Appends a JSON object as one line. It is not synced, since a lost line only makes the next run check a file
/// again.
pub fn append_line(path: &Path, value: &impl Serialize) -> Result<()> {
    let append = || {
        let mut file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .open(path)?;
        // Appending is not atomic on NFS.
        file.lock()?;
        let mut last = [b'\n'];
        file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
        let start: &[u8] = if last == [b'\n'] { b"" } else { b"\n" };
        let mut object = serde_json::to_vec(value)?;
        // The checksum goes inside the closing brace.
        object.pop();
        file.write_all(
            &[
                start,
                &object,
                CHECKSUM_KEY,
                &checksum_of(&object),
                LINE_END,
            ]
            .concat(),
        )
    };
    retrying(append).in_output(path)
}
