//! Entropy-codes one range of places in all of a tile's channels, with either coder.

use std::ops::Range;

use crate::base::{Coder, Effort, Fields, Options, Put, Result};
use crate::codec::entropy::two_stream;
use crate::codec::entropy::zscan::{self, Tuning};
use crate::compute::executor::Executor;
use crate::compute::kernels::zscan::context::Row;
use crate::compute::kernels::zscan::symbols::CodedStream;
use crate::compute::simd::LANES;

/// The coder of one stream, by its identifier in an archive.
#[derive(Clone, Copy, PartialEq)]
pub enum StreamCoder {
    TwoStream = 0,
    ZScan = 1,
}

impl StreamCoder {
    const ALL: [Self; 2] = [Self::TwoStream, Self::ZScan];
}

/// Below this many bytes for each cut, the Z-scan coder's sixteen final states can outweigh what it gains.
pub const SMALL_STREAM: usize = 2048;

pub fn total_len(parts: &[Vec<u8>]) -> usize {
    parts.iter().map(Vec::len).sum()
}

/// Codes one stream, and returns the bytes of each cut. Unless the options name a coder, a small stream gets the
/// better of the two.
pub fn encode(
    executor: &Executor,
    rows: Vec<Row>,
    cuts: &[Range<usize>],
    options: &Options,
) -> Vec<Vec<u8>> {
    let Options { coder, effort, .. } = *options;
    let mut scan = Vec::new();
    if coder != Coder::TwoStream {
        scan = zscan::encode(
            executor.isa(),
            &rows,
            Some(cuts),
            Tuning::at(effort),
            &[StreamCoder::ZScan as u8],
        );
        if coder == Coder::ZScan
            || (effort != Effort::Max && total_len(&scan) >= SMALL_STREAM * cuts.len())
        {
            return scan;
        }
    }
    let blocks = executor.map(rows, |row| two_stream::encode(&unmasked(row)));
    let mut other = vec![Vec::new(); cuts.len()];
    other[0].push(StreamCoder::TwoStream as u8);
    for (bytes, cut) in other.iter_mut().zip(cuts) {
        blocks[cut.clone()]
            .iter()
            .for_each(|block| bytes.put_counted(block));
    }
    if coder == Coder::TwoStream || total_len(&other) < total_len(&scan) {
        other
    } else {
        scan
    }
}

/// Takes the coder's identifier from the start of a stream's first cut.
fn take_coder(parts: &mut [&[u8]]) -> Result<StreamCoder> {
    let mut fields = Fields(parts[0]);
    let coder = fields.choice(&StreamCoder::ALL, "entropy coder")?;
    parts[0] = fields.0;
    Ok(coder)
}

/// Returns the stream taken apart, if it is the Z-scan coder's.
pub fn as_scan<'a>(
    mut parts: Vec<&'a [u8]>,
    cuts: &[Range<usize>],
    places: usize,
) -> Result<Option<CodedStream<'a>>> {
    let is_scan = take_coder(&mut parts)? == StreamCoder::ZScan;
    is_scan
        .then(|| zscan::read_stream(&parts, cuts, places))
        .transpose()
}

/// Decodes a stream's first cuts into `rows`, each of which is a channel's codes and its mask. Returns the bytes
/// that each channel took.
pub fn decode(
    executor: &Executor,
    mut parts: Vec<&[u8]>,
    cuts: &[Range<usize>],
    mut rows: Vec<(&mut [i16], &[u8])>,
) -> Result<Vec<usize>> {
    if take_coder(&mut parts)? == StreamCoder::ZScan {
        return zscan::decode(executor.isa(), &parts, cuts, &mut rows);
    }
    let mut blocks = Vec::new();
    for (bytes, cut) in parts.into_iter().zip(cuts) {
        let mut fields = Fields(bytes);
        for _ in cut.clone() {
            blocks.push(fields.counted()?);
        }
    }
    let decoded = executor.map(
        blocks.into_iter().zip(rows).collect(),
        |(block, (codes, skip))| {
            let mut values = vec![0; skip.iter().filter(|&&skip| skip == 0).count()];
            two_stream::decode(block, &mut values)?;
            let mut next = 0;
            for_each_in_scan(skip.len(), |place| {
                codes[place] = if skip[place] == 0 { values[next] } else { 0 };
                next += usize::from(skip[place] == 0);
            });
            Ok(block.len())
        },
    );
    decoded.into_iter().collect()
}

/// Visits the places lane after lane. That keeps neighbours together, and so makes runs of zeros
/// longer.
#[inline(always)]
fn for_each_in_scan(len: usize, mut visit: impl FnMut(usize)) {
    (0..LANES).for_each(|lane| (lane..len).step_by(LANES).for_each(&mut visit));
}

fn unmasked(row: Row) -> Vec<i16> {
    let mut values = vec![0; row.values.len() + 1];
    let mut count = 0;
    for_each_in_scan(row.values.len(), |place| {
        values[count] = row.values[place];
        count += usize::from(row.skip[place] == 0);
    });
    values.truncate(count);
    values
}
