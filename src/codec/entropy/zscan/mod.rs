//! The Z-scan adaptive coder: groups of sixteen interleaved rANS lanes, each following its own part
//! of a Morton scan, with a code for each sample chosen from what came before.
//!
//! The caller lays the scan out: within a group, lane `l` codes places `l`, `l + 16`, `l + 32`, ...
//! of each channel. The lanes start anew at each cut, and the models carry on across it.

use std::ops::Range;

mod models;
mod tune;

use self::models::code_models;
use super::binary::{Decoder, Encoder};
use crate::base::{Error, Fields, Put, Result, damaged, intact};
use crate::compute::kernels::partition::uncut;
use crate::compute::kernels::zscan::context::{
    ChannelModel, Mix, Models, NO_ACTIVITY, total_magnitude,
};
use crate::compute::kernels::zscan::read::read_symbols;
use crate::compute::kernels::zscan::symbols::{CodedLanes, CodedStream};
use crate::compute::kernels::zscan::write::{RansOutput, write_cuts};
use crate::compute::simd::{Isa, LANES, vectorized};

pub use self::tune::{ChannelSummary, Tuning, choose_models, tuning_range};
pub use crate::compute::kernels::zscan::context::Row;

pub fn ends_badly() -> Error {
    damaged("a Z-scan stream does not end where it should")
}

/// A stream with more than one lane group starts with this byte, and their number. Any other starts with the length
/// of its models, which is never zero.
const HAS_GROUPS: u8 = 0;
const MAX_GROUPS: usize = 1 << 12;

/// Puts a stream together from each cut's lane groups, and returns the bytes of each cut. The first starts with
/// `prefix`, and has all of the models.
pub fn write_stream<'a>(
    prefix: &[u8],
    models: &Models,
    cuts: impl IntoIterator<Item = Vec<CodedLanes<'a>>>,
) -> Vec<Vec<u8>> {
    let Models {
        mut mix,
        mut channels,
        groups,
    } = models.clone();
    let mut header = Encoder::default();
    code_models(&mut header, &mut mix, &mut channels)
        .expect("the encoder's own models are in range");
    let mut start = prefix.to_vec();
    if groups > 1 {
        start.push(HAS_GROUPS);
        start.put_count(groups);
    }
    start.put_counted(&header.finish());
    let write_cut = |groups: Vec<CodedLanes>| {
        let mut bytes = std::mem::take(&mut start);
        bytes.reserve(
            groups
                .iter()
                .map(|lanes| 2 * lanes.words.len() + 4 * LANES + 4)
                .sum(),
        );
        for (index, CodedLanes { states, words }) in groups.iter().enumerate() {
            if index + 1 < groups.len() {
                bytes.put_count(words.len());
            }
            bytes.extend_from_slice(bytemuck::cast_slice(states));
            bytes.extend_from_slice(words.as_flattened());
        }
        bytes
    };
    cuts.into_iter().map(write_cut).collect()
}

fn read_lanes<'a>(fields: &mut Fields<'a>, is_last: bool) -> Result<CodedLanes<'a>> {
    let count = (!is_last)
        .then(|| fields.count(fields.0.len(), "a lane group's words"))
        .transpose()?;
    let states = bytemuck::pod_read_unaligned(fields.take(4 * LANES)?);
    let words = fields.take(count.map_or(fields.0.len(), |count| 2 * count))?;
    Ok(CodedLanes {
        states,
        words: words.as_chunks().0,
    })
}

/// Takes apart the first cuts of a stream of this many places. Each of `parts` has the bytes of one of the `cuts`.
pub fn read_stream<'a>(
    parts: &[&'a [u8]],
    cuts: &[Range<usize>],
    places: usize,
) -> Result<CodedStream<'a>> {
    let mut parts = Vec::from_iter(parts.iter().map(|&bytes| Fields(bytes)));
    let first = parts.first_mut().ok_or_else(ends_badly)?;
    let mut models = Models {
        mix: Mix::default(),
        channels: vec![ChannelModel::default(); cuts.last().map_or(0, |cut| cut.end)],
        groups: 1,
    };
    if let Some(rest) = first.0.strip_prefix(&[HAS_GROUPS]) {
        first.0 = rest;
        models.groups = first.count(MAX_GROUPS.min(places / LANES), "the number of lane groups")?;
        intact(models.groups > 1, "a Z-scan stream has too few lane groups")?;
    }
    code_models(
        &mut Decoder::new(first.counted()?),
        &mut models.mix,
        &mut models.channels,
    )?;
    let read_cut = |(cut, fields): (&Range<usize>, &mut Fields<'a>)| {
        let groups = if models.coded(cut.clone()) > 0 {
            models.groups
        } else {
            0
        };
        let lanes = (1..=groups).map(|number| read_lanes(fields, number == groups));
        Ok((cut.clone(), lanes.collect::<Result<_>>()?))
    };
    let cuts = cuts
        .iter()
        .zip(&mut parts)
        .map(read_cut)
        .collect::<Result<_>>()?;
    Ok(CodedStream { models, cuts })
}

/// Chooses the models for these channels, and returns the bytes of each cut. The first starts with `prefix`.
/// Without `cuts`, the stream is of a kind that has none.
pub fn encode(
    isa: Isa,
    rows: &[Row],
    cuts: Option<&[Range<usize>]>,
    tuning: Tuning,
    prefix: &[u8],
) -> Vec<Vec<u8>> {
    let tuned = tuning_range(
        rows.first().map_or(0, |row| row.values.len()),
        rows.len(),
        tuning,
    );
    let summaries = rows.iter().map(|row| ChannelSummary {
        total: vectorized!(isa, V => total_magnitude::<V>(row.values)),
        skip: row.skip,
        sample: &row.values[tuned.clone()],
    });
    let models = choose_models(isa, &Vec::from_iter(summaries), cuts, tuning);
    let written = write_cuts(isa, rows, &models, cuts.unwrap_or(&uncut(rows.len())));
    let lanes = written
        .iter()
        .map(|groups| groups.iter().map(RansOutput::lanes).collect());
    write_stream(prefix, &models, lanes)
}

/// Decodes a stream's first cuts into `rows`, each of which is a channel's values and its mask. Returns the bytes
/// that each channel took.
pub fn decode(
    isa: Isa,
    parts: &[&[u8]],
    cuts: &[Range<usize>],
    rows: &mut [(&mut [i16], &[u8])],
) -> Result<Vec<usize>> {
    let places = rows.first().map_or(0, |row| row.0.len());
    let CodedStream { models, cuts } = read_stream(parts, cuts, places)?;
    let activities = &mut vec![NO_ACTIVITY; places / LANES];
    let mut sizes = Vec::new();
    for (cut, groups) in cuts {
        let (channels, rows) = (&models.channels[cut.clone()], &mut rows[cut]);
        let own = vectorized!(isa, V => read_symbols::<V>(&groups, activities, &models.mix, channels, rows));
        sizes.extend(own.ok_or_else(ends_badly)?);
    }
    Ok(sizes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Planes;

    fn laplace(random: &mut fastrand::Rng, scale: f64) -> i16 {
        ((random.f64().ln() - random.f64().ln()) * scale).round() as i16
    }

    fn round_trip(values: &Planes<i16>, skip: &Planes<u8>, tuning: Tuning) -> usize {
        let rows: Vec<Row> = values
            .iter()
            .zip(skip.iter())
            .map(|(values, skip)| Row { values, skip })
            .collect();
        let cuts = Vec::from_iter(
            (0..rows.len())
                .step_by(3)
                .map(|first| first..rows.len().min(first + 3)),
        );
        let encode = |isa| encode(isa, &rows, Some(&cuts), tuning, &[]);
        let bytes = encode(Isa::Portable);
        for isa in Isa::available() {
            assert_eq!(encode(isa), bytes);
            let mut back = Planes {
                data: values.data.iter().map(|_| 7).collect(),
                len: values.len,
            };
            decode(
                isa,
                &Vec::from_iter(bytes.iter().map(Vec::as_slice)),
                &cuts,
                &mut back.iter_mut().zip(skip.iter()).collect::<Vec<_>>(),
            )
            .unwrap();
            assert_eq!(&back, values);
        }
        bytes.concat().len()
    }

    #[test]
    fn any_values_round_trip_alike_on_every_instruction_set() {
        let mut random = fastrand::Rng::with_seed(4);
        for case in 0..120 {
            let count = random.usize(1..8);
            let len = LANES * random.usize(1..60);
            let mut values = Planes::zeroed(count, len);
            let mut skip = Planes::zeroed(count, len);
            for (values, skip) in values.iter_mut().zip(skip.iter_mut()) {
                let scale = 2f64.powf(random.f64() * 20.0 - 4.0);
                let masked = random.f64().powi(3);
                let wild = random.f64().powi(12);
                for (value, skip) in values.iter_mut().zip(skip) {
                    *skip = u8::from(random.f64() < masked);
                    let extreme = [i16::MIN, i16::MAX, random.i16(..)][random.usize(..3)];
                    *value = if *skip == 1 {
                        0
                    } else if random.f64() < wild {
                        extreme
                    } else {
                        laplace(&mut random, scale)
                    };
                }
            }
            round_trip(
                &values,
                &skip,
                [Tuning::None, Tuning::Stream, Tuning::Channels][case % 3],
            );
        }
    }

    #[test]
    fn comes_near_the_entropy_from_sparse_to_wide() {
        let mut random = fastrand::Rng::with_seed(5);
        for scale in [0.12, 0.5, 4.0, 300.0] {
            let values = Planes {
                data: (0..160_000).map(|_| laplace(&mut random, scale)).collect(),
                len: 16_000,
            };
            let mut counts = vec![0; 1 << 16];
            values
                .data
                .iter()
                .for_each(|&value| counts[value as u16 as usize] += 1);
            let bits =
                round_trip(&values, &Planes::zeroed(10, 16_000), Tuning::Stream) as f64 * 8.0;
            // Each of the four cuts ends with sixteen states of 32 bits.
            assert!(
                bits < crate::base::math::entropy(counts) * 1.03 + 4.0 * 512.0 + 288.0,
                "scale {scale}"
            );
        }
    }
}
