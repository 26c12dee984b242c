//! The Z-scan adaptive coder: sixteen interleaved rANS lanes, each following its own stretch of a
//! Morton scan, with a code for each sample chosen from what came before.
//!
//! The caller lays the scan out: lane `l` codes places `l`, `l + 16`, `l + 32`, ... of each
//! channel.

mod context;
mod tables;
mod tune;

use self::context::{
    ChannelModel, Mix, NO_ACTIVITY, Tracker, code_models, fold, masked_lanes, table_and_shift,
};
use self::tables::{ESCAPE, PRECISION, SLOTS};
use super::binary::{Decoder, Encoder};
use super::bytes::{Fields, Put};
use crate::base::buffer::Buffer;
use crate::base::error::{Result, intact};
use crate::compute::simd::{Isa, LANES, Lanes, vectorized, vectors, vectors_mut};

pub use self::context::Row;
pub use self::tune::Tuning;

/// A lane's state stays in `2^16..2^32`; it starts the encoder, and ends the decoder, at the
/// bottom.
const LOWEST_STATE: i32 = 1 << 16;

pub fn encode(isa: Isa, rows: &[Row], tuning: Tuning, bytes: &mut Vec<u8>) {
    let (mut mix, mut models) = tune::choose_models(isa, rows, tuning);
    let mut header = Encoder::default();
    code_models(&mut header, &mut mix, &mut models).expect("the encoder's own models are in range");
    bytes.put_counted(&header.finish());
    if models.iter().any(|model| model.scale > 0) {
        let contexts = vectorized!(isa, V => find_contexts::<V>(rows, &mix, &models));
        vectorized!(isa, V => write_symbols::<V>(rows, &models, &contexts, bytes));
    }
}

/// Each row is where a channel's values go, and its mask. Returns the bytes that each took.
pub fn decode(isa: Isa, bytes: &[u8], rows: &mut [(&mut [i16], &[u8])]) -> Result<Vec<usize>> {
    let mut fields = Fields(bytes);
    let mut mix = Mix::default();
    let mut models = vec![ChannelModel::default(); rows.len()];
    code_models(&mut Decoder::new(fields.counted()?), &mut mix, &mut models)?;
    rows.iter_mut()
        .zip(&models)
        .filter(|(_, model)| model.scale == 0)
        .for_each(|(row, _)| row.0.fill(0));
    if models.iter().all(|model| model.scale == 0) {
        return Ok(vec![0; rows.len()]);
    }
    let mut states = [0; LANES];
    for state in &mut states {
        *state = fields.u32()? as i32;
    }
    let words = fields.0.as_chunks().0;
    vectorized!(isa, V => read_symbols::<V>(V::load(&states), words, &mix, &models, rows))
}

/// Each sample's context plus one, for the channels that are coded.
#[inline(always)]
fn find_contexts<V: Lanes>(
    rows: &[Row],
    mix: &Mix,
    models: &[ChannelModel],
) -> Buffer<[u8; LANES]> {
    let mut activities = vec![NO_ACTIVITY; rows[0].values.len() / LANES];
    let coded = models.iter().filter(|model| model.scale > 0).count();
    let mut contexts = Buffer::scratch(coded * activities.len());
    let mut unfilled = contexts.iter_mut();
    for (row, &model) in rows.iter().zip(models).filter(|(_, model)| model.scale > 0) {
        let mut tracker = Tracker::<V>::new(mix, model);
        let places = vectors(row.values)
            .iter()
            .zip(vectors(row.skip))
            .zip(&mut activities);
        for (((values, skip), activity), context) in places.zip(&mut unfilled) {
            let masked = masked_lanes(skip);
            *context = tracker
                .context(activity, masked)
                .add(V::splat(1))
                .narrow_u8();
            tracker.learn(activity, V::load_i16(values), masked);
        }
    }
    contexts
}

/// rANS is last in, first out, so this runs backwards and fills `words` from the end.
#[inline(always)]
fn write_symbols<V: Lanes>(
    rows: &[Row],
    models: &[ChannelModel],
    contexts: &[[u8; LANES]],
    bytes: &mut Vec<u8>,
) {
    let (zero, one) = (V::splat(0), V::splat(1));
    let mut state = V::splat(LOWEST_STATE);
    // A sample writes at most two words, so this much is enough for a channel.
    let margin = 2 * rows[0].values.len() + LANES;
    // Most streams take less than half a word for each sample.
    let mut room = Buffer::<u16>::scratch(LANES * contexts.len() / 2 + margin);
    let mut start = room.len();
    let coded = rows
        .iter()
        .zip(models)
        .filter(|(_, model)| model.scale > 0)
        .rev();
    for ((row, model), contexts) in coded.zip(contexts.rchunks_exact(rows[0].values.len() / LANES))
    {
        if start < margin {
            let mut larger = Buffer::scratch(2 * room.len());
            larger[room.len() + start..].copy_from_slice(&room[start..]);
            start += room.len();
            room = larger;
        }
        let words = &mut room[..];
        let entries = tables::for_encoding(model.shape.into());
        for (values, context) in vectors(row.values).iter().zip(contexts).rev() {
            let (table, shift) = table_and_shift(V::load_u8(context).sub(one));
            let folded = fold(V::load_i16(values));
            let entry = V::gather(
                entries,
                table
                    .shl(8)
                    .or(folded.shr_each(shift).min(V::splat(ESCAPE as i32))),
            );
            let plain_bits = zero.gt(entry).select(V::splat(16), shift);
            if plain_bits.gt(zero).any() {
                let is_full = state.shr_each(V::splat(32).sub(plain_bits)).gt(zero);
                state = spill(state, is_full, words, &mut start);
                state = state
                    .shl_each(plain_bits)
                    .or(folded.and(one.shl_each(plain_bits).sub(one)));
            }
            // rANS: state = (state / frequency) * SLOTS + state % frequency + first_slot. A word
            // is spilled first if that would pass 32 bits.
            let frequency = entry.and(V::splat(0xffff));
            state = spill(
                state,
                state.shr(32 - PRECISION).add(one).gt(frequency),
                words,
                &mut start,
            );
            // The estimate is off by at most one, which its remainder shows.
            let estimate = state.divide_roughly(frequency);
            let remainder = state.sub(estimate.mul(frequency));
            let quotient = estimate
                .add(zero.gt(remainder))
                .sub(remainder.add(one).gt(frequency));
            let first_slot = entry.shr(16).and(V::splat(SLOTS as i32 - 1));
            state = state
                .add(quotient.mul(V::splat(SLOTS as i32).sub(frequency)))
                .add(first_slot);
        }
    }
    bytes.reserve_exact(4 * LANES + 2 * room[start..].len());
    bytes.extend_from_slice(bytemuck::cast_slice(&state.array()));
    bytes.extend_from_slice(bytemuck::cast_slice(&room[start..]));
}

#[inline(always)]
fn spill<V: Lanes>(state: V, is_full: V, words: &mut [u16], start: &mut usize) -> V {
    let room = words[..*start]
        .last_chunk_mut()
        .expect("a sample writes at most two words");
    *start -= state.compress(is_full, room);
    is_full.select(state.shr(16), state)
}

#[inline(always)]
fn refill<V: Lanes>(state: V, words: &[[u8; 2]], used: &mut usize) -> V {
    let is_low = state.shr(16).eq(V::splat(0));
    let rest = words.get(*used..).unwrap_or_default();
    let (fresh, count) = match rest.first_chunk() {
        Some(next) => is_low.expand(next),
        None => is_low.expand(&padded(rest)),
    };
    *used += count;
    is_low.select(state.shl(16).or(fresh), state)
}

#[cold]
fn padded(rest: &[[u8; 2]]) -> [[u8; 2]; LANES] {
    std::array::from_fn(|i| rest.get(i).copied().unwrap_or_default())
}

#[inline(always)]
fn read_symbols<V: Lanes>(
    mut state: V,
    words: &[[u8; 2]],
    mix: &Mix,
    models: &[ChannelModel],
    rows: &mut [(&mut [i16], &[u8])],
) -> Result<Vec<usize>> {
    let zero = V::splat(0);
    let one = V::splat(1);
    let slot_mask = V::splat(SLOTS as i32 - 1);
    let mut activities = vec![NO_ACTIVITY; rows[0].0.len() / LANES];
    let mut used = 0;
    let mut sizes = vec![0; rows.len()];
    for (((values, skip), &model), size) in rows.iter_mut().zip(models).zip(&mut sizes) {
        let start = used;
        if model.scale == 0 {
            continue;
        }
        let entries = tables::for_decoding(model.shape.into());
        let mut tracker = Tracker::<V>::new(mix, model);
        for ((values, skip), activity) in vectors_mut(values)
            .iter_mut()
            .zip(vectors(skip))
            .zip(&mut activities)
        {
            let masked = masked_lanes(skip);
            let (table, shift) = table_and_shift(tracker.context(activity, masked));
            let entry = V::gather(entries, table.shl(PRECISION).or(state.and(slot_mask)));
            // The inverse: state = frequency * (state / SLOTS) + the slot's place in its symbol.
            let frequency = entry.and(slot_mask).add(one);
            state = refill(
                state
                    .shr(PRECISION)
                    .mul(frequency)
                    .add(entry.shr(12).and(slot_mask)),
                words,
                &mut used,
            );
            let mut folded = entry.shr(24);
            let escaped = folded.eq(V::splat(ESCAPE as i32));
            let plain_bits = escaped.select(V::splat(16), shift);
            if plain_bits.gt(zero).any() {
                let plain = state.and(one.shl_each(plain_bits).sub(one));
                folded = folded.shl_each(plain_bits).or(plain).and(V::splat(0xffff));
                state = refill(state.shr_each(plain_bits), words, &mut used);
            }
            let decoded = folded.shr(1).xor(zero.sub(folded.and(one)));
            *values = decoded.narrow();
            tracker.learn(activity, decoded, masked);
        }
        *size = 2 * (used - start);
    }
    let ends_well = used == words.len() && state.array() == [LOWEST_STATE; LANES];
    intact(ends_well, "a Z-scan stream does not end where it should").map(|()| sizes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::planes::Planes;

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
