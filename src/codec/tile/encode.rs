//! From a tile's samples to its parts.

use std::ops::Range;
use std::sync::Arc;

use super::choose::{Channel, Chooser};
use super::decode::{Predicted, approximate_values, assemble, gather};
use super::head::Head;
use super::masks::{Inventory, Masks, far_extremes};
use super::repeats::Repeats;
use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::options::Options;
use crate::base::planes::Planes;
use crate::base::sample::{Scalar, with_scalar};
use crate::codec::entropy::binary::Encoder;
use crate::codec::entropy::bits::BitWriter;
use crate::codec::entropy::bytes::Put;
use crate::codec::hgi::{fit, streams};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::kernels::predictor::Predictor;
use crate::compute::simd::{Isa, Lanes, vectorized, vectors};

pub struct EncodedTile {
    pub parts: Vec<Vec<u8>>,
    /// CRC-32 of the samples as they will decode.
    pub checksum: u32,
    /// Over the valid samples. Only measured for the DCT method.
    pub squared_error: f64,
}

impl EncodedTile {
    pub fn size(&self) -> usize {
        self.parts.iter().map(Vec::len).sum()
    }
}

pub fn encode(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    if spec.sample_type.is_complex() {
        let tile = spec.as_real(|real| encode(executor, real, options, &source.split_complex()))?;
        return Ok(EncodedTile {
            checksum: crc32fast::hash(source.bytes()),
            ..tile
        });
    }
    let tile =
        with_scalar!(spec.sample_type, T => encode_as::<T>(executor, spec, options, source))?;
    if tile.size() <= source.bytes().len() {
        return Ok(tile);
    }
    let head = write_head(
        &mut Head {
            is_stored: true,
            ..Head::default()
        },
        spec,
    )?;
    Ok(EncodedTile {
        parts: vec![head, source.bytes().to_vec()],
        checksum: crc32fast::hash(source.bytes()),
        squared_error: 0.0,
    })
}

fn write_head(head: &mut Head, spec: &TileSpec) -> Result<Vec<u8>> {
    let mut encoder = Encoder::default();
    head.code(&mut encoder, spec)?;
    Ok(encoder.finish())
}

fn encode_as<T: Scalar>(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    let isa = executor.isa();
    let nodata = spec.nodata_as::<T>();
    let (masks, inventory) = executor.timed(Stage::Arrange, || {
        find_masks(isa, spec, source.samples(), &nodata)
    });
    let mut head = Head {
        masks,
        ..Head::default()
    };
    let mut parts = vec![Vec::new()];
    let mut dct_parts = Vec::new();
    let mut approximation = None;
    if let Some(transform) = spec.transform.filter(|_| !head.masks.live().is_empty()) {
        let (streams, block) = transform.encode(executor, source, spec.nodata)?;
        dct_parts = streams;
        approximation = Some(block);
    }
    let mut job = HgiJob::default();
    let mut remainders = Vec::new();
    if !head.predicted(spec).is_empty() {
        (job, remainders) = executor.timed(Stage::Arrange, || {
            lay_out::<T>(
                isa,
                spec,
                source,
                &inventory,
                approximation.as_ref(),
                &mut head,
            )
        });
        if !options.channels_alone {
            executor.timed(Stage::Fit, || fit::fit(isa, &mut job, options.effort));
        }
        head.predictors = job
            .channels
            .iter()
            .map(|channel| channel.predictor.clone())
            .collect();
        executor.encode_hgi(&mut job)?;
        parts.extend(
            executor.map(remainders.iter().collect(), |(places, remainders)| {
                let mut part = Vec::new();
                if head.has_remainders() {
                    part.put_counted(remainders);
                }
                executor.timed(Stage::Entropy, || {
                    streams::encode(
                        executor,
                        &job,
                        places.clone(),
                        options.coder,
                        options.effort,
                        &mut part,
                    )
                });
                part
            }),
        );
    }
    parts.append(&mut dct_parts);
    let is_plainly_exact = !inventory.overflowed
        && approximation.is_none()
        && head
            .mappings
            .iter()
            .all(|mapping| mapping.plain_origin().is_some() && mapping.max_error == 0);
    let (checksum, squared_error) = executor.timed(Stage::Arrange, || {
        if is_plainly_exact {
            return (crc32fast::hash(source.bytes()), 0.0);
        }
        let remainders = remainders
            .iter()
            .map(|(places, bytes)| (places.clone(), bytes.as_slice()))
            .collect();
        let mut decoded = assemble::<T>(
            isa,
            spec,
            &head,
            Predicted { job, remainders },
            approximation,
            0,
        );
        for (channel, (&bound, &nodata)) in spec.bounds.iter().zip(&nodata).enumerate() {
            let first = channel * spec.shape.pixels();
            let source = source.plane(channel);
            let decoded = decoded.plane_mut(channel);
            vectorized!(
                isa,
                head.patches.mend(first, source, decoded, bound, nodata)
            );
        }
        let squared_error = if spec.transform.is_some() {
            vectorized!(isa, squared_error::<T>(source.samples(), decoded.samples()))
        } else {
            0.0
        };
        (crc32fast::hash(decoded.bytes()), squared_error)
    });
    parts[0] = executor.timed(Stage::Entropy, || write_head(&mut head, spec))?;
    Ok(EncodedTile {
        parts,
        checksum,
        squared_error,
    })
}

fn find_masks<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    samples: &[T],
    nodata: &[Option<T>],
) -> (Masks, Inventory) {
    let mut set_aside = Vec::new();
    loop {
        let (masks, inventory) = vectorized!(
            isa,
            Masks::find(samples, spec.shape.pixels(), nodata, &set_aside)
        );
        if size_of::<T>() <= 2 || !set_aside.is_empty() {
            return (masks, inventory);
        }
        set_aside = far_extremes(samples, &masks, &inventory, nodata);
        if set_aside.is_empty() {
            return (masks, inventory);
        }
    }
}

/// Each stream's places and remainders.
type Remainders = Vec<(Range<usize>, Vec<u8>)>;

/// Puts the predicted channels into coding order as 16-bit values, and says how in `head`.
fn lay_out<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    inventory: &Inventory,
    approximation: Option<&Block>,
    head: &mut Head,
) -> (HgiJob, Remainders) {
    let predicted = head.predicted(spec);
    let covered = head.masks.common_cover(&predicted, spec.shape.pixels());
    head.repeats = vectorized!(
        isa,
        Repeats::find(
            source.samples::<T>(),
            &predicted,
            &covered,
            spec.shape.width
        )
    );
    let grid = head.grid(spec, &covered, 0);
    let ranges = predicted.iter().map(|&channel| inventory.ranges[channel]);
    let mut chooser = Chooser::new(ranges.fold([u64::MAX, 0], |all, range| {
        [all[0].min(range[0]), all[1].max(range[1])]
    }));
    let mut writers: Vec<_> = spec
        .stream_levels(0)
        .into_iter()
        .map(|levels| (grid.places_of(levels), BitWriter::default()))
        .collect();
    let mut samples = Planes::zeroed(predicted.len(), grid.len());
    let mut placed = vec![T::zeroed(); grid.len()];
    let mut channels = Vec::new();
    head.range = [i16::MAX, i16::MIN];
    head.residual_range = [i16::MAX, i16::MIN];
    for ((&channel, values), skip) in predicted
        .iter()
        .zip(samples.iter_mut())
        .zip(head.skips(&predicted, &grid))
    {
        vectorized!(isa, V => {
            gather(source.plane(channel), &grid.pixels, &mut placed);
            let mapping = chooser.choose(&Channel {
                samples: &placed,
                skip: &skip,
                range: inventory.ranges[channel],
                bound: spec.bounds[channel],
            });
            mapping.values(&placed, values);
            widen::<V>(&mut head.range, values, &skip);
            for (places, writer) in writers.iter_mut().filter(|_| mapping.has_remainders()) {
                for place in places.clone().filter(|&place| skip[place] == 0) {
                    mapping.write_remainder(placed[place], values[place], writer);
                }
            }
            if let Some(approximation) = approximation {
                let plane = approximation.plane::<T>(channel);
                let bases = approximate_values(plane, &grid, &mapping);
                for (value, base) in values.iter_mut().zip(bases) {
                    *value = value.saturating_sub(base);
                }
                widen::<V>(&mut head.residual_range, values, &skip);
            }
            head.mappings.push(mapping);
            channels.push(HgiChannel {
                predictor: Predictor::published(),
                max_error: mapping.max_error,
                skip,
            });
        });
    }
    let range = if approximation.is_some() {
        head.residual_range
    } else {
        head.range
    };
    let job = HgiJob {
        grid: Arc::new(grid),
        channels,
        range,
        samples,
        codes: Planes::default(),
    };
    (
        job,
        writers
            .into_iter()
            .map(|(places, writer)| (places, writer.finish()))
            .collect(),
    )
}

#[inline(always)]
fn widen<V: Lanes>(range: &mut [i16; 2], values: &[i16], skip: &[u8]) {
    let (mut low, mut high) = (V::splat(range[0].into()), V::splat(range[1].into()));
    for (values, skip) in vectors(values).iter().zip(vectors(skip)) {
        // This takes a skipped place beyond either end.
        let values = V::load_i16(values);
        let away = V::load_u8(skip).shl(17);
        (low, high) = (low.min(values.add(away)), high.max(values.sub(away)));
    }
    *range = [
        low.narrow().into_iter().fold(i16::MAX, i16::min),
        high.narrow().into_iter().fold(i16::MIN, i16::max),
    ];
}

/// Special values come back exactly, so equal bits add nothing.
#[inline(always)]
fn squared_error<T: Scalar>(source: &[T], decoded: &[T]) -> f64 {
    let square = |x: T, y: T| {
        if x.key() == y.key() {
            0.0
        } else {
            (x.to_f64() - y.to_f64()) * (x.to_f64() - y.to_f64())
        }
    };
    let (source, source_rest) = source.as_chunks::<16>();
    let (decoded, decoded_rest) = decoded.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (source, decoded) in source.iter().zip(decoded) {
        (0..16).for_each(|lane| sums[lane] += square(source[lane], decoded[lane]));
    }
    source_rest
        .iter()
        .zip(decoded_rest)
        .map(|(&x, &y)| square(x, y))
        .chain(sums)
        .sum()
}
