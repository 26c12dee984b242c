//! The Z-scan adaptive coder: sixteen interleaved rANS lanes, each following its own part of a
//! Morton scan, with a code for each sample chosen from what came before.
//!
//! The caller lays the scan out: lane `l` codes places `l`, `l + 16`, `l + 32`, ... of each
//! channel.

mod models;
mod tune;

use self::models::code_models;
use super::binary::{Decoder, Encoder};
use crate::base::{Error, Fields, Put, Result, damaged};
use crate::compute::kernels::zscan::context::{ChannelModel, Mix, Models, total_magnitude};
use crate::compute::kernels::zscan::symbols::{
    CodedStream, LOWEST_STATE, find_contexts, read_symbols, write_symbols,
};
use crate::compute::simd::{Isa, LANES, Lanes, vectorized};

pub use self::tune::{ChannelSummary, Tuning, choose_models, tuning_range};
pub use crate::compute::kernels::zscan::context::Row;

/// Puts a stream together. The `lanes` are their states and words, if any channel is coded.
pub fn write_stream(models: &Models, lanes: Option<(&[i32; LANES], &[u16])>, bytes: &mut Vec<u8>) {
    let Models {
        mut mix,
        mut channels,
    } = models.clone();
    let mut header = Encoder::default();
    code_models(&mut header, &mut mix, &mut channels)
        .expect("the encoder's own models are in range");
    bytes.put_counted(&header.finish());
    if let Some((states, words)) = lanes {
        bytes.extend_from_slice(bytemuck::cast_slice(states));
        bytes.extend_from_slice(bytemuck::cast_slice(words));
    }
}

/// Takes a stream of this many channels apart.
pub fn read_stream(bytes: &[u8], channels: usize) -> Result<CodedStream<'_>> {
    let mut fields = Fields(bytes);
    let mut models = Models {
        mix: Mix::default(),
        channels: vec![ChannelModel::default(); channels],
    };
    code_models(
        &mut Decoder::new(fields.counted()?),
        &mut models.mix,
        &mut models.channels,
    )?;
    let mut stream = CodedStream {
        models,
        states: [LOWEST_STATE; LANES],
        words: &[],
    };
    if stream.models.has_codes() {
        for state in &mut stream.states {
            *state = fields.u32()? as i32;
        }
        stream.words = fields.0.as_chunks().0;
    }
    Ok(stream)
}

pub fn ends_badly() -> Error {
    damaged("a Z-scan stream does not end where it should")
}

/// Chooses the models for these channels, and appends their stream to `bytes`.
pub fn encode(isa: Isa, rows: &[Row], tuning: Tuning, bytes: &mut Vec<u8>) {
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
    let models = choose_models(isa, &Vec::from_iter(summaries), tuning);
    let written = models.has_codes().then(|| {
        let contexts =
            vectorized!(isa, V => find_contexts::<V>(rows, &models.mix, &models.channels));
        vectorized!(isa, V => write_symbols::<V>(rows, &models.channels, &contexts))
    });
    write_stream(
        &models,
        written
            .as_ref()
            .map(|written| (&written.states, written.words())),
        bytes,
    );
}

/// Decodes a stream into `rows`, each of which is a channel's values and its mask. Returns the
/// bytes that each channel took.
pub fn decode(isa: Isa, bytes: &[u8], rows: &mut [(&mut [i16], &[u8])]) -> Result<Vec<usize>> {
    let CodedStream {
        models,
        states,
        words,
    } = read_stream(bytes, rows.len())?;
    for (row, _) in rows
        .iter_mut()
        .zip(&models.channels)
        .filter(|(_, model)| model.scale == 0)
    {
        row.0.fill(0);
    }
    if !models.has_codes() {
        return Ok(vec![0; rows.len()]);
    }
    let Models { mix, channels } = &models;
    vectorized!(isa, V => read_symbols::<V>(V::load(&states), words, mix, channels, rows))
        .ok_or_else(ends_badly)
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
        let encode = |isa| {
            let mut bytes = Vec::new();
            encode(isa, &rows, tuning, &mut bytes);
            bytes
        };
        let bytes = encode(Isa::Portable);
        for isa in Isa::available() {
            assert_eq!(encode(isa), bytes);
            let mut back = Planes {
                data: values.data.iter().map(|_| 7).collect(),
                len: values.len,
            };
            decode(
                isa,
                &bytes,
                &mut back.iter_mut().zip(skip.iter()).collect::<Vec<_>>(),
            )
            .unwrap();
            assert_eq!(&back, values);
        }
        bytes.len()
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
            assert!(
                bits < crate::base::math::entropy(counts) * 1.03 + 800.0,
                "scale {scale}"
            );
        }
    }
}
