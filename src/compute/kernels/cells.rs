//! Lossless float32 samples in 32-bit lanes: `shaders/cells/`. The bits are those of the general
//! code in `codec/tile/mapping.rs`.
//!
//! The real line is cut into *cells* of width `2^exponent`. A sample's 16-bit value is the number
//! of its cell, which is linear in the sample and so can be predicted. A float's *rank* counts the
//! floats between it and zero. The remainder is the sample's rank less that of the cell's first
//! float. A cell of `n` floats needs `ceil(log2(n))` bits for it, and cells nearer to zero hold
//! more floats.
//!
//! Every cell's start and width are worked out in vectors. Neighbouring remainders are then joined
//! in pairs, which halves the one step that cannot be: moving them into or out of the stream.

use super::values::ValuePlanes;
use crate::base::bits::{BitReader, BitWriter, MAX_FIELD_BITS, RUN};
use crate::base::math::power_of_two;
use crate::compute::simd::{LANES, Lanes, vectors, vectors_mut};

/// A run's remainders, and the bits that each takes.
struct RunOfRemainders {
    values: [i32; RUN],
    widths: [i32; RUN],
}

/// Value `k` is the cell that starts at `(first + k) * 2^exponent`.
#[derive(Clone, Copy)]
pub struct SingleCells {
    pub first: i32,
    pub exponent: i32,
    /// The low bits of the mantissa that are always zero.
    pub unused_bits: u32,
}

/// The channels that have cells, each with its index among a tile's planes of values, in rising
/// order.
pub type CellChannels = Vec<(usize, SingleCells)>;

/// The numbers of the other planes.
pub fn without_cells(cells: &CellChannels, planes: usize) -> Vec<usize> {
    let is_other = |index: &usize| cells.binary_search_by_key(index, |cells| cells.0).is_err();
    (0..planes).filter(is_other).collect()
}

/// The cell of each lane.
struct Cell<V> {
    /// Its first rank.
    start: V,
    /// The bits that an offset in it takes.
    width: V,
    is_at_zero: V,
}

impl SingleCells {
    /// `None` unless every cell starts at zero or a normal float32.
    #[inline(always)]
    pub fn new(first: i64, exponent: i32, unused_bits: u32) -> Option<Self> {
        let is_exact =
            first.unsigned_abs() < (1 << 24) - (1 << 16) && (-126..=103).contains(&exponent);
        (is_exact && unused_bits <= 23).then_some(Self {
            first: first as i32,
            exponent,
            unused_bits,
        })
    }

    #[inline(always)]
    pub fn values(self, samples: &[f32], values: &mut [i16]) {
        let cells_in_one = power_of_two(-self.exponent) as f32;
        for (value, x) in values.iter_mut().zip(samples) {
            // -0, and a negative number so small that the product is -0, belong below zero.
            let top = if x.is_sign_negative() { -1.0 } else { f32::MAX };
            let floor = (x * cells_in_one).floor();
            let cell = if floor < top { floor } else { top } - self.first as f32;
            // Adding 1.5 * 2^23 leaves a whole number in the low bits.
            *value = (cell.clamp(-32768.0, 32767.0) + 12_582_912.0).to_bits() as i16;
        }
    }

    /// A float's bits, with the magnitude of a negative one inverted so that they sort. It is its
    /// own inverse.
    #[inline(always)]
    fn sorted<V: Lanes>(bits: V) -> V {
        bits.xor(bits.sar(31).shr(1))
    }

    /// The rank of `number * 2^exponent`, which only moves the float's exponent.
    #[inline(always)]
    fn rank_of<V: Lanes>(self, number: V) -> V {
        let bits = number.float_bits().add(V::splat(self.exponent << 23));
        Self::sorted(number.eq(V::splat(0)).select(number, bits)).sar(self.unused_bits)
    }

    #[inline(always)]
    fn sample_bits<V: Lanes>(self, rank: V) -> V {
        let unused_ones = rank.sar(31).and(V::splat((1 << self.unused_bits) - 1));
        Self::sorted(rank.shl(self.unused_bits).or(unused_ones))
    }

    /// A skipped place's cell takes no bits.
    #[inline(always)]
    fn cell<V: Lanes>(self, values: &[i16; LANES], is_kept: V) -> Cell<V> {
        let number = V::load_i16(values).add(V::splat(self.first));
        let start = self.rank_of(number);
        let last = self
            .rank_of(number.add(V::splat(1)))
            .sub(start)
            .sub(V::splat(1));
        // A float's exponent counts the bits. Clearing the second keeps it from rounding up.
        let leading = last.xor(last.and(last.shr(1)));
        let width = leading
            .float_bits()
            .shr(23)
            .sub(V::splat(126))
            .max(V::splat(0));
        Cell {
            start,
            width: width.and(is_kept),
            is_at_zero: number.eq(V::splat(0)).and(is_kept),
        }
    }

    /// Returns whether every sample that is not skipped will come back with its bits.
    #[inline(always)]
    pub fn write<V: Lanes>(
        self,
        samples: &[i32],
        values: &[i16],
        skip: &[u8],
        out: &mut BitWriter,
    ) -> bool {
        let (zero, one) = (V::splat(0), V::splat(1));
        let mut fields = RunOfRemainders {
            values: [0; RUN],
            widths: [0; RUN],
        };
        let mut wrong_bits = zero;
        for start in (0..samples.len()).step_by(RUN) {
            let run = start..samples.len().min(start + RUN);
            let inputs = vectors(&samples[run.clone()])
                .iter()
                .zip(vectors(&values[run.clone()]))
                .zip(vectors(&skip[run.clone()]));
            let outputs = vectors_mut(&mut fields.values)
                .iter_mut()
                .zip(vectors_mut(&mut fields.widths));
            let mut widest = zero;
            for (((bits, values), skip), (field, field_width)) in inputs.zip(outputs) {
                let is_kept = V::load_u8(skip).eq(zero);
                let Cell {
                    start,
                    width,
                    is_at_zero,
                } = self.cell(values, is_kept);
                let rank = Self::sorted(V::load(bits)).sar(self.unused_bits);
                let offset = rank.sub(start).and(one.shl_each(width).sub(one));
                wrong_bits = wrong_bits.or(self
                    .sample_bits(start.add(offset))
                    .xor(V::load(bits))
                    .and(is_kept));
                // In the cell at zero, a first bit says whether the sample is anything but zero.
                let is_beyond = offset.gt(zero);
                let width = is_at_zero.select(width.and(is_beyond).add(one), width);
                *field = is_at_zero
                    .select(offset.shl(1).sub(is_beyond), offset)
                    .array();
                *field_width = width.array();
                widest = widest.max(width);
            }
            fields.write(run.len(), are_pairs_narrow(widest), out);
        }
        wrong_bits.array() == [0; LANES]
    }

    #[inline(always)]
    pub fn read<V: Lanes>(
        self,
        values: &[i16],
        skip: &[u8],
        remainders: &mut BitReader,
        samples: &mut [i32],
    ) {
        let (zero, one) = (V::splat(0), V::splat(1));
        let mut fields = RunOfRemainders {
            values: [0; RUN],
            widths: [0; RUN],
        };
        for ((samples, values), skip) in samples
            .chunks_mut(RUN)
            .zip(values.chunks(RUN))
            .zip(skip.chunks(RUN))
        {
            let inputs = vectors(values).iter().zip(vectors(skip));
            let outputs = vectors_mut(samples)
                .iter_mut()
                .zip(vectors_mut(&mut fields.widths));
            let mut widest = zero;
            for ((values, skip), (first_rank, field_width)) in inputs.zip(outputs) {
                let cell = self.cell(values, V::load_u8(skip).eq(zero));
                let width = cell.width.or(cell.is_at_zero.and(V::splat(AT_ZERO)));
                *first_rank = cell.start.array();
                *field_width = width.array();
                widest = widest.max(width);
            }
            fields.read(samples.len(), are_pairs_narrow(widest), remainders);
            for ((sample, field), width) in vectors_mut(samples)
                .iter_mut()
                .zip(vectors(&fields.values))
                .zip(vectors(&fields.widths))
            {
                let offset = V::load(field).and(one.shl_each(V::load(width)).sub(one));
                *sample = self.sample_bits(V::load(sample).add(offset)).array();
            }
        }
    }
}

/// Marks the width of the cell at zero, which only the stream can tell.
const AT_ZERO: i32 = 64;

#[inline(always)]
fn are_pairs_narrow<V: Lanes>(widest: V) -> bool {
    !widest.gt(V::splat(MAX_FIELD_BITS as i32 / 2)).any()
}

/// Returns the numbers two at a time, from 64-bit loads that the compiler can vectorize.
#[inline(always)]
fn pairs(numbers: &[i32; RUN]) -> impl Iterator<Item = (u64, u64)> {
    let words = numbers
        .as_chunks::<2>()
        .0
        .iter()
        .map(|&pair| bytemuck::cast::<_, u64>(pair));
    words.map(|word| (word & 0xffff_ffff, word >> 32))
}

impl RunOfRemainders {
    #[inline(always)]
    fn write(&self, len: usize, in_pairs: bool, out: &mut BitWriter) {
        if !in_pairs {
            let mut values = [0; RUN];
            let mut widths = [0; RUN];
            for at in 0..RUN {
                values[at] = u64::from(self.values[at] as u32);
                widths[at] = self.widths[at] as u64;
            }
            return out.put_run(&values[..len], &widths[..len]);
        }
        let mut joined = [0; RUN / 2];
        let mut widths = [0; RUN / 2];
        for ((joined, width), (fields, own)) in joined
            .iter_mut()
            .zip(&mut widths)
            .zip(pairs(&self.values).zip(pairs(&self.widths)))
        {
            *joined = fields.0 | fields.1 << (own.0 % 64);
            *width = own.0 + own.1;
        }
        out.put_run(&joined[..len / 2], &widths[..len / 2]);
    }

    /// A value may have later bits above its width.
    #[inline(always)]
    fn read(&mut self, len: usize, in_pairs: bool, remainders: &mut BitReader) {
        if !in_pairs {
            let mut reader = *remainders;
            for (value, width) in self.values.iter_mut().zip(&mut self.widths).take(len) {
                let bits = reader.peek();
                let flag_bits = *width / AT_ZERO;
                *width = if flag_bits as u64 & !bits == 1 {
                    0
                } else {
                    *width % AT_ZERO
                };
                *value = (bits >> flag_bits) as i32;
                reader.skip((flag_bits + *width) as u32);
            }
            return *remainders = reader;
        }
        let mut joined = [0; RUN / 2];
        let mut widths = [0; RUN / 2];
        for (width, own) in widths.iter_mut().zip(pairs(&self.widths)) {
            *width = own.0 + own.1;
        }
        remainders.take_run(&widths[..len / 2], &mut joined);
        for ((values, joined), own) in self
            .values
            .as_chunks_mut::<2>()
            .0
            .iter_mut()
            .zip(joined)
            .zip(pairs(&self.widths))
        {
            *values = bytemuck::cast(joined & 0xffff_ffff | (joined >> (own.0 % 64)) << 32);
        }
    }
}

/// Rows of floats as they were read, which a GPU maps by itself.
pub struct FloatRows<'a> {
    pub channels: CellChannels,
    /// The bits of each of those channels.
    pub planes: Vec<&'a [i32]>,
}

/// The remainders that a back end has packed, for each stream.
pub struct PackedRemainders {
    pub parts: Vec<Vec<u8>>,
    /// They and the values give back every sample's bits.
    pub is_exact: bool,
}

/// The floats that a back end has rebuilt from their values and remainders, in row order.
pub struct JoinedFloats {
    pub channels: CellChannels,
    /// A plane for each of those channels, with two 16-bit halves for each float.
    pub rows: ValuePlanes,
}

impl JoinedFloats {
    /// Returns the bytes of the floats of one plane of values, or `None` if it has no cells.
    pub fn plane(&self, index: usize) -> Option<&[u8]> {
        let found = self.channels.binary_search_by_key(&index, |cells| cells.0);
        Some(bytemuck::cast_slice(self.rows.plane(found.ok()?)))
    }
}
