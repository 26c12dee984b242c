//! A folder's logs, checked against the copies that its snapshots have, and made again from them.

use std::collections::HashSet;
use std::path::PathBuf;

use super::lines::{LineCheck, check_line};
use super::names::{MANIFEST, OLD_FOLDERS};
use crate::base::{InFile, ReadAt, Result, SkipBadSectors, Slice};
use crate::storage::log;
use crate::store::snapshot::file::LogPart;
use crate::store::snapshot::history::History;

pub const LOGS: [&str; 2] = [MANIFEST, OLD_FOLDERS];

/// A file of lines that is only ever appended to.
pub struct Log<'a> {
    history: &'a History,
    pub path: PathBuf,
    /// What the latest snapshot says of it.
    pub recorded: LogPart,
}

impl<'a> Log<'a> {
    pub fn new(history: &'a History, name: &str) -> Self {
        let mut newest_first = history.settled().rev();
        let latest = newest_first.find_map(|snapshot| history.open(snapshot).ok());
        let mut parts = latest.into_iter().flat_map(|file| file.head.logs);
        let unrecorded = LogPart {
            name: name.into(),
            ..LogPart::default()
        };
        Self {
            history,
            path: history.folder.with_file_name(name),
            recorded: parts.find(|part| part.name == name).unwrap_or(unrecorded),
        }
    }

    /// A log that is missing is empty.
    fn open(&self) -> Result<Box<dyn ReadAt>> {
        Ok(Box::new(SkipBadSectors::new(log::open(&self.path, 0)?)))
    }

    fn starts_as_recorded(&self, log: &dyn ReadAt) -> Result<bool> {
        let LogPart { end, crc32, .. } = self.recorded;
        Ok(log.len() >= end && Slice::new(log, 0, end).crc32().in_file(&self.path)? == crc32)
    }

    /// Whether it still has all that it had when the latest snapshot was made.
    pub fn is_sound(&self) -> Result<bool> {
        Ok(self.recorded.end == 0 || self.starts_as_recorded(&*self.open()?)?)
    }

    /// Returns the whole lines that the next snapshot is to copy. If the log has been changed, those
    /// are all of them.
    pub fn next_part(&self) -> Result<LogPart> {
        let log = self.open()?;
        let mut part = self.recorded.clone();
        if !self.starts_as_recorded(&*log)? {
            (part.end, part.crc32) = (0, 0);
        }
        part.start = part.end;
        let mut hasher = crc32fast::Hasher::new_with_initial(part.crc32);
        let mut position = part.start;
        let gained = Slice::rest(&*log, part.start).stream_to(&mut |piece| {
            let whole = memchr::memrchr(b'\n', piece).map_or(0, |at| at + 1);
            if whole > 0 {
                hasher.update(&piece[..whole]);
                part.end = position + whole as u64;
                part.crc32 = hasher.clone().finalize();
            }
            hasher.update(&piece[whole..]);
            position += piece.len() as u64;
            Ok(())
        });
        gained.in_file(&self.path).map(|()| part)
    }

    /// Returns the log as it should be: the snapshots' copies, and then the lines that only the file has.
    pub fn rebuilt(&self) -> Result<Vec<u8>> {
        let present = self.open()?;
        let present = present.read_range(0, present.len()).in_file(&self.path)?;
        // The file itself stands in for any snapshot that is lost.
        let mut log = present.clone();
        for name in self.history.settled() {
            let Ok((copies, parts)) = self
                .history
                .open(name)
                .and_then(|mut file| Ok((file.read_logs()?, file.head.logs)))
            else {
                continue;
            };
            let own = parts
                .iter()
                .zip(copies)
                .filter(|(part, _)| part.name == self.recorded.name);
            for (part, copy) in own {
                let start = (part.start as usize).min(log.len());
                let end = (start + copy.len()).min(log.len());
                log.splice(start..end, copy);
            }
        }
        log.truncate(self.recorded.end as usize);
        log.extend(log.last().filter(|&&last| last != b'\n').map(|_| b'\n'));

        let is_end = |byte: &u8| *byte == b'\n';
        let known: HashSet<&[u8]> = log.split_inclusive(is_end).collect();
        let mut others = Vec::new();
        let mut offset = 0;
        for line in present
            .split_inclusive(is_end)
            .filter(|line| line.ends_with(b"\n"))
        {
            // Among the copied lines, one with no checksum that no copy has is a damaged one.
            let is_sound = match check_line(line) {
                LineCheck::Sound => true,
                LineCheck::Unchecked => offset >= self.recorded.end,
                LineCheck::Damaged => false,
            };
            if is_sound && !known.contains(line) {
                others.extend(line);
            }
            offset += line.len() as u64;
        }
        log.append(&mut others);
        Ok(log)
    }

    /// Makes the file again if it is not sound. Returns whether it did.
    pub fn mend(&self) -> Result<bool> {
        Ok(!self.is_sound()? && log::rewrite(&self.path, &|| self.stand_in())?)
    }

    /// Returns what to read in place of the file, if that is not sound.
    pub fn stand_in(&self) -> Result<Option<Vec<u8>>> {
        (!self.is_sound()?).then(|| self.rebuilt()).transpose()
    }
}

/// Mends a folder's logs, and returns the paths of those that needed it.
pub fn mend_logs(history: &History) -> Result<Vec<PathBuf>> {
    let mut mended = Vec::new();
    for log in LOGS.map(|name| Log::new(history, name)) {
        if log.mend()? {
            mended.push(log.path);
        }
    }
    Ok(mended)
}
