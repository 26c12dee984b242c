//! A tile's levels as streams, on the CPU.
//!
//! The first components are *planar*: they go to the bit-plane coder, which adapts to anything.
//! The others are *scanned*: they go to the Z-scan coder, which is ten times as fast.

use crate::base::dct_layout::DctLayout;
use crate::base::{Fields, Planes, Put, Result, intact};
use crate::codec::entropy::binary::{Decoder, Encoder};
use crate::codec::entropy::bit_planes::BitPlanes;
use crate::codec::entropy::zscan::{self, Tuning};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::gather::gather;
use crate::compute::kernels::partition::uncut;
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::kernels::zscan::context::Row;
use crate::compute::simd::{Isa, vectorized};

/// Streams of bit planes are coded in parallel, and each has to learn its contexts anew.
const COMPONENTS_PER_STREAM: usize = 64;

/// A tile's quantized coefficients after entropy coding.
pub struct LevelStreams<Bytes> {
    /// How many components are planar.
    pub planar: usize,
    pub bit_planes: Vec<Bytes>,
    pub scan: Bytes,
}

pub fn part_count(has_scans: bool, components: usize) -> usize {
    if has_scans {
        2
    } else {
        components.div_ceil(COMPONENTS_PER_STREAM)
    }
}

impl LevelStreams<Vec<u8>> {
    pub fn into_parts(self, has_scans: bool) -> Vec<Vec<u8>> {
        if !has_scans {
            return self.bit_planes;
        }
        let mut first = Vec::new();
        first.put_count(self.planar);
        for stream in &self.bit_planes {
            first.put_counted(stream);
        }
        vec![first, self.scan]
    }
}

impl<'a> LevelStreams<&'a [u8]> {
    pub fn of_parts(parts: Vec<&'a [u8]>, has_scans: bool, components: usize) -> Result<Self> {
        intact(
            parts.len() == part_count(has_scans, components),
            "a tile has the wrong number of DCT streams",
        )?;
        if !has_scans {
            return Ok(Self {
                planar: components,
                bit_planes: parts,
                scan: &[],
            });
        }
        let mut fields = Fields(parts[0]);
        let planar = fields.count(components, "the number of planar components")?;
        let bit_planes = (0..part_count(false, planar)).map(|_| fields.counted());
        Ok(Self {
            planar,
            bit_planes: bit_planes.collect::<Result<_>>()?,
            scan: parts[1],
        })
    }
}

/// Codes the levels of the planar components, with a stream for each group of them.
pub fn encode_planar(
    executor: &Executor,
    layout: DctLayout,
    levels: &mut [i32],
) -> Result<Vec<Vec<u8>>> {
    let chunks = levels.chunks_mut(COMPONENTS_PER_STREAM * layout.coefficients_len());
    let streams = executor.map(chunks.collect(), |levels| {
        let mut encoder = Encoder::default();
        let mut planes = BitPlanes::new(layout);
        executor.timed(Stage::Entropy, || {
            vectorized!(executor.isa(), planes.code(&mut encoder, levels))
        })?;
        Ok(encoder.finish())
    });
    streams.into_iter().collect()
}

/// The levels start as zeros. Returns the bytes that each component took.
pub fn decode_planar(
    executor: &Executor,
    layout: DctLayout,
    streams: &[&[u8]],
    levels: &mut [i32],
) -> Result<Vec<usize>> {
    let chunks = levels.chunks_mut(COMPONENTS_PER_STREAM * layout.coefficients_len());
    let sizes = executor.map(chunks.zip(streams).collect(), |(levels, bytes)| {
        let mut decoder = Decoder::new(bytes);
        let mut planes = BitPlanes::new(layout);
        let component = |levels: &mut [i32]| {
            let before = decoder.unread();
            vectorized!(executor.isa(), planes.code(&mut decoder, levels))?;
            Ok(before - decoder.unread())
        };
        let components = levels.chunks_exact_mut(layout.coefficients_len());
        executor.timed(Stage::Entropy, || components.map(component).collect())
    });
    let sizes: Result<Vec<Vec<usize>>> = sizes.into_iter().collect();
    Ok(sizes?.concat())
}

/// Returns each component's levels in the Z-scan coder's order. They must fit 16 bits.
pub fn put_in_scan<'a>(
    isa: Isa,
    scan: &BlockScan,
    components: impl ExactSizeIterator<Item = &'a [i32]>,
) -> Planes<i16> {
    let mut codes = Planes::scratch(components.len(), scan.places.len());
    for (levels, codes) in components.zip(codes.iter_mut()) {
        vectorized!(isa, {
            let narrow = Vec::from_iter(levels.iter().map(|&level| level as i16));
            gather(&narrow, &scan.coefficients, codes);
        });
    }
    codes
}

/// Codes the scanned components as one stream, which is empty if there is none.
pub fn encode_scanned<'a>(
    isa: Isa,
    scan: &BlockScan,
    codes: impl Iterator<Item = &'a [i16]>,
    tuning: Tuning,
) -> Vec<u8> {
    let skip = &scan.skip;
    let rows = Vec::from_iter(codes.map(|values| Row { values, skip }));
    if rows.is_empty() {
        return Vec::new();
    }
    zscan::encode(isa, &rows, None, tuning, &[]).remove(0)
}

/// Fills the scanned components' levels, and returns the bytes that each took.
pub fn decode_scanned(
    isa: Isa,
    layout: DctLayout,
    bytes: &[u8],
    levels: &mut [i32],
) -> Result<Vec<usize>> {
    if levels.is_empty() {
        return Ok(Vec::new());
    }
    let scan = BlockScan::new(layout);
    let len = layout.coefficients_len();
    let mut codes = Planes::scratch(levels.len() / len, len);
    let mut rows = Vec::from_iter(codes.iter_mut().map(|codes| (codes, &scan.skip[..])));
    let sizes = zscan::decode(isa, &[bytes], &uncut(rows.len()), &mut rows)?;
    let mut narrow = vec![0; len];
    for (codes, levels) in codes.iter().zip(levels.chunks_exact_mut(len)) {
        vectorized!(isa, {
            gather(codes, &scan.places, &mut narrow);
            for (level, &narrow) in levels.iter_mut().zip(&narrow) {
                *level = narrow.into();
            }
        });
    }
    Ok(sizes)
}
