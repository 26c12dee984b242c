//! Entropy-codes one range of places in all of a tile's channels, with either coder.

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

/// Below this many bytes the Z-scan coder's sixteen final states can outweigh what it gains.
pub const SMALL_STREAM: usize = 2048;

/// Codes one stream. Unless the options name a coder, a small stream gets the better of the two.
pub fn encode(executor: &Executor, rows: Vec<Row>, options: &Options) -> Vec<u8> {
    let Options { coder, effort, .. } = *options;
    let mut scan = vec![StreamCoder::ZScan as u8];
    if coder != Coder::TwoStream {
        zscan::encode(executor.isa(), &rows, Tuning::at(effort), &mut scan);
        if coder == Coder::ZScan || (effort != Effort::Max && scan.len() >= SMALL_STREAM) {
            return scan;
        }
    }
    let mut other = vec![StreamCoder::TwoStream as u8];
    for block in executor.map(rows, |row| two_stream::encode(&unmasked(row))) {
        other.put_counted(&block);
    }
    if coder == Coder::TwoStream || other.len() < scan.len() {
        other
    } else {
        scan
    }
}

/// The stream taken apart, if it is the Z-scan coder's.
pub fn as_scan(bytes: &[u8], channels: usize) -> Result<Option<CodedStream<'_>>> {
    let mut fields = Fields(bytes);
    let is_scan = fields.choice(&StreamCoder::ALL, "entropy coder")? == StreamCoder::ZScan;
    is_scan
        .then(|| zscan::read_stream(fields.0, channels))
        .transpose()
}

/// Decodes a stream into `rows`, each of which is a channel's codes and its mask. Returns the bytes
/// that each channel took.
pub fn decode(
    executor: &Executor,
    bytes: &[u8],
    mut rows: Vec<(&mut [i16], &[u8])>,
) -> Result<Vec<usize>> {
    let mut fields = Fields(bytes);
    match fields.choice(&StreamCoder::ALL, "entropy coder")? {
        StreamCoder::ZScan => zscan::decode(executor.isa(), fields.0, &mut rows),
        StreamCoder::TwoStream => decode_two_streams(executor, fields, rows),
    }
}

fn decode_two_streams(
    executor: &Executor,
    mut fields: Fields,
    rows: Vec<(&mut [i16], &[u8])>,
) -> Result<Vec<usize>> {
    let blocks = rows
        .into_iter()
        .map(|row| Ok((fields.counted()?, row)))
        .collect::<Result<Vec<_>>>()?;
    let decoded = executor.map(blocks, |(block, (codes, skip))| {
        let mut values = vec![0; skip.iter().filter(|&&skip| skip == 0).count()];
        two_stream::decode(block, &mut values)?;
        let mut next = 0;
        for_each_in_scan(skip.len(), |place| {
            codes[place] = if skip[place] == 0 { values[next] } else { 0 };
            next += usize::from(skip[place] == 0);
        });
        Ok(block.len())
    });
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
