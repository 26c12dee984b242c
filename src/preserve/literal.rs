//! The bytes that no array holds, through Zstandard in blocks that stand alone.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::gaps::{Gaps, total};
use super::layout::Layout;
use crate::api::{Archive, Engine, LiteralLabel, Writer};
use crate::base::{AFFORDABLE_GAP, Error, PIECE_LEN, ReadAt, Result, WriteAt, damaged, intact};

/// The most literal bytes that go into the metadata, of which a large archive has two copies.
const MAX_LITERAL_IN_METADATA: u64 = 1 << 16;
/// Runs this near each other are read or written together.
const NEAR: u64 = 2 * AFFORDABLE_GAP;

/// Calls `visit` with each cluster of runs and the range that spans it.
fn for_each_cluster(
    runs: &[Range<u64>],
    mut visit: impl FnMut(Range<u64>, &[Range<u64>]) -> Result<()>,
) -> Result<()> {
    let mut rest = runs;
    while let Some(first) = rest.first() {
        let is_near = |pair: &[Range<u64>]| {
            pair[1].start - pair[0].end <= NEAR && pair[1].end - first.start <= PIECE_LEN as u64
        };
        let (cluster, later) =
            rest.split_at(1 + rest.windows(2).take_while(|pair| is_near(pair)).count());
        visit(first.start..cluster[cluster.len() - 1].end, cluster)?;
        rest = later;
    }
    Ok(())
}

fn within(run: &Range<u64>, span: &Range<u64>) -> Range<usize> {
    (run.start - span.start) as usize..(run.end - span.start) as usize
}

fn read_runs(space: &dyn ReadAt, runs: &[Range<u64>]) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(total(runs) as usize);
    for_each_cluster(runs, |span, cluster| {
        let spanned = space.read_range(span.start, span.end - span.start)?;
        for run in cluster {
            bytes.extend_from_slice(&spanned[within(run, &span)]);
        }
        Ok(())
    })?;
    Ok(bytes)
}

fn write_runs(space: &dyn WriteAt, runs: &[Range<u64>], mut bytes: &[u8]) -> Result<()> {
    intact(
        total(runs) == bytes.len() as u64,
        "its literal bytes do not fit its files",
    )?;
    for_each_cluster(runs, |span, cluster| {
        let mut next = |run: &Range<u64>| {
            bytes
                .split_off(..(run.end - run.start) as usize)
                .unwrap_or_default()
        };
        if let [only] = cluster {
            return space.write_at(only.start, next(only));
        }
        let mut spanned = space.read_range(span.start, span.end - span.start)?;
        for run in cluster {
            spanned[within(run, &span)].copy_from_slice(next(run));
        }
        space.write_at(span.start, &spanned)
    })
}

/// Returns how many blocks may be in hand. Each is in memory both plain and compressed, beside
/// Zstandard's tables.
fn in_flight(engine: &Engine) -> usize {
    (engine.memory() / (6 * LiteralLabel::MAX_LEN)).clamp(1, 2 * engine.threads())
}

/// Puts the literal bytes into the layout if they are few. Returns whether they are.
pub fn keep_with_metadata(layout: &mut Layout, space: &dyn ReadAt) -> Result<bool> {
    let mut gaps = Gaps::new(layout);
    let runs = gaps.take(MAX_LITERAL_IN_METADATA);
    if !gaps.take(1).is_empty() {
        return Ok(false);
    }
    layout.literal = read_runs(space, &runs)?;
    Ok(true)
}

/// Writes the literal bytes as sections. Stops, and returns false, if they outgrow `limit` bytes.
pub fn write_literal(
    engine: &Engine,
    layout: &Layout,
    space: &dyn ReadAt,
    writer: &mut Writer,
    limit: u64,
) -> Result<bool> {
    // The higher level costs little time on a few blocks, and most files have no more.
    const BLOCKS_AT_A_HIGH_LEVEL: u64 = 2;
    let mut gaps = Gaps::new(layout);
    let mut position = 0;
    let mut written = 0;
    let has_outgrown = AtomicBool::new(false);
    let next_block = || {
        let runs = gaps.take(if has_outgrown.load(Relaxed) {
            0
        } else {
            LiteralLabel::MAX_LEN as u64
        });
        let label = LiteralLabel {
            position,
            len: total(&runs) as usize,
        };
        position += label.len as u64;
        engine.expect(label.len / 2)?;
        Ok((label.len > 0).then_some((label, runs)))
    };
    let compress = |(label, runs): (LiteralLabel, Vec<Range<u64>>)| {
        let is_early = label.position < BLOCKS_AT_A_HIGH_LEVEL * LiteralLabel::MAX_LEN as u64;
        Ok((
            label,
            zstd::bulk::compress(&read_runs(space, &runs)?, if is_early { 9 } else { 3 })?,
        ))
    };
    engine.run_ordered(
        in_flight(engine),
        next_block,
        compress,
        |(label, compressed)| {
            written += compressed.len() as u64;
            has_outgrown.store(written > limit, Relaxed);
            writer.write_literal(label, compressed)?;
            engine.advance(label.len / 2)
        },
    )?;
    Ok(written <= limit)
}

fn decompress(label: LiteralLabel, read: impl Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    zstd::bulk::decompress(&read()?, label.len)
        .map_err(|_| damaged("a block of literal bytes does not decompress"))
}

/// Puts the literal bytes in their places. Returns the addresses of those that are lost, which is
/// an error unless `salvages`.
pub fn restore_literal(
    archive: &Archive,
    layout: &Layout,
    space: &dyn WriteAt,
    salvages: bool,
) -> Result<Vec<Range<u64>>> {
    let engine = archive.engine();
    let forgive = |error: Error| match error {
        Error::Damaged(_) if salvages => Ok(()),
        _ => Err(error),
    };
    let mut blocks = Vec::new();
    for section in archive.literal_sections() {
        match section {
            Ok(block) => blocks.push(block),
            Err(error) => forgive(error)?,
        }
    }
    let mut gaps = Gaps::new(layout);
    let mut position = layout.literal.len() as u64;
    write_runs(space, &gaps.take(position), &layout.literal)?;

    let mut blocks = blocks.into_iter().peekable();
    let next_block = || {
        // Bytes before the next block, or after the last, have no block left.
        let block = blocks.next_if(|(label, _)| label.position <= position);
        let until = blocks.peek().map_or(u64::MAX, |(label, _)| label.position);
        let runs = gaps.take(block.map_or(until.saturating_sub(position), |(label, _)| {
            label.len as u64
        }));
        intact(
            block.is_none_or(|(label, _)| label.position == position),
            "its literal bytes are out of order",
        )?;
        position += total(&runs);
        engine.expect(total(&runs) as usize / 2)?;
        Ok((block.is_some() || !runs.is_empty()).then_some((block, runs)))
    };
    let restore = |(block, runs): (Option<_>, Vec<Range<u64>>)| {
        let bytes = match block {
            Some((label, read)) => decompress(label, read),
            None => Err(damaged("some of its files' literal bytes are missing")),
        };
        match bytes {
            Ok(bytes) => write_runs(space, &runs, &bytes).map(|()| (runs, true)),
            Err(error) => forgive(error).map(|()| (runs, false)),
        }
    };
    let mut lost = Vec::new();
    engine.run_ordered(
        in_flight(engine),
        next_block,
        restore,
        |(runs, is_intact)| {
            if !is_intact {
                lost.extend(
                    runs.first()
                        .zip(runs.last())
                        .map(|(first, last)| first.start..last.end),
                );
            }
            engine.advance(total(&runs) as usize / 2)
        },
    )?;
    Ok(lost)
}
