//! Lossless float32 remainders in 32-bit lanes. The bits are those of the mapping's general code.
//!
//! Each run first works out every cell's start and width, which vectorizes. Only moving the bits is
//! then done one sample at a time.

use crate::base::math::power_of_two;
use crate::base::sample::{SampleType, Scalar};
use crate::codec::entropy::bits::{BitReader, BitWriter, RUN};

const SIGN: u32 = 1 << 31;

#[derive(Clone, Copy)]
pub struct SingleCells {
    first: i32,
    cell_size: f32,
    unused_bits: u32,
}

impl SingleCells {
    /// `None` unless every cell starts at a whole number below 2^24 times a power of two, which a
    /// product of two float32s gives exactly.
    #[inline(always)]
    pub fn new<T: Scalar>(first: i64, exponent: i32, unused_bits: u32) -> Option<Self> {
        let is_exact =
            first.unsigned_abs() < (1 << 24) - (1 << 16) && (-126..=103).contains(&exponent);
        (T::TYPE == SampleType::F32 && is_exact && unused_bits <= 23).then(|| Self {
            first: first as i32,
            cell_size: power_of_two(exponent) as f32,
            unused_bits,
        })
    }

    #[inline(always)]
    fn rank<T: Scalar>(self, sample: T) -> i32 {
        (sample.ordinal() as u32 ^ SIGN) as i32 >> self.unused_bits
    }

    /// A cell's first rank, and the bits that a place in it takes.
    #[inline(always)]
    fn cell(self, number: i32) -> (i32, u32) {
        let start = self.rank(number as f32 * self.cell_size);
        let end = self.rank((number + 1) as f32 * self.cell_size);
        (
            start,
            32 - end.wrapping_sub(start).wrapping_sub(1).leading_zeros(),
        )
    }

    #[inline(always)]
    pub fn write<T: Scalar>(self, samples: &[T], values: &[i16], skip: &[u8], out: &mut BitWriter) {
        let mut fields = [0; RUN];
        let mut widths = [0; RUN];
        for ((samples, values), skip) in samples
            .chunks(RUN)
            .zip(values.chunks(RUN))
            .zip(skip.chunks(RUN))
        {
            let len = samples.len().min(values.len()).min(skip.len());
            for at in 0..len {
                let number = self.first + i32::from(values[at]);
                let (start, width) = self.cell(number);
                let place = self.rank(samples[at]).wrapping_sub(start) as u32
                    & u32::MAX.unbounded_shr(32 - width);
                // In the cell at zero, a first bit says whether the sample is anything but zero.
                let at_zero = if place == 0 {
                    (0, 1)
                } else {
                    (place << 1 | 1, width + 1)
                };
                let field = if number == 0 { at_zero } else { (place, width) };
                (fields[at], widths[at]) = if skip[at] == 0 { field } else { (0, 0) };
            }
            out.put_run(&fields[..len], &widths[..len]);
        }
    }

    #[inline(always)]
    pub fn read<T: Scalar>(
        self,
        values: &[i16],
        skip: &[u8],
        remainders: &mut BitReader,
        samples: &mut [T],
    ) {
        /// Added to the width of the cell at zero.
        const AT_ZERO: u32 = 64;
        let mut ranks = [0; RUN];
        let mut widths = [0; RUN];
        let mut reader = *remainders;
        for ((samples, values), skip) in samples
            .chunks_mut(RUN)
            .zip(values.chunks(RUN))
            .zip(skip.chunks(RUN))
        {
            let len = samples.len().min(values.len()).min(skip.len());
            for at in 0..len {
                let number = self.first + i32::from(values[at]);
                let (start, width) = self.cell(number);
                let marked = if number == 0 { width + AT_ZERO } else { width };
                ranks[at] = start;
                widths[at] = if skip[at] == 0 { marked } else { 0 };
            }
            for at in 0..len {
                let mut width = widths[at];
                if width >= AT_ZERO {
                    width = (width - AT_ZERO) * reader.take(1) as u32;
                }
                ranks[at] = ranks[at].wrapping_add(reader.take(width) as i32);
            }
            let unused_ones = (1 << self.unused_bits) - 1;
            for (sample, rank) in samples.iter_mut().zip(&ranks) {
                let filled = rank << self.unused_bits | (rank >> 31) & unused_ones;
                *sample = T::from_ordinal((filled as u32 ^ SIGN).into());
            }
        }
        *remainders = reader;
    }
}
