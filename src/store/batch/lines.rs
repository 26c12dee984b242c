//! Files of JSON lines that several runs append to, perhaps over a network.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::{InFile, Result};

/// NFS says this when another computer has replaced a file. Opening it again mends it.
pub fn is_stale(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::StaleNetworkFileHandle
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

/// Reads the whole lines from `offset` on, and moves it past them. One that does not parse, as
/// after a crash, is passed over.
pub fn read_lines<T: DeserializeOwned>(
    path: &Path,
    offset: &mut u64,
    mut take: impl FnMut(T),
) -> Result<()> {
    let read = || {
        let mut lines = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file?),
        };
        lines.seek(SeekFrom::Start(*offset))?;
        let mut line = Vec::new();
        while lines.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
            *offset += line.len() as u64;
            serde_json::from_slice(&line).map(&mut take).ok();
            line.clear();
        }
        Ok(())
    };
    retrying(read).in_file(path)
}

/// Appends one line. It is not synced, since a lost line only makes the next run check a file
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
        file.write_all(&[start, &serde_json::to_vec(value)?, b"\n"].concat())
    };
    retrying(append).in_output(path)
}
