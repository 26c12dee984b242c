//! A file on a server, where a request costs as much as many kilobytes do.

use std::io;
use std::ops::Range;

use super::error::Result;
use super::positional::{ReadAt, cut_short};

/// Ranges that are no farther apart than this become one request.
const MAX_GAP: u64 = 16 << 10;
/// A request takes no further range once it is this long, so that several still run side by side.
const LONG_REQUEST: u64 = 4 << 20;
/// This much of each end is fetched at once. An archive's metadata and its index usually fit in it.
const END_LEN: u64 = 8 << 10;

/// A function that fetches the bytes of each range, side by side if it can.
pub trait Fetch: Fn(&[Range<u64>]) -> io::Result<Vec<Vec<u8>>> + Send + Sync + 'static {}

impl<F: Fn(&[Range<u64>]) -> io::Result<Vec<Vec<u8>>> + Send + Sync + 'static> Fetch for F {}

/// A reader that merges nearby ranges, and keeps both ends of the file.
pub struct RemoteFile<F> {
    len: u64,
    fetch: F,
    ends: Vec<Fetched>,
}

/// The answer to one request, with its offset.
type Fetched = (u64, Vec<u8>);

fn find<'a>(answers: &'a [Fetched], range: &Range<u64>) -> Option<&'a [u8]> {
    answers.iter().find_map(|(offset, bytes)| {
        bytes.get(range.start.checked_sub(*offset)? as usize..(range.end - offset) as usize)
    })
}

impl<F: Fetch> RemoteFile<F> {
    pub fn open(len: u64, fetch: F) -> Result<Self> {
        let mut file = Self {
            len,
            fetch,
            ends: Vec::new(),
        };
        file.ends = file.request(vec![0..len.min(END_LEN), len.saturating_sub(END_LEN)..len])?;
        Ok(file)
    }

    fn request(&self, mut ranges: Vec<Range<u64>>) -> Result<Vec<Fetched>> {
        ranges.retain(|range| !range.is_empty() && find(&self.ends, range).is_none());
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let joins = next.start <= last.end + MAX_GAP && last.end - last.start < LONG_REQUEST;
            if joins {
                last.end = last.end.max(next.end);
            }
            joins
        });
        if ranges.is_empty() {
            return Ok(Vec::new());
        }
        let answers = (self.fetch)(&ranges)?;
        let lens = answers.iter().map(|bytes| bytes.len() as u64);
        if !lens.eq(ranges.iter().map(|range| range.end - range.start)) {
            return Err(
                io::Error::other("its source gave other lengths than were asked for").into(),
            );
        }
        Ok(ranges
            .iter()
            .map(|range| range.start)
            .zip(answers)
            .collect())
    }
}

impl<F: Fetch> ReadAt for RemoteFile<F> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let range = offset..offset.saturating_add(buffer.len() as u64);
        buffer.copy_from_slice(&self.read_ranges(&[range])?[0]);
        Ok(())
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        if ranges.iter().any(|range| range.end > self.len) {
            return Err(cut_short());
        }
        let answers = self.request(ranges.to_vec())?;
        let bytes = |range: &Range<u64>| {
            find(&self.ends, range)
                .or_else(|| find(&answers, range))
                .unwrap_or_default()
                .to_vec()
        };
        Ok(ranges.iter().map(bytes).collect())
    }
}
