//! The operations that vector code is written in.

pub const LANES: usize = 16;

/// Sixteen `i32`. Arithmetic wraps; a comparison gives -1 or 0 in each lane.
pub trait Lanes: Copy {
    fn splat(value: i32) -> Self;
    fn load(from: &[i32; LANES]) -> Self;
    fn load_i16(from: &[i16; LANES]) -> Self;
    /// Thirty-two values, two in each lane.
    #[inline(always)]
    fn load_pairs(from: &[i16; 2 * LANES]) -> Self {
        Self::load(&bytemuck::cast(*from))
    }
    fn load_u8(from: &[u8; LANES]) -> Self;
    fn array(self) -> [i32; LANES];
    /// Saturates.
    fn narrow(self) -> [i16; LANES];
    /// The lanes must be in `0..=255`.
    fn narrow_u8(self) -> [u8; LANES];

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn gt(self, other: Self) -> Self;
    fn eq(self, other: Self) -> Self;
    fn shl(self, bits: u32) -> Self;
    /// Shifts in zeros.
    fn shr(self, bits: u32) -> Self;
    /// Shifts in the sign.
    fn sar(self, bits: u32) -> Self;
    /// Shifts each lane by its own count. A count of 32 or more gives zero.
    fn shl_each(self, bits: Self) -> Self;
    fn shr_each(self, bits: Self) -> Self;
    /// `self` is a comparison's result.
    fn select(self, if_set: Self, if_clear: Self) -> Self;
    /// Whether any lane of a comparison's result is set.
    fn any(self) -> bool;

    /// The bits of each lane as the nearest `f32`: a cheap piecewise-linear logarithm.
    fn float_bits(self) -> Self;
    /// `self * factor` in `f32`, rounded to the nearest whole number, which must be within 2^22.
    fn scale_round(self, factor: f32) -> Self;
    /// Unsigned `self / divisor` by way of `f32`: off by at most one while it is below 2^21.
    /// It multiplies by a reciprocal, so `self` does not wait for the division.
    fn divide_roughly(self, divisor: Self) -> Self;
    /// An index beyond the table reads its last entry.
    fn gather(table: &[i32], index: Self) -> Self;

    /// Multiplies the signed 16-bit halves of each lane and adds the two products.
    fn dot_pairs(self, other: Self) -> Self;
    /// `self + a.dot_pairs(b)`, which AVX-512 does in one instruction.
    #[inline(always)]
    fn add_dot_pairs(self, a: Self, b: Self) -> Self {
        self.add(a.dot_pairs(b))
    }

    /// Adds the signed low half of each of `lanes` times `factor`. Their high halves must be zero.
    #[inline(always)]
    fn add_short_product(self, lanes: Self, factor: i16) -> Self {
        self.add_dot_pairs(lanes, Self::splat(pair(factor, 0)))
    }

    /// Exchanges vectors and lanes.
    fn transpose(vectors: [Self; LANES]) -> [Self; LANES];

    /// Gives the set lanes of a comparison the first words, in order. Also returns how many.
    fn expand(self, words: &[[u8; 2]; LANES]) -> (Self, usize);
    /// Puts the low halves of the chosen lanes at the end of `words`, in order. Returns how many.
    fn compress(self, chosen: Self, words: &mut [u16; LANES]) -> usize;

    /// The low half of each lane, sign-extended.
    #[inline(always)]
    fn wrap_i16(self) -> Self {
        self.shl(16).sar(16)
    }

    #[inline(always)]
    fn clamp(self, low: i32, high: i32) -> Self {
        self.max(Self::splat(low)).min(Self::splat(high))
    }

    #[inline(always)]
    fn wrapping_total(self) -> i32 {
        self.array()
            .iter()
            .fold(0, |sum, &lane| sum.wrapping_add(lane))
    }

    #[inline(always)]
    fn total(self) -> i64 {
        self.array().iter().map(|&lane| i64::from(lane)).sum()
    }
}

/// A slice as whole vectors; a shorter tail is left out.
#[inline(always)]
pub fn vectors<T>(slice: &[T]) -> &[[T; LANES]] {
    slice.as_chunks().0
}

#[inline(always)]
pub fn vectors_mut<T>(slice: &mut [T]) -> &mut [[T; LANES]] {
    slice.as_chunks_mut().0
}

/// Two weights as one operand of [`Lanes::dot_pairs`].
#[inline(always)]
pub fn pair(low: i16, high: i16) -> i32 {
    i32::from(low as u16) | i32::from(high) << 16
}
