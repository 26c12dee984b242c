//! Entropy-codes one stretch of places in all of a tile's channels, with either coder.

use std::ops::Range;

use crate::engine::Engine;
use crate::entropy::bytes::{Fields, Put};
use crate::entropy::two_stream;
use crate::entropy::zscan::{self, Row, Search};
use crate::error::Result;
use crate::kernels::hgi::HgiJob;
use crate::options::{Coder, Effort};
use crate::simd::LANES;

/// In the order of their identifiers.
const CODERS: [Coder; 2] = [Coder::TwoStream, Coder::ZScan];
/// Below this many bytes the Z-scan coder's sixteen final states can outweigh what it gains.
const SMALL_STREAM: usize = 2048;

pub fn encode(engine: &Engine, job: &HgiJob, places: Range<usize>, coder: Coder, effort: Effort, out: &mut Vec<u8>) {
    let rows: Vec<Row> = (job.codes.iter().zip(&job.channels))
        .map(|(codes, channel)| Row { values: &codes[places.clone()], skip: &channel.skip[places.clone()] })
        .collect();
    let start = out.len();
    if coder != Coder::TwoStream {
        let search = match effort {
            Effort::Fast => Search::None,
            Effort::Default => Search::Stream,
            Effort::Max => Search::Channels,
        };
        out.push(1);
        zscan::encode(engine.isa(), &rows, search, out);
        if coder == Coder::ZScan || (effort != Effort::Max && out.len() - start >= SMALL_STREAM) {
            return;
        }
    }
    let mut other = vec![0];
    for block in engine.map(rows, |row| two_stream::encode(&unmasked(row))) {
        other.put_counted(&block);
    }
    if coder == Coder::TwoStream || other.len() < out.len() - start {
        out.splice(start.., other);
    }
}

/// Each row is where a channel's codes go, and its mask. Returns the bytes that each took.
pub fn decode(engine: &Engine, bytes: &[u8], mut rows: Vec<(&mut [i16], &[u8])>) -> Result<Vec<usize>> {
    let mut fields = Fields(bytes);
    if fields.choice(&CODERS, "entropy coder")? == Coder::ZScan {
        return zscan::decode(engine.isa(), fields.0, &mut rows);
    }
    let blocks = rows.into_iter().map(|row| Ok((fields.counted()?, row))).collect::<Result<Vec<_>>>()?;
    let decoded = engine.map(blocks, |(block, (codes, skip))| {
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

/// Lane after lane, which keeps neighbours together and so makes runs of zeros longer.
#[inline(always)]
fn for_each_in_scan(len: usize, mut visit: impl FnMut(usize)) {
    (0..LANES).for_each(|lane| (lane..len).step_by(LANES).for_each(&mut visit));
}

fn unmasked(row: Row) -> Vec<i16> {
    let (mut values, mut count) = (vec![0; row.values.len() + 1], 0);
    for_each_in_scan(row.values.len(), |place| {
        values[count] = row.values[place];
        count += usize::from(row.skip[place] == 0);
    });
    values.truncate(count);
    values
}
