//! Files of JSON lines that several runs append to, perhaps over a network.

use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::{Error, InFile, Result, Stream};
use crate::storage::{log, retrying};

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
        let lines = BufReader::new(Stream {
            input: log::open(path, *offset)?,
            position: *offset,
        });
        let outcome = parse_lines(lines, offset, &mut take);
        outcome.map_err(|error| error.downcast().unwrap_or_else(Error::Io))
    };
    retrying(read).in_file(path)
}

/// Appends each JSON object as one line.
pub fn append_lines(path: &Path, values: &[impl Serialize]) -> Result<()> {
    let mut lines = Vec::new();
    for value in values {
        let mut object = serde_json::to_vec(value)
            .map_err(io::Error::from)
            .in_output(path)?;
        // The checksum goes inside the closing brace.
        object.pop();
        lines.extend([&object, CHECKSUM_KEY, &checksum_of(&object), LINE_END].concat());
    }
    log::append(path, &lines)
}
