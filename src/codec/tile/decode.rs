//! From a tile's parts to its samples. The encoder runs the last half of this to check its work.

use std::ops::Range;
use std::sync::Arc;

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
    /// The bytes of each channel's own codes. A DCT component's are shared out by its weights.
    pub channel_bytes: Vec<f64>,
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
        return Ok(DecodedTile {
            block: real.block.join_complex(spec.sample_type),
            channel_bytes,
        });
    }
    let mut channel_bytes = vec![0.0; spec.shape.channels];
    let mut parts = parts.iter().copied();
    let mut next_part = || parts.next().ok_or_else(|| damaged("a tile lacks a part"));
    let mut head = Head::default();
    let first = next_part()?;
    executor.timed(Stage::Entropy, || head.code(&mut Decoder::new(first), spec))?;
    if head.is_stored {
        return Ok(DecodedTile {
            block: stored(spec, next_part()?, level)?,
            channel_bytes,
        });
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
    let assembled = || {
        with_scalar!(spec.sample_type, T => {
            assemble::<T>(executor.isa(), spec, &head, predicted, approximation, level)
        })
    };
    Ok(DecodedTile {
        block: executor.timed(Stage::Arrange, assembled),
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

fn overview_shape(shape: Shape, level: u32) -> Shape {
    Shape {
        width: shape.width.div_ceil(1 << level),
        height: shape.height.div_ceil(1 << level),
        ..shape
    }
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

/// The reconstructed 16-bit values, and each stream's places and remainders.
#[derive(Default)]
pub struct Predicted<'a> {
    pub job: HgiJob,
    pub remainders: Vec<(Range<usize>, &'a [u8])>,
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
    let mut samples = Planes::zeroed(channels.len(), grid.len());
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
        grid: Arc::new(grid),
        channels,
        range: head.residual_range,
        samples,
        codes: Planes::default(),
    };
    executor.decode_hgi(&mut job)?;
    Ok(Predicted { job, remainders })
}

/// `to[i] = from[indices[i]]`.
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], indices: &[u32], to: &mut [T]) {
    assert!(!from.is_empty());
    // The minimum lets the compiler drop the bounds check and unroll.
    to.iter_mut()
        .zip(indices)
        .for_each(|(to, &index)| *to = from[(index as usize).min(from.len() - 1)]);
}

/// The 16-bit values of a channel of the DCT's approximation.
#[inline(always)]
pub fn approximate_values<T: Scalar>(
    approximation: &[T],
    grid: &Grid,
    mapping: &Mapping,
) -> Vec<i16> {
    let mut placed = vec![T::zeroed(); grid.len()];
    let mut values = vec![0; grid.len()];
    gather(approximation, &grid.pixels, &mut placed);
    mapping.values(&placed, &mut values);
    values
}

pub fn assemble<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    head: &Head,
    predicted: Predicted,
    approximation: Option<Block>,
    level: u32,
) -> Block {
    let full = spec.shape;
    let shape = overview_shape(spec.shape, level);
    let has_approximation = approximation.is_some();
    let mut block = approximation.unwrap_or_else(|| Block::zeroed(spec.sample_type, shape));
    let pixels: Vec<u32> = (0..shape.height)
        .flat_map(|y| (0..shape.width).map(move |x| ((y * full.width + x) << level) as u32))
        .collect();
    if !predicted.job.channels.is_empty() {
        place_predicted::<T>(
            isa,
            spec,
            head,
            predicted,
            has_approximation,
            &pixels,
            &mut block,
        );
    }
    place_masks::<T>(isa, &head.masks, &pixels, level, &mut block);
    // Where a pixel of the whole tile is in the overview, if it is.
    let kept = |pixel: usize| {
        let x = pixel % full.width;
        let y = pixel / full.width;
        ((x | y).trailing_zeros() >= level).then_some((y >> level) * shape.width + (x >> level))
    };
    for channel in 0..full.channels {
        for Outlier { pixel, ordinal } in head.outliers.of(channel) {
            if let Some(at) = kept(*pixel) {
                block.plane_mut::<T>(channel)[at] = T::from_ordinal(*ordinal);
            }
        }
    }
    for &(index, change) in &head.patches.0 {
        if let Some(at) = kept(index % full.pixels()) {
            let sample = &mut block.plane_mut::<T>(index / full.pixels())[at];
            *sample = T::from_ordinal(sample.ordinal().wrapping_add_signed(change));
        }
    }
    block
}

/// Turns the 16-bit values back into samples, and takes them from coding order to `pixels`.
fn place_predicted<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    head: &Head,
    mut predicted: Predicted,
    has_approximation: bool,
    pixels: &[u32],
    block: &mut Block,
) {
    let job = &mut predicted.job;
    let places: Vec<u32> = pixels
        .iter()
        .map(|&pixel| job.grid.places[pixel as usize])
        .collect();
    let mut readers: Vec<_> = predicted
        .remainders
        .iter()
        .map(|(places, bytes)| (places.clone(), BitReader::new(bytes)))
        .collect();
    let mut placed = vec![T::zeroed(); job.grid.len()];
    let pattern = head
        .pattern
        .as_ref()
        .map(|pattern| PlacedPattern::new(pattern, &job.grid, spec.shape.width));
    for (index, channel) in head.predicted(spec).into_iter().enumerate() {
        let mapping = &head.mappings[index];
        let values = &mut job.samples[index];
        let skip = &job.channels[index].skip;
        let plane = block.plane_mut::<T>(channel);
        vectorized!(isa, {
            if let Some(pattern) = &pattern {
                pattern
                    .terms::<T>(channel, mapping)
                    .put_back(head.range, values);
            }
            if has_approximation {
                let bases = approximate_values(plane, &job.grid, mapping);
                for (value, base) in values.iter_mut().zip(bases) {
                    *value = value
                        .saturating_add(base)
                        .clamp(head.range[0], head.range[1]);
                }
            }
            for (span, reader) in &mut readers {
                mapping.samples(
                    &values[span.clone()],
                    &skip[span.clone()],
                    reader,
                    &mut placed[span.clone()],
                );
            }
            gather(&placed, &places, plane);
        });
    }
}

fn place_masks<T: Scalar>(isa: Isa, masks: &Masks, pixels: &[u32], level: u32, block: &mut Block) {
    let mut sampled = vec![0; pixels.len()];
    for (channel, mask) in masks.channels.iter().enumerate() {
        let plane = block.plane_mut::<T>(channel);
        if let Some(constant) = mask.constant {
            plane.fill(T::from_ordinal(constant));
        }
        for layer in &mask.layers {
            let mut map = &masks.maps[layer.map];
            let value = T::from_ordinal(layer.ordinal);
            if level > 0 {
                gather(map, pixels, &mut sampled);
                map = &sampled;
            }
            vectorized!(
                isa,
                for (x, &flag) in plane.iter_mut().zip(map) {
                    *x = if flag == 1 { value } else { *x };
                }
            );
        }
    }
}
