//! Sixteen interleaved rANS lanes, in both directions: `shaders/zscan/`.
//!
//! A lane's state is one whole number `x`. A table divides `M = 4096` slots among the symbols, and
//! a symbol owns `f` of them from slot `c` on. Encoding it gives
//!
//! ```text
//! x' = (x / f) * M + x % f + c
//! ```
//!
//! That multiplies `x` by about `M / f`, so the symbol costs `log2(M / f)` bits, its information. A
//! decoder finds the symbol from the slot `x' % M`, and gets back `x = f * (x' / M) + x' % M - c`.
//! To keep `x` within 32 bits, the encoder moves its low 16 bits to the stream when it would
//! overflow, and the decoder reads them back when `x` falls below 2^16.

use std::ops::Range;

use super::context::{
    Activity, ChannelModel, ContextModel, Mix, Models, NO_ACTIVITY, Row, fold, masked_lanes,
    table_and_shift,
};
use super::tables::{self, ESCAPE, PRECISION, SLOTS};
use crate::base::Buffer;
use crate::compute::kernels::partition::group_places;
use crate::compute::simd::{Isa, LANES, Lanes, vectorized, vectors, vectors_mut};

/// A lane's state stays in `2^16..2^32`; it starts the encoder, and ends the decoder, at the
/// bottom.
pub const LOWEST_STATE: i32 = 1 << 16;

/// Returns each sample's context plus one, for the channels that are coded. Contexts depend on
/// earlier samples, so they are found before the encoder runs backwards.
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
        let mut modeller = ContextModel::<V>::new(mix, model);
        let places = vectors(row.values)
            .iter()
            .zip(vectors(row.skip))
            .zip(&mut activities);
        for (((values, skip), activity), context) in places.zip(&mut unfilled) {
            let masked = masked_lanes(skip);
            *context = modeller
                .context(activity, masked)
                .add(V::splat(1))
                .narrow_u8();
            modeller.learn(activity, V::load_i16(values), masked);
        }
    }
    contexts
}

/// The lanes' final states, and the words that they wrote.
pub struct RansOutput {
    states: [i32; LANES],
    buffer: Buffer<u16>,
    start: usize,
}

impl RansOutput {
    pub fn lanes(&self) -> CodedLanes<'_> {
        CodedLanes {
            states: self.states,
            words: bytemuck::cast_slice(&self.buffer[self.start..]),
        }
    }
}

/// Encodes the lane groups of a stream. Returns those of each cut, which has none if no channel of it is coded.
pub fn write_cuts(
    isa: Isa,
    rows: &[Row],
    models: &Models,
    cuts: &[Range<usize>],
) -> Vec<Vec<RansOutput>> {
    let mut written = Vec::from_iter(cuts.iter().map(|_| Vec::new()));
    let places = rows.first().map_or(0, |row| row.values.len());
    for group in group_places(places, models.groups).filter(|_| models.coded(0..rows.len()) > 0) {
        let rows = &Vec::from_iter(rows.iter().map(|row| row.part(group.clone())));
        let contexts =
            vectorized!(isa, V => find_contexts::<V>(rows, &models.mix, &models.channels));
        let mut contexts = &contexts[..];
        for (cut, written) in cuts.iter().zip(&mut written) {
            let own = contexts.split_off(..models.coded(cut.clone()) * group.len() / LANES);
            if let Some(own) = own.filter(|own| !own.is_empty()) {
                let (rows, models) = (&rows[cut.clone()], &models.channels[cut.clone()]);
                written.push(vectorized!(isa, V => write_symbols::<V>(rows, models, own)));
            }
        }
    }
    written
}

/// rANS is last in, first out, so this runs backwards and fills `words` from the end.
#[inline(always)]
fn write_symbols<V: Lanes>(
    rows: &[Row],
    models: &[ChannelModel],
    contexts: &[[u8; LANES]],
) -> RansOutput {
    let (zero, one) = (V::splat(0), V::splat(1));
    let mut state = V::splat(LOWEST_STATE);
    // A sample writes at most two words, so this much is enough for a channel.
    let margin = 2 * rows[0].values.len() + LANES;
    // Most streams take less than half a word for each sample.
    let mut buffer = Buffer::<u16>::scratch(LANES * contexts.len() / 2 + margin);
    let mut start = buffer.len();
    let coded = rows
        .iter()
        .zip(models)
        .filter(|(_, model)| model.scale > 0)
        .rev();
    for ((row, model), contexts) in coded.zip(contexts.rchunks_exact(rows[0].values.len() / LANES))
    {
        if start < margin {
            let mut larger = Buffer::scratch(2 * buffer.len());
            larger[buffer.len() + start..].copy_from_slice(&buffer[start..]);
            start += buffer.len();
            buffer = larger;
        }
        let words = &mut buffer[..];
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
    RansOutput {
        states: state.array(),
        buffer,
        start,
    }
}

#[inline(always)]
fn spill<V: Lanes>(state: V, is_full: V, words: &mut [u16], start: &mut usize) -> V {
    let buffer = words[..*start]
        .last_chunk_mut()
        .expect("a sample writes at most two words");
    *start -= state.compress(is_full, buffer);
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

/// Decodes one cut of one lane group. The `activities` carry on from the cut before. Returns the bytes that
/// each row took, unless the words do not end where they should.
#[inline(always)]
pub fn read_symbols<V: Lanes>(
    CodedLanes { states, words }: CodedLanes,
    activities: &mut [Activity],
    mix: &Mix,
    models: &[ChannelModel],
    rows: &mut [(&mut [i16], &[u8])],
) -> Option<Vec<usize>> {
    let zero = V::splat(0);
    let one = V::splat(1);
    let slot_mask = V::splat(SLOTS as i32 - 1);
    let mut state = V::load(&states);
    let mut used = 0;
    let mut sizes = vec![0; rows.len()];
    for (((values, skip), &model), size) in rows.iter_mut().zip(models).zip(&mut sizes) {
        let start = used;
        if model.scale == 0 {
            continue;
        }
        let entries = tables::for_decoding(model.shape.into());
        let mut modeller = ContextModel::<V>::new(mix, model);
        for ((values, skip), activity) in vectors_mut(values)
            .iter_mut()
            .zip(vectors(skip))
            .zip(&mut *activities)
        {
            let masked = masked_lanes(skip);
            let (table, shift) = table_and_shift(modeller.context(activity, masked));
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
            modeller.learn(activity, decoded, masked);
        }
        *size = 2 * (used - start);
    }
    let ends_well = used == words.len() && state.array() == [LOWEST_STATE; LANES];
    ends_well.then_some(sizes)
}

/// One cut of one lane group: the states that a decoder starts with, and the words that it reads.
#[derive(Clone, Copy, PartialEq)]
pub struct CodedLanes<'a> {
    pub states: [i32; LANES],
    pub words: &'a [[u8; 2]],
}

/// A stream taken apart.
pub struct CodedStream<'a> {
    pub models: Models,
    /// Each cut's channels, and its lane groups. It has none if no channel of it is coded.
    pub cuts: Vec<(Range<usize>, Vec<CodedLanes<'a>>)>,
}
