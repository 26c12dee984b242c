//! The remainders of doubles and of wide integers, a run at a time in 64-bit lanes. The bits are
//! those of the mapping's general code.

use crate::base::Scalar;
use crate::base::bits::{BitReader, BitWriter, MAX_FIELD_BITS, RUN};

/// A float's distance from zero in representable steps, with -0 just below +0.
#[inline(always)]
pub fn rank<T: Scalar>(sample: T, unused_bits: u32) -> i64 {
    (sample.ordinal().wrapping_sub(T::MAX_ORDINAL / 2 + 1) as i64) >> unused_bits
}

#[inline(always)]
pub fn from_rank<T: Scalar>(rank: i64, unused_bits: u32) -> T {
    let filled = rank << unused_bits | (rank >> 63) & ((1 << unused_bits) - 1);
    T::from_ordinal((filled as u64).wrapping_add(T::MAX_ORDINAL / 2 + 1))
}

/// A 16-bit value stands for a cell of neighbouring samples, which are numbered by their rank.
#[derive(Clone, Copy)]
pub enum WideCells {
    /// Each holds `2^bits` integers, and the origin has rank zero.
    Integers { origin: u64, bits: u32 },
    /// Each is `size` wide, so those nearer to zero hold more doubles.
    Doubles {
        first: f64,
        size: f64,
        unused_bits: u32,
    },
}

impl WideCells {
    #[inline(always)]
    fn rank<T: Scalar>(self, sample: T) -> i64 {
        match self {
            Self::Integers { origin, .. } => sample.ordinal().wrapping_sub(origin) as i64,
            Self::Doubles { unused_bits, .. } => rank(sample, unused_bits),
        }
    }

    #[inline(always)]
    fn sample<T: Scalar>(self, rank: i64) -> T {
        match self {
            Self::Integers { origin, .. } => {
                T::from_ordinal(origin.saturating_add_signed(rank).min(T::MAX_ORDINAL))
            }
            Self::Doubles { unused_bits, .. } => from_rank(rank, unused_bits),
        }
    }

    /// Returns a cell's first rank, and the bits that an offset in it takes. The cell at zero gets
    /// 64, which sends it to the general code.
    #[inline(always)]
    fn cell(self, value: i16) -> (i64, u64) {
        match self {
            Self::Integers { bits, .. } => (i64::from(value) << bits, bits.into()),
            Self::Doubles {
                first,
                size,
                unused_bits,
            } => {
                let number = first + f64::from(value);
                let start = rank(number * size, unused_bits);
                let last = rank((number + 1.0) * size, unused_bits)
                    .wrapping_sub(start)
                    .wrapping_sub(1);
                (
                    start,
                    if number == 0.0 {
                        64
                    } else {
                        (64 - last.leading_zeros()).into()
                    },
                )
            }
        }
    }

    /// Returns each value's first rank and width, unless some remainder needs the general code.
    #[inline(always)]
    fn cells(self, values: &[i16], skip: &[u8]) -> Option<([i64; RUN], [u64; RUN])> {
        let mut starts = [0; RUN];
        let mut widths = [0; RUN];
        let mut is_narrow = true;
        for ((start, width), (&value, &skip)) in starts
            .iter_mut()
            .zip(&mut widths)
            .zip(values.iter().zip(skip))
        {
            (*start, *width) = self.cell(value);
            *width = if skip == 0 { *width } else { 0 };
            is_narrow &= *width <= MAX_FIELD_BITS.into();
        }
        is_narrow.then_some((starts, widths))
    }

    /// Writes a run, and returns whether each sample that is not skipped will come back with its
    /// bits. `None` leaves the run to the general code.
    #[inline(always)]
    pub fn write<T: Scalar>(
        self,
        samples: &[T],
        values: &[i16],
        skip: &[u8],
        out: &mut BitWriter,
    ) -> Option<bool> {
        let (starts, widths) = self.cells(values, skip)?;
        let mut fields = [0; RUN];
        let mut is_exact = true;
        for ((field, (&sample, &skip)), (&start, width)) in fields
            .iter_mut()
            .zip(samples.iter().zip(skip))
            .zip(starts.iter().zip(&widths))
        {
            *field = self.rank(sample).wrapping_sub(start) as u64 & ((1 << width) - 1);
            is_exact &= (skip != 0)
                | (self.sample::<T>(start.wrapping_add_unsigned(*field)).key() == sample.key());
        }
        out.put_run(&fields[..samples.len()], &widths);
        Some(is_exact)
    }

    /// `None` leaves the run to the general code.
    #[inline(always)]
    pub fn read<T: Scalar>(
        self,
        values: &[i16],
        skip: &[u8],
        remainders: &mut BitReader,
        samples: &mut [T],
    ) -> Option<()> {
        let (starts, widths) = self.cells(values, skip)?;
        let mut fields = [0; RUN];
        remainders.take_run(&widths[..samples.len()], &mut fields);
        for ((sample, field), (start, width)) in samples
            .iter_mut()
            .zip(&fields)
            .zip(starts.iter().zip(&widths))
        {
            *sample = self.sample(start.wrapping_add_unsigned(field & ((1 << width) - 1)));
        }
        Some(())
    }
}
