//! Decodes a stream's lane groups: `shaders/zscan/read.wgsl`. `symbols.rs` has the maths.

use std::ops::Range;

use super::context::{Activity, ChannelModel, ContextModel, Mix, masked_lanes, table_and_shift};
use super::symbols::{CodedLanes, LOWEST_STATE};
use super::tables::{self, ESCAPE, PRECISION, SLOTS};
use crate::compute::kernels::partition::group_vectors;
use crate::compute::simd::{LANES, Lanes, vectors, vectors_mut};

/// One lane group as it is decoded.
struct GroupReader<'a, V> {
    state: V,
    /// Its own running average along the scan.
    recirculator: V,
    vectors: Range<usize>,
    /// Its words, and a vector of zeros, so that sixteen can always be loaded.
    words: &'a [[u8; 2]],
    used: usize,
    /// What the stages of a round hand on: an index in the tables, the entry there, and the value.
    pending: V,
    /// How many low bits of that value go plain, unless it is escaped.
    shift: V,
}

/// Decodes one cut into `rows`, each of which is a channel's values and its mask. The `activities`
/// carry on from the cut before. Returns the bytes that each row took, unless the words do not end
/// where they should.
#[inline(always)]
pub fn read_symbols<V: Lanes>(
    groups: &[CodedLanes],
    activities: &mut [Activity],
    mix: &Mix,
    models: &[ChannelModel],
    rows: &mut [(&mut [i16], &[u8])],
) -> Option<Vec<usize>> {
    let padded = Vec::from_iter(
        groups
            .iter()
            .map(|lanes| [lanes.words, &[[0; 2]; LANES]].concat()),
    );
    let mut readers = Vec::new();
    for ((lanes, words), vectors) in groups
        .iter()
        .zip(&padded)
        .zip(group_vectors(activities.len(), groups.len()))
    {
        let zero = V::splat(0);
        readers.push(GroupReader {
            state: V::load(&lanes.states),
            recirculator: zero,
            vectors,
            words,
            used: 0,
            pending: zero,
            shift: zero,
        });
    }
    let used = |readers: &[GroupReader<V>]| readers.iter().map(|reader| reader.used).sum::<usize>();
    let mut sizes = vec![0; rows.len()];
    for (((values, skip), &model), size) in rows.iter_mut().zip(models).zip(&mut sizes) {
        if model.scale == 0 {
            values.fill(0);
            continue;
        }
        let used_before = used(&readers);
        if let [only] = &mut readers[..] {
            // The same code on a copy of known length, which the compiler keeps in registers.
            let mut copy = [GroupReader {
                vectors: only.vectors.clone(),
                ..*only
            }];
            read_channel(&mut copy, activities, mix, model, values, skip);
            [*only] = copy;
        } else {
            read_channel(&mut readers, activities, mix, model, values, skip);
        }
        *size = 2 * (used(&readers) - used_before);
    }
    let ends_well = |reader: &GroupReader<V>| {
        reader.used + LANES == reader.words.len() && reader.state.array() == [LOWEST_STATE; LANES]
    };
    readers.iter().all(ends_well).then_some(sizes)
}

/// A round decodes one vector of each group. It has four stages, and each is done for all groups
/// before the next, so that the processor always has work that waits for nothing.
#[inline(always)]
fn read_channel<V: Lanes>(
    readers: &mut [GroupReader<V>],
    activities: &mut [Activity],
    mix: &Mix,
    model: ChannelModel,
    values: &mut [i16],
    skip: &[u8],
) {
    let entries = tables::for_decoding(model.shape.into());
    let mut modeller = ContextModel::<V>::new(mix, model);
    let mut rounds = 0;
    for reader in &mut *readers {
        reader.recirculator = modeller.recirculator;
        rounds = rounds.max(reader.vectors.len());
    }
    let values = &mut vectors_mut(values)[..activities.len()];
    let skip = &vectors(skip)[..activities.len()];
    for round in 0..rounds {
        for reader in &mut *readers {
            if let Some(at) = reader.vector_in(round) {
                modeller.recirculator = reader.recirculator;
                let (table, shift) =
                    table_and_shift(modeller.context(&activities[at], masked_lanes(&skip[at])));
                reader.pending = table
                    .shl(PRECISION)
                    .or(reader.state.and(V::splat(SLOTS as i32 - 1)));
                reader.shift = shift;
            }
        }
        for reader in &mut *readers {
            reader.pending = V::gather(entries, reader.pending);
        }
        for reader in &mut *readers {
            if reader.vector_in(round).is_some() {
                reader.pending = reader.read(reader.pending);
            }
        }
        for reader in &mut *readers {
            if let Some(at) = reader.vector_in(round) {
                values[at] = reader.pending.narrow();
                modeller.recirculator = reader.recirculator;
                modeller.learn(&mut activities[at], reader.pending, masked_lanes(&skip[at]));
                reader.recirculator = modeller.recirculator;
            }
        }
    }
}

impl<V: Lanes> GroupReader<'_, V> {
    /// A group that is shorter than the others has no vector in the last round.
    #[inline(always)]
    fn vector_in(&self, round: usize) -> Option<usize> {
        Some(self.vectors.start + round).filter(|&at| at < self.vectors.end)
    }

    /// Takes the symbols with these entries of [`tables::for_decoding`] out of the states, and returns their values.
    #[inline(always)]
    fn read(&mut self, entry: V) -> V {
        let (zero, one) = (V::splat(0), V::splat(1));
        let slot_mask = V::splat(SLOTS as i32 - 1);
        // state = frequency * (state / SLOTS) + the slot's place in its symbol.
        let frequency = entry.and(slot_mask).add(one);
        let place = entry.shr(12).and(slot_mask);
        let mut state = self.refilled(self.state.shr(PRECISION).mul(frequency).add(place));
        let mut folded = entry.shr(24);
        let plain_bits = folded
            .eq(V::splat(ESCAPE as i32))
            .select(V::splat(16), self.shift);
        if plain_bits.gt(zero).any() {
            let plain = state.and(one.shl_each(plain_bits).sub(one));
            folded = folded.shl_each(plain_bits).or(plain).and(V::splat(0xffff));
            state = self.refilled(state.shr_each(plain_bits));
        }
        self.state = state;
        folded.shr(1).xor(zero.sub(folded.and(one)))
    }

    #[inline(always)]
    fn refilled(&mut self, state: V) -> V {
        let is_low = state.shr(16).eq(V::splat(0));
        // Damaged words may run out, and then give zeros.
        let next = self.words[self.used.min(self.words.len() - LANES)..].first_chunk();
        let (fresh, count) = is_low.expand(next.unwrap_or(&[[0; 2]; LANES]));
        self.used += count;
        is_low.select(state.shl(16).or(fresh), state)
    }
}
