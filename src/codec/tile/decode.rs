//! From a tile's parts to its samples.

use std::ops::Range;
use std::sync::Arc;

use super::assemble::{Assembler, Predicted, overview_shape};
use super::head::Head;
use super::mapping::Mapping;
use super::masks::Masks;
use super::outliers::Outlier;
use super::patterns::PlacedPattern;
use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::error::{Result, damaged, intact};
use crate::base::planes::Planes;
use crate::base::sample::{Scalar, with_scalar};
use crate::base::shape::Shape;
use crate::codec::entropy::binary::Decoder;
use crate::codec::entropy::bits::BitReader;
use crate::codec::entropy::bytes::Fields;
use crate::codec::hgi::streams;
use crate::codec::pattern::Pattern;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::simd::{Isa, vectorized};

pub struct DecodedTile {
    pub block: Block,
    /// CRC-32 of the block.
    pub checksum: u32,
    /// The bytes of each channel's own codes. A DCT component's are shared out by its weights.
    pub channel_bytes: Vec<f64>,
}

impl DecodedTile {
    fn of(block: Block, channel_bytes: Vec<f64>) -> Self {
        Self {
            checksum: crc32fast::hash(block.bytes()),
            block,
            channel_bytes,
        }
    }
}

/// Every `2^level`-th pixel of the tile, for a level up to [`TileSpec::coarsest_overview`].
pub fn decode(
    executor: &Executor,
    spec: &TileSpec,
    parts: &[&[u8]],
    level: u32,
) -> Result<DecodedTile> {
    if spec.sample_type.is_complex() {
        let real = spec.as_real(|real| decode(executor, real, parts, level))?;
        let channel_bytes = real
            .channel_bytes
            .chunks(2)
            .map(|parts| parts.iter().sum())
            .collect();
        return Ok(DecodedTile::of(
            real.block.join_complex(spec.sample_type),
            channel_bytes,
        ));
    }
    let mut channel_bytes = vec![0.0; spec.shape.channels];
    let mut parts = parts.iter().copied();
    let mut next_part = || parts.next().ok_or_else(|| damaged("a tile lacks a part"));
    let mut head = Head::default();
    let first = next_part()?;
    executor.timed(Stage::Entropy, || head.code(&mut Decoder::new(first), spec))?;
    if head.is_stored {
        return Ok(DecodedTile::of(
            stored(spec, next_part()?, level)?,
            channel_bytes,
        ));
    }
    if let Some(pattern) = &mut head.pattern {
        decode_offsets(executor, pattern)?;
    } else if head.shares_pattern {
        head.pattern = decode_shared_pattern(executor, spec)?;
    }
    let channels = head.predicted(spec);
    let mut predicted = Predicted::default();
    if !channels.is_empty() {
        let coded = spec
            .stream_levels(level)
            .into_iter()
            .map(|levels| Ok((levels, next_part()?)));
        predicted = decode_predicted(
            executor,
            spec,
            &head,
            &channels,
            coded.collect::<Result<_>>()?,
            &mut channel_bytes,
        )?;
    }
    let approximation = match spec.transform {
        Some(transform) if !head.masks.live().is_empty() => Some(transform.decode(
            executor,
            spec.sample_type,
            spec.shape,
            decode_shared_pattern(executor, spec)?.as_ref(),
            parts.collect(),
            &mut channel_bytes,
        )?),
        _ => None,
    };
    let mut block = approximation
        .unwrap_or_else(|| Block::scratch(spec.sample_type, overview_shape(spec.shape, level)));
    let mut hasher = crc32fast::Hasher::new();
    executor.timed(Stage::Arrange, || {
        with_scalar!(spec.sample_type, T => {
            let mut assembler = Assembler::<T>::new(executor.isa(), spec, &head, &predicted, level);
            for channel in 0..spec.shape.channels {
                assembler.fill(channel, block.plane_mut(channel));
                hasher.update(block.plane(channel));
            }
        })
    });
    Ok(DecodedTile {
        block,
        checksum: hasher.finalize(),
        channel_bytes,
    })
}

pub fn decode_offsets(executor: &Executor, pattern: &mut Pattern) -> Result<()> {
    let parts = Vec::from_iter(pattern.coded_offsets.iter().map(Vec::as_slice));
    // A decoder only needs to know that the bounds are finite.
    let bounds = vec![0.0; pattern.offsets.shape.channels];
    let decoded = TileSpec::for_offsets(&pattern.offsets, &bounds, |spec| {
        decode(executor, spec, &parts, 0)
    });
    pattern.offsets = decoded?.block;
    Ok(())
}

pub fn decode_shared_pattern(executor: &Executor, spec: &TileSpec) -> Result<Option<Pattern>> {
    if spec.shared_pattern.is_empty() {
        return Ok(None);
    }
    let mut decoder = Decoder::new(spec.shared_pattern);
    let mut pattern = Pattern::code(None, &mut decoder, spec.sample_type, spec.shape)?;
    decode_offsets(executor, &mut pattern)?;
    Ok(Some(pattern))
}

fn stored(spec: &TileSpec, bytes: &[u8], level: u32) -> Result<Block> {
    let mut whole = Block::zeroed(spec.sample_type, spec.shape);
    intact(
        bytes.len() == whole.bytes().len(),
        "a stored tile has the wrong size",
    )?;
    whole.bytes_mut().copy_from_slice(bytes);
    let mut overview = Block::zeroed(spec.sample_type, overview_shape(spec.shape, level));
    for channel in 0..spec.shape.channels {
        overview.paste(
            channel,
            overview.shape.whole(),
            (&whole, channel),
            (0, 0),
            1 << level,
        );
    }
    Ok(overview)
}

fn decode_predicted<'a>(
    executor: &Executor,
    spec: &TileSpec,
    head: &Head,
    channels: &[usize],
    coded: Vec<(Range<u32>, &'a [u8])>,
    channel_bytes: &mut [f64],
) -> Result<Predicted<'a>> {
    let finest = coded.last().map_or(0, |(levels, _)| levels.start);
    let grid = executor.timed(Stage::Arrange, || {
        head.grid(
            spec,
            &head.masks.common_cover(channels, spec.shape.pixels()),
            finest,
        )
    });
    let skips = head.skips(channels, &grid);
    let mut samples = Planes::scratch(channels.len(), grid.len());
    let mut unfilled: Vec<&mut [i16]> = samples.iter_mut().collect();
    let mut remainders = Vec::new();
    let mut tasks = Vec::new();
    for (levels, bytes) in coded {
        let places = grid.places_of(levels);
        let mut fields = Fields(bytes);
        remainders.push((
            places.clone(),
            if head.has_remainders() {
                fields.counted()?
            } else {
                &[]
            },
        ));
        let rows = unfilled.iter_mut().zip(&skips);
        let rows = rows.map(|(rest, skip)| {
            (
                rest.split_off_mut(..places.len()).unwrap_or_default(),
                &skip[places.clone()],
            )
        });
        tasks.push((fields.0, rows.collect::<Vec<_>>()));
    }
    let decoded = executor.map(tasks, |(bytes, rows)| {
        executor.timed(Stage::Entropy, || streams::decode(executor, bytes, rows))
    });
    for sizes in decoded {
        channels
            .iter()
            .zip(sizes?)
            .for_each(|(&channel, size)| channel_bytes[channel] += size as f64);
    }
    let channels = (head.predictors.iter().zip(&head.mappings).zip(skips))
        .map(|((predictor, mapping), skip)| HgiChannel {
            predictor: predictor.clone(),
            max_error: mapping.max_error,
            skip,
        })
        .collect();
    let mut job = HgiJob {
        grid,
        channels,
        range: head.residual_range,
        samples,
        codes: Planes::default(),
    };
    executor.decode_hgi(&mut job)?;
    Ok(Predicted { job, remainders })
}
