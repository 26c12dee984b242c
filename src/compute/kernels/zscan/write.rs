//! Encodes a stream's lane groups: `shaders/zscan/symbols.wgsl` and `write.wgsl`. `symbols.rs` has the maths.

use std::ops::Range;

use super::context::{
    Activity, ChannelModel, ContextModel, Mix, Models, NO_ACTIVITY, Row, fold, masked_lanes,
    table_and_shift,
};
use super::symbols::{CodedLanes, LOWEST_STATE};
use super::tables::{self, ESCAPE, EncodingTables, PRECISION, SLOTS};
use crate::base::Buffer;
use crate::compute::kernels::partition::group_vectors;
use crate::compute::simd::{Isa, LANES, Lanes, vectorized, vectors};

/// A lane group's final states, and the words that it wrote.
pub struct RansOutput {
    states: [i32; LANES],
    words: Vec<u16>,
}

impl RansOutput {
    pub fn lanes(&self) -> CodedLanes<'_> {
        CodedLanes {
            states: self.states,
            words: bytemuck::cast_slice(&self.words),
        }
    }
}

/// Returns the lane groups of each cut, which has none if no channel of it is coded.
pub fn write_cuts(
    isa: Isa,
    rows: &[Row],
    models: &Models,
    cuts: &[Range<usize>],
) -> Vec<Vec<RansOutput>> {
    let len = rows.first().map_or(0, |row| row.values.len()) / LANES;
    let groups = &Vec::from_iter(group_vectors(len, models.groups));
    let activities = &mut vec![NO_ACTIVITY; len];
    let write_cut = |cut: &Range<usize>| {
        let channels = cut
            .clone()
            .map(|channel| (rows[channel], models.channels[channel]));
        let coded = &Vec::from_iter(channels.filter(|(_, model)| model.scale > 0));
        if coded.is_empty() {
            return Vec::new();
        }
        let contexts = &mut Buffer::scratch(coded.len() * len)[..];
        for group in groups {
            vectorized!(isa, V => find_contexts::<V>(coded, &models.mix, group, activities, contexts));
        }
        vectorized!(isa, V => write_symbols::<V>(coded, groups, contexts))
    };
    cuts.iter().map(write_cut).collect()
}

/// Notes each sample's context plus one, for one lane group. Contexts depend on earlier samples, so
/// they are found before the encoder runs backwards.
#[inline(always)]
fn find_contexts<V: Lanes>(
    channels: &[(Row, ChannelModel)],
    mix: &Mix,
    group: &Range<usize>,
    activities: &mut [Activity],
    contexts: &mut [[u8; LANES]],
) {
    for ((row, model), contexts) in channels
        .iter()
        .zip(contexts.chunks_exact_mut(activities.len()))
    {
        let mut modeller = ContextModel::<V>::new(mix, *model);
        let samples = vectors(row.values)[group.clone()]
            .iter()
            .zip(&vectors(row.skip)[group.clone()]);
        let places = activities[group.clone()]
            .iter_mut()
            .zip(&mut contexts[group.clone()]);
        for ((values, skip), (activity, context)) in samples.zip(places) {
            let masked = masked_lanes(skip);
            *context = modeller
                .context(activity, masked)
                .add(V::splat(1))
                .narrow_u8();
            modeller.learn(activity, V::load_i16(values), masked);
        }
    }
}

/// The vectors of each group that are looked up before any of them is written. The lanes' steps then
/// wait neither for a table nor for a branch that depends on one.
const BATCH: usize = 16;

/// Some vectors of one group's samples, on their way to being written.
#[derive(Clone)]
#[repr(align(64))]
struct Batch {
    /// First an index in [`tables::for_encoding`], and then the entry there.
    entries: [[i32; LANES]; BATCH],
    /// How many low bits of `folded` go plain, unless it is escaped.
    shifts: [[i32; LANES]; BATCH],
    folded: [[i32; LANES]; BATCH],
}

impl Batch {
    #[inline(always)]
    fn fill<V: Lanes>(
        &mut self,
        values: &[[i16; LANES]],
        contexts: &[[u8; LANES]],
        entries: &EncodingTables,
    ) {
        let len = BATCH.min(values.len()).min(contexts.len());
        for at in 0..len {
            let (table, shift) = table_and_shift(V::load_u8(&contexts[at]).sub(V::splat(1)));
            let folded = fold(V::load_i16(&values[at]));
            let symbol = folded.shr_each(shift).min(V::splat(ESCAPE as i32));
            self.entries[at] = table.shl(8).or(symbol).array();
            self.shifts[at] = shift.array();
            self.folded[at] = folded.array();
        }
        look_up(entries, &mut self.entries[..len]);
    }
}

/// Replaces each index by its entry. Plain loads are quicker than a vector gather on AMD's processors, and
/// NEON has none. It stays out of line, or the compiler would make one.
#[inline(never)]
fn look_up(table: &EncodingTables, indices: &mut [[i32; LANES]]) {
    for vector in indices {
        for index in vector {
            *index = table[*index as usize % table.len()];
        }
    }
}

/// One lane group as it is encoded. All groups share one buffer, and each fills its share from the end.
struct GroupWriter<V> {
    state: V,
    rounds: usize,
    /// The words that it has written.
    written: Range<usize>,
}

/// rANS is last in, first out, so this runs backwards.
#[inline(always)]
fn write_symbols<V: Lanes>(
    channels: &[(Row, ChannelModel)],
    groups: &[Range<usize>],
    contexts: &[[u8; LANES]],
) -> Vec<RansOutput> {
    let rounds = groups.iter().map(Range::len).max().unwrap_or(0);
    // A sample writes at most two words. Memory that is never touched costs nothing.
    let share = LANES * (2 * rounds * channels.len() + 1);
    let words = &mut Buffer::<u16>::scratch(share * groups.len())[..];
    let mut writers = Vec::new();
    for (number, group) in (1..).zip(groups) {
        writers.push(GroupWriter {
            state: V::splat(LOWEST_STATE),
            rounds: group.len(),
            written: number * share..number * share,
        });
    }
    let contexts = contexts.chunks_exact(contexts.len() / channels.len());
    let zeros = [[0; LANES]; BATCH];
    let mut batches = vec![
        Batch {
            entries: zeros,
            shifts: zeros,
            folded: zeros
        };
        groups.len()
    ];
    for ((row, model), contexts) in channels.iter().zip(contexts).rev() {
        let entries = tables::for_encoding(model.shape.into());
        for first in (0..rounds).step_by(BATCH).rev() {
            for (group, batch) in groups.iter().zip(&mut batches) {
                let own = group.end.min(group.start + first)..group.end;
                batch.fill::<V>(&vectors(row.values)[own.clone()], &contexts[own], entries);
            }
            for round in (0..BATCH.min(rounds - first)).rev() {
                for (writer, batch) in writers.iter_mut().zip(&batches) {
                    if first + round < writer.rounds {
                        writer.write(batch, round, words);
                    }
                }
            }
        }
    }
    let output = |writer: GroupWriter<V>| RansOutput {
        states: writer.state.array(),
        words: words[writer.written].to_vec(),
    };
    writers.into_iter().map(output).collect()
}

impl<V: Lanes> GroupWriter<V> {
    #[inline(always)]
    fn write(&mut self, batch: &Batch, at: usize, words: &mut [u16]) {
        let (zero, one) = (V::splat(0), V::splat(1));
        let (entry, folded) = (V::load(&batch.entries[at]), V::load(&batch.folded[at]));
        let plain_bits = zero
            .gt(entry)
            .select(V::splat(16), V::load(&batch.shifts[at]));
        let (mut state, mut start) = (self.state, self.written.start);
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
        let is_full = state.shr(32 - PRECISION).add(one).gt(frequency);
        state = spill(state, is_full, words, &mut start);
        // The estimate is off by at most one, which its remainder shows.
        let estimate = state.divide_roughly(frequency);
        let remainder = state.sub(estimate.mul(frequency));
        let quotient = estimate
            .add(zero.gt(remainder))
            .sub(remainder.add(one).gt(frequency));
        let first_slot = entry.shr(16).and(V::splat(SLOTS as i32 - 1));
        self.state = state
            .add(quotient.mul(V::splat(SLOTS as i32).sub(frequency)))
            .add(first_slot);
        self.written.start = start;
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
