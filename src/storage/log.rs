//! A file of lines that many runs append to.
//!
//! On a disk they take a lock. A bucket has neither locks nor appending, so there each addition is an object
//! of its own: a *segment*, named after its offset in the log. It is written only if that name is free, so
//! all runs agree on the order. The log is then the file, and the segments that follow on from its end.
//!
//! Now and then the segments are *merged* into the file, and removed. A folder that was copied from a bucket
//! may have some, so they are read on a disk too.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::interface::{FileInfo, Replaces, check_stop, is_conflict, is_not_found};
use super::local::retrying;
use super::lookup::at;
use super::requests::side_by_side;
use super::url::is_url;
use crate::base::{InFile, ReadAt, Result, cut_short};

pub const SEGMENT_FOLDER: &str = ".hsc-log";
/// The run that writes a segment of this number merges them, so that one page lists them all.
const MAX_SEGMENTS: usize = 900;

fn segment_path(log: &Path, offset: u64) -> PathBuf {
    let name = log.file_name().unwrap_or_default().display();
    log.with_file_name(SEGMENT_FOLDER)
        .join(format!("{offset:020}.{name}"))
}

#[derive(Clone)]
struct Segment {
    path: PathBuf,
    start: u64,
    end: u64,
}

/// Lists a log's segments in order.
fn list_segments(log: &Path) -> Result<Vec<Segment>> {
    let parse = |(path, info): (PathBuf, FileInfo)| {
        let start: u64 = path
            .file_name()?
            .to_str()?
            .split_once('.')?
            .0
            .parse()
            .ok()?;
        let end = start.checked_add(info.len)?;
        (path == segment_path(log, start)).then_some(Segment { path, start, end })
    };
    let files = at(&log.with_file_name(SEGMENT_FOLDER)).files_in()?;
    let mut segments = Vec::from_iter(files.into_iter().filter_map(parse));
    segments.sort_by_key(|segment| segment.start);
    Ok(segments)
}

/// Returns the segments that follow on from a file of `len` bytes, and the offset at which they end.
fn following(segments: &[Segment], len: u64) -> (Vec<Segment>, u64) {
    let mut chain = Vec::new();
    let mut end = len;
    for segment in segments {
        if segment.start == end {
            end = segment.end;
            chain.push(segment.clone());
        }
    }
    (chain, end)
}

fn read_segments(segments: &[Segment]) -> Result<Vec<u8>> {
    let read = |segment: &Segment| {
        let input = at(&segment.path).open()?;
        input.read_range(0, input.len())
    };
    Ok(side_by_side(segments, read)?.concat())
}

/// Removes the segments that a file of `len` bytes has taken in. One that stays does no harm.
fn remove_merged(log: &Path, segments: &[Segment], len: u64) {
    let merged = segments.iter().filter(|segment| segment.start < len);
    let paths = Vec::from_iter(merged.map(|segment| segment.path.clone()));
    at(&log.with_file_name(SEGMENT_FOLDER)).remove(&paths).ok();
}

fn len_of(file: &Option<FileInfo>) -> u64 {
    file.as_ref().map_or(0, |file| file.len)
}

/// The bytes of a log: those of its file, and its last ones in memory.
struct LogBytes {
    file: Box<dyn ReadAt>,
    tail_start: u64,
    tail: Vec<u8>,
}

impl ReadAt for LogBytes {
    fn len(&self) -> u64 {
        self.tail_start + self.tail.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.len() {
            return Err(cut_short());
        }
        let in_file = self
            .tail_start
            .saturating_sub(offset)
            .min(buffer.len() as u64);
        let (first, second) = buffer.split_at_mut(in_file as usize);
        if !first.is_empty() {
            self.file.read_at(offset, first)?;
        }
        self.tail
            .read_at(offset.saturating_sub(self.tail_start), second)
    }
}

/// Opens a log's file alone, for its bytes from `start` on. One that is missing is empty.
fn open_file(log: &Path, start: u64) -> Result<LogBytes> {
    let in_memory = |tail_start: u64, tail: Vec<u8>| LogBytes {
        file: Box::new(Vec::new()),
        tail_start,
        tail,
    };
    if is_url(log) {
        match len_of(&at(log).stat()?) {
            len if len <= start => return Ok(in_memory(len, Vec::new())),
            len if start > 0 => return Ok(in_memory(start, at(log).read_range(start..len)?)),
            _ => {}
        }
    }
    match at(log).open() {
        Err(error) if is_not_found(&error) => Ok(in_memory(0, Vec::new())),
        opened => opened.map(|file| LogBytes {
            tail_start: file.len(),
            file,
            tail: Vec::new(),
        }),
    }
}

/// Opens a log as it is now. Only its bytes from `start` on may be read.
pub fn open(log: &Path, start: u64) -> Result<Box<dyn ReadAt>> {
    loop {
        // A merge writes the file before it removes the segments, so in this order none is missed.
        let segments = list_segments(log)?;
        let mut bytes = open_file(log, start)?;
        let file_len = bytes.len();
        let (mut chain, end) = following(&segments, file_len);
        chain.retain(|segment| segment.end > start);
        if start >= file_len {
            bytes.tail_start = chain.first().map_or(end, |first| first.start);
        }
        let added = read_segments(&chain);
        let was_merged = !chain.is_empty() && len_of(&at(log).stat()?) > file_len;
        if !was_merged {
            bytes.tail.extend(added?);
            return Ok(Box::new(bytes));
        }
    }
}

/// Opens a log on a disk, and takes the lock. Appending is not atomic on NFS.
fn lock(log: &Path, appends: bool) -> Result<File> {
    let mut options = File::options();
    options.create(true).read(true).write(true).append(appends);
    let file = options.open(log).in_output(log)?;
    file.lock().in_output(log).map(|()| file)
}

/// Returns what must come between a log's last byte and a new line. A crash may have cut the last line short.
fn line_break_after(last: Option<&u8>) -> &'static [u8] {
    match last {
        None | Some(b'\n') => b"",
        Some(_) => b"\n",
    }
}

/// It is not synced, since a lost line only makes the next run check a file again.
fn append_on_disk(log: &Path, lines: &[u8]) -> Result<()> {
    let mut file = lock(log, true)?;
    let len = file.metadata()?.len();
    let segments = list_segments(log)?;
    let (chain, end) = following(&segments, len);
    let mut bytes = read_segments(&chain)?;
    let mut last = [b'\n'];
    file.read_at(&mut last, len.saturating_sub(1))?;
    bytes.extend(line_break_after(bytes.last().or(last.first())));
    bytes.extend(lines);
    file.write_all(&bytes)?;
    if !segments.is_empty() {
        file.sync_all()?;
        remove_merged(log, &segments, end);
    }
    Ok(())
}

/// Tries to write the next segment. Returns whether the lines are now in the log.
fn try_to_append(log: &Path, lines: &[u8]) -> Result<bool> {
    let segments = list_segments(log)?;
    let file_len = len_of(&at(log).stat()?);
    let (chain, end) = following(&segments, file_len);
    let last = match chain.is_empty() && end > 0 {
        true => at(log).read_range(end - 1..end)?,
        false => Vec::new(),
    };
    let bytes = [line_break_after(last.first()), lines].concat();
    let segment = segment_path(log, end);
    match at(&segment).write(&bytes, Replaces::Nothing) {
        Err(error) if is_conflict(&error) => return Ok(false),
        written => written?,
    }
    // The name may have been free because another run's segment was merged and removed meanwhile.
    let merged_len = len_of(&at(log).stat()?);
    if merged_len > end {
        at(&log.with_file_name(SEGMENT_FOLDER))
            .remove(&[segment])
            .ok();
        return Ok(at(log).read_range(end..merged_len.min(end + ReadAt::len(&bytes)))? == bytes);
    }
    if (chain.len() + 1).is_multiple_of(MAX_SEGMENTS) {
        merge(log).ok();
    }
    Ok(true)
}

/// Appends whole lines, which stay together.
pub fn append(log: &Path, lines: &[u8]) -> Result<()> {
    if !is_url(log) {
        return retrying(|| append_on_disk(log, lines).in_output(log));
    }
    // Each failure is another run's success, so this ends. Random pauses keep the runs apart.
    let mut longest_pause = 20;
    while !try_to_append(log, lines)? {
        check_stop()?;
        std::thread::sleep(Duration::from_millis(fastrand::u64(..longest_pause)));
        longest_pause = (2 * longest_pause).min(5000);
    }
    Ok(())
}

/// Merges the segments into the file, where scripts find their lines.
pub fn merge(log: &Path) -> Result<()> {
    let segments = list_segments(log)?;
    if segments.is_empty() {
        return Ok(());
    }
    if !is_url(log) {
        return append(log, b"");
    }
    let seen = at(log).stat()?;
    let bytes = open(log, 0)?;
    if bytes.len() > len_of(&seen) {
        match at(log).write(&*bytes, Replaces::AsSeen(seen.as_ref())) {
            // Another run has just merged them.
            Err(error) if is_conflict(&error) => return Ok(()),
            written => written?,
        }
    }
    remove_merged(log, &segments, bytes.len());
    Ok(())
}

/// Replaces a damaged log with what `mended` gives, unless that is nothing. Returns whether it did.
pub fn rewrite(log: &Path, mended: &dyn Fn() -> Result<Option<Vec<u8>>>) -> Result<bool> {
    let locked = (!is_url(log)).then(|| lock(log, false)).transpose()?;
    let segments = list_segments(log)?;
    let seen = at(log).stat()?;
    let Some(bytes) = mended()? else {
        return Ok(false);
    };
    let len = ReadAt::len(&bytes);
    match locked {
        // It is written in place, since other runs wait for this file's lock.
        Some(file) => file
            .write_all_at(&bytes, 0)
            .and_then(|()| file.set_len(len))
            .and_then(|()| file.sync_all())
            .in_output(log)?,
        None => match at(log).write(&bytes, Replaces::AsSeen(seen.as_ref())) {
            Err(error) if is_conflict(&error) => return rewrite(log, mended),
            written => written?,
        },
    }
    let (_, old_end) = following(&segments, len_of(&seen));
    remove_merged(log, &segments, len.max(old_end));
    Ok(true)
}
