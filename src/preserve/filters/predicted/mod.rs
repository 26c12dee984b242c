//! A recipe for any Deflate stream, whatever wrote it.
//!
//! The stream is parsed into blocks, Huffman codes and tokens. A match finder predicts each token from
//! the plain bytes, and an arithmetic coder stores the *corrections*: where the stream does otherwise.
//! Anything can be stated outright, so a valid stream always has a recipe. The better the match finder
//! follows the encoder, the shorter that is.
//!
//! Every megabyte or so a *segment* starts afresh from the 32 KiB before it, so all cores can work on one
//! stream. A recipe has a record for each: its plain length and the length of its corrections as
//! `u32`, and the corrections. Two zeros end them.

mod choose;
mod matcher;
mod parse;
mod segment;
mod symbols;
mod tokens;
mod trees;
mod write;

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

pub use self::choose::Chooser;
use self::matcher::{Memo, Settings};
use self::parse::Parser;
use self::segment::SegmentText;
use self::symbols::{Segment, WINDOW_LEN};
use self::tokens::MISFIT;
use self::write::write_segment;
use crate::base::{Emit, Error, Fields, ReadAt, Result, intact};

const RECORD_LEN: u64 = 8;

/// A segment's plain bytes, read with those before it.
struct OwnedText {
    bytes: Vec<u8>,
    start: usize,
}

impl OwnedText {
    fn read(plain: &dyn ReadAt, offset: u64, len: usize) -> Result<Self> {
        intact(
            len <= Segment::MAX_LEN && offset + len as u64 <= plain.len(),
            MISFIT,
        )?;
        let start = offset.min(WINDOW_LEN as u64);
        let bytes = plain.read_range(offset - start, start + len as u64)?;
        Ok(Self {
            bytes,
            start: start as usize,
        })
    }

    fn text(&self) -> SegmentText<'_> {
        SegmentText {
            bytes: &self.bytes,
            start: self.start,
        }
    }

    /// Returns the stream's bytes for this text's segment.
    fn rebuild(&self, corrections: &[u8], memo: Memo) -> Result<Vec<u8>> {
        let segment = segment::decode(corrections, self.text(), memo)?;
        write_segment(&segment, &self.bytes[self.start..])
    }
}

/// Runs `work` on all threads. Each takes the next item from `produce` when it is free. After a few dozen
/// items, their results go to `consume` in order.
///
/// The caller is itself one of the pool's tasks, so this must never wait for a thread to come free.
fn in_waves<I, O: Send>(
    mut produce: impl FnMut() -> Result<Option<I>> + Send,
    work: impl Fn(I) -> Result<O> + Sync,
    mut consume: impl FnMut(O) -> Result<()>,
) -> Result<()> {
    const ITEMS_FOR_EACH_THREAD: usize = 16;
    // The items are numbered as they are taken, and end with the first failure.

    let mut has_failed = false;
    let items = std::iter::from_fn(|| {
        let item = if has_failed {
            None
        } else {
            produce().transpose()
        };
        has_failed |= matches!(item, Some(Err(_)));
        item
    });
    let items = Mutex::new(items.fuse().enumerate());
    let take_one = |_| {
        let (number, item) = items
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .next()?;
        Some((number, item.and_then(&work)))
    };
    loop {
        let turns = (0..ITEMS_FOR_EACH_THREAD * rayon::current_num_threads()).into_par_iter();
        let mut results = Vec::from_par_iter(turns.with_max_len(1).filter_map(take_one));
        if results.is_empty() {
            return Ok(());
        }
        results.sort_by_key(|(number, _)| *number);
        results
            .into_iter()
            .try_for_each(|(_, result)| consume(result?))?;
    }
}

/// A segment that waits to be predicted.
struct Parsed {
    segment: Segment,
    text: OwnedText,
    settings: Settings,
    /// The bytes of the stream that it must rebuild.
    packed: Range<u64>,
}

/// Emits the records for the bare stream at the start of `packed`, and returns that stream's length.
///
/// With `proves`, each record is decoded and written as a replay would, and compared with the stream. Only
/// the searches for matches, which take nearly all of the time, are not made a second time.
pub fn analyse(
    packed: &dyn ReadAt,
    plain: &dyn ReadAt,
    window_bits: u8,
    chooser: &mut Chooser,
    proves: bool,
    emit: Emit,
) -> Result<u64> {
    let mut parser = Parser::new(packed);
    let mut offset = 0;
    let parse = || {
        let Some((segment, packed)) = parser.next_segment()? else {
            return Ok(None);
        };
        let text = OwnedText::read(plain, offset, segment.plain_len)?;
        offset += segment.plain_len as u64;
        let settings = chooser.choose(&segment, text.text(), window_bits)?;
        Ok(Some(Parsed {
            segment,
            text,
            settings,
            packed,
        }))
    };
    let predict = |Parsed {
                       segment,
                       text,
                       settings,
                       packed: range,
                   }: Parsed| {
        let (corrections, memo) = segment::encode(&segment, text.text(), settings)?;
        let lens = [segment.plain_len as u32, corrections.len() as u32];
        drop(segment);
        if proves {
            let rebuilt = text.rebuild(&corrections, memo)?;
            intact(
                rebuilt == packed.read_up_to(range.start, range.end - range.start)?,
                MISFIT,
            )?;
        }
        Ok((
            [lens.map(u32::to_le_bytes).as_flattened(), &corrections].concat(),
            range.end,
        ))
    };
    let mut len = 0;
    in_waves(parse, predict, |(record, end)| {
        len = end;
        emit(&record)
    })?;
    emit(&[0; RECORD_LEN as usize]).map(|()| len)
}

/// Emits the bare stream. Returns the length of its records.
pub fn replay(plain: &dyn ReadAt, records: &dyn ReadAt, emit: Emit) -> Result<u64> {
    /// No token takes more than this many bytes of corrections for each of its plain bytes.
    const MAX_CORRECTIONS_LEN: u64 = 16 * Segment::MAX_LEN as u64;
    let mut in_plain = 0;
    let mut in_records = 0;
    let mut has_ended = false;
    let read = || {
        if has_ended {
            return Ok(None);
        }
        let record = records.read_up_to(in_records, RECORD_LEN)?;
        let mut fields = Fields(&record);
        let (plain_len, corrections_len) = (fields.u32()?, u64::from(fields.u32()?));
        in_records += RECORD_LEN;
        has_ended = corrections_len == 0;
        if has_ended {
            return Ok(None);
        }
        intact(corrections_len <= MAX_CORRECTIONS_LEN, MISFIT)?;
        let text = OwnedText::read(plain, in_plain, plain_len as usize)?;
        let corrections = records.read_up_to(in_records, corrections_len)?;
        in_plain += u64::from(plain_len);
        in_records += corrections_len;
        Ok::<_, Error>(Some((text, corrections)))
    };
    let rebuild = |(text, corrections): (OwnedText, Vec<u8>)| text.rebuild(&corrections, Memo::Off);
    in_waves(read, rebuild, |bytes| emit(&bytes))?;
    Ok(in_records)
}
