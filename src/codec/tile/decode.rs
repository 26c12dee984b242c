//! From a tile's parts to its samples.

use super::assemble::{Assembler, Predicted, overview_shape};
use super::checksums::CutChecksums;
use super::delegation::Delegated;
use super::head::Head;
use super::spec::{Portion, TileSpec};
use crate::base::{Block, Fields, Result, Shape, damaged, intact, with_scalar};
use crate::codec::backend::{Backend, Cpu};
use crate::codec::entropy::binary::Decoder;
use crate::codec::hgi::decode::{Decoded, HgiDecoder, WantedFloats};
use crate::codec::pattern::Pattern;
use crate::compute::counters::Stage;
use crate::compute::executor::{Executor, at_once};
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};

/// A tile's samples, as its parts give them back.
pub struct DecodedTile {
    pub block: Block,
    /// For each cut of the block, the CRC-32 of the samples up to its end.
    pub checksums: Vec<u32>,
    /// The bytes of each channel's own codes. A DCT component's are shared out by its weights.
    pub channel_bytes: Vec<f64>,
}

impl DecodedTile {
    fn of(spec: &TileSpec, block: Block, channel_bytes: Vec<f64>) -> Self {
        Self {
            checksums: CutChecksums::of(spec, &block),
            block,
            channel_bytes,
        }
    }
}

/// Decodes a tile on the CPU.
pub fn decode(
    executor: &Executor,
    spec: &TileSpec,
    parts: &[&[u8]],
    portion: Portion,
) -> Result<DecodedTile> {
    at_once(decode_on(executor, &Cpu, spec, parts, portion))
}

/// Decodes a portion from the parts that it needs. Its level may be up to [`TileSpec::coarsest_overview`]. Only
/// [`Cpu`] takes a level above 0.
pub async fn decode_on(
    executor: &Executor,
    backend: &dyn Backend,
    spec: &TileSpec<'_>,
    parts: &[&[u8]],
    portion: Portion,
) -> Result<DecodedTile> {
    if spec.sample_type.is_complex() {
        let real = spec.as_real(|real| decode(executor, real, parts, portion))?;
        let channel_bytes = real
            .channel_bytes
            .chunks(2)
            .map(|parts| parts.iter().sum())
            .collect();
        return Ok(DecodedTile::of(
            spec,
            real.block.join_complex(spec.sample_type),
            channel_bytes,
        ));
    }
    let shape = Shape {
        channels: spec.channels_in(portion.cuts),
        ..overview_shape(spec.shape, portion.level)
    };
    let mut channel_bytes = vec![0.0; shape.channels];
    let mut parts = parts.iter().copied();
    let mut next_part = || parts.next().ok_or_else(|| damaged("a tile lacks a part"));
    let mut head = Head::default();
    let first = next_part()?;
    executor.timed(Stage::Entropy, || head.code(&mut Decoder::new(first), spec))?;
    if head.is_stored {
        return Ok(DecodedTile::of(
            spec,
            stored(spec, next_part()?, shape, portion.level)?,
            channel_bytes,
        ));
    }
    if let Some(pattern) = &mut head.pattern {
        decode_offsets(executor, pattern)?;
    } else if head.shares_pattern {
        head.pattern = decode_shared_pattern(executor, spec)?;
    }
    let mut predicted = Predicted::default();
    if !head.predicted(spec).is_empty() {
        let count = portion.cuts * (spec.streams - portion.level) as usize;
        let coded = (0..count).map(|_| next_part()).collect::<Result<_>>()?;
        predicted = decode_predicted(
            executor,
            backend,
            spec,
            &mut head,
            (portion, coded),
            &mut channel_bytes,
        )
        .await?;
    }
    let approximation = match spec.transform {
        Some(transform) if !head.masks.live().is_empty() => {
            let pattern = decode_shared_pattern(executor, spec)?;
            let layout = (spec.sample_type, spec.shape);
            Some(
                transform
                    .decode(
                        executor,
                        backend,
                        layout,
                        pattern.as_ref(),
                        parts.collect(),
                        &mut channel_bytes,
                    )
                    .await?,
            )
        }
        _ => None,
    };
    let mut block = approximation.unwrap_or_else(|| Block::scratch(spec.sample_type, shape));
    let mut checksums = CutChecksums::new(spec);
    executor.timed(Stage::Arrange, || {
        with_scalar!(spec.sample_type, T => {
            let mut assembler = Assembler::<T>::new(executor.isa(), spec, &head, &predicted, portion.level);
            for channel in 0..shape.channels {
                assembler.fill(channel, block.plane_mut(channel));
                checksums.add_channel(block.plane(channel));
            }
        })
    });
    Ok(DecodedTile {
        block,
        checksums: checksums.checksums,
        channel_bytes,
    })
}

pub fn decode_offsets(executor: &Executor, pattern: &mut Pattern) -> Result<()> {
    let parts = Vec::from_iter(pattern.coded_offsets.iter().map(Vec::as_slice));
    // A decoder only needs to know that the bounds are finite.
    let bounds = vec![0.0; pattern.offsets.shape.channels];
    let decoded = TileSpec::for_offsets(&pattern.offsets, &bounds, |spec| {
        decode(executor, spec, &parts, spec.whole())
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

fn stored(spec: &TileSpec, bytes: &[u8], shape: Shape, level: u32) -> Result<Block> {
    let mut whole = Block::zeroed(spec.sample_type, spec.shape);
    intact(
        bytes.len() == whole.bytes().len(),
        "a stored tile has the wrong size",
    )?;
    whole.bytes_mut().copy_from_slice(bytes);
    let mut overview = Block::zeroed(spec.sample_type, shape);
    for channel in 0..shape.channels {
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

/// The head keeps only the mappings of the portion's channels.
async fn decode_predicted<'a>(
    executor: &Executor,
    backend: &dyn Backend,
    spec: &TileSpec<'_>,
    head: &mut Head,
    (portion, coded): (Portion, Vec<&'a [u8]>),
    channel_bytes: &mut [f64],
) -> Result<Predicted<'a>> {
    let predicted = head.predicted(spec);
    let wanted = &predicted
        [..predicted.partition_point(|&channel| channel < spec.channels_in(portion.cuts))];
    if wanted.is_empty() {
        return Ok(Predicted::default());
    }
    let has_remainders = head.has_remainders();
    head.mappings.truncate(wanted.len());
    let job = executor.timed(Stage::Arrange, || {
        let grid = head.grid(
            spec,
            &head.masks.common_cover(&predicted, spec.shape.pixels()),
            portion.level,
        );
        let channels = head
            .predictors
            .iter()
            .zip(&head.mappings)
            .zip(head.skips(wanted, &grid));
        let channels = channels.map(|((predictor, mapping), skip)| HgiChannel {
            predictor: predictor.clone(),
            max_error: mapping.max_error,
            skip,
        });
        HgiJob {
            channels: channels.collect(),
            grid,
            range: head.residual_range,
            ..HgiJob::default()
        }
    });
    let mut remainders = Vec::new();
    let mut parts = Vec::new();
    let partition = &spec.partition(portion, &job.grid, wanted);
    for ((_, places), bytes) in partition.parts().zip(coded) {
        let mut fields = Fields(bytes);
        remainders.push((
            places,
            if has_remainders {
                fields.counted()?
            } else {
                &[]
            },
        ));
        parts.push(fields.0);
    }
    // A pattern is put back on values that are in coding order.
    let mapper = if head.pattern.is_none() {
        backend
    } else {
        &Cpu
    };
    let delegated = Delegated::choose(mapper, spec, head, &job.grid);
    let order = delegated.order();
    let floats = match delegated {
        Delegated::Floats(channels) => Some(WantedFloats {
            channels,
            remainders: remainders.iter().map(|(_, bytes)| *bytes).collect(),
        }),
        _ => None,
    };
    let decoder = HgiDecoder {
        executor,
        job: &job,
        partition,
        parts: &parts,
        order,
        floats,
    };
    let Decoded {
        values,
        sizes,
        floats,
    } = backend.decode_hgi(decoder).await?;
    for (&channel, size) in sizes
        .into_iter()
        .flat_map(|sizes| predicted.iter().zip(sizes))
    {
        channel_bytes[channel] += size as f64;
    }
    Ok(Predicted {
        job,
        values,
        order,
        remainders,
        floats,
    })
}
