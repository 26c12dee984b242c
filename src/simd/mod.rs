//! Vector code is written once, over sixteen 32-bit lanes, and compiled for each instruction set.

#[cfg(target_arch = "x86_64")]
pub mod avx2;
pub mod portable;

pub const LANES: usize = 16;

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// Plain arrays, which the compiler turns into the target's baseline vectors (SSE2, NEON).
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Proof),
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Isa> {
        #[cfg(target_arch = "x86_64")]
        if let Some(proof) = avx2::Proof::detect() {
            return vec![Isa::Portable, Isa::Avx2(proof)];
        }
        vec![Isa::Portable]
    }

    pub fn best() -> Isa {
        Self::available().pop().unwrap_or(Isa::Portable)
    }

    pub fn name(self) -> &'static str {
        match self {
            Isa::Portable if cfg!(target_arch = "aarch64") => "NEON",
            Isa::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => "AVX2",
        }
    }
}

/// Compiles `$body` for every instruction set and runs it for `$isa`, with `$V` as its [`Lanes`].
/// Whatever it calls must be `#[inline(always)]` to be compiled likewise.
macro_rules! vectorized {
    ($isa:expr, $V:ident => $body:expr) => {
        match $isa {
            $crate::simd::Isa::Portable => {
                #[allow(dead_code)]
                type $V = $crate::simd::portable::Portable;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2(_) => {
                // Declared here, so that a profile shows the name of the function around it.
                #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
                fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
                    work()
                }
                let work = $crate::simd::once(
                    #[inline(always)]
                    || {
                        #[allow(dead_code)]
                        type $V = $crate::simd::avx2::Avx2;
                        $body
                    },
                );
                // SAFETY: this variant holds the proof that the CPU has these features.
                #[allow(unsafe_code)]
                let result = unsafe { with_avx2(work) };
                result
            }
        }
    };
    ($isa:expr, $body:expr) => {
        $crate::simd::vectorized!($isa, Unused => $body)
    };
}
pub(crate) use vectorized;

/// Makes a closure `FnOnce` and nothing more. Any other kind is called through a shim, which the
/// compiler may leave out of line and so without the instruction set: ten times slower.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(work: F) -> F {
    work
}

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
    /// Each lane by its own count; 32 or more gives zero.
    fn shl_each(self, bits: Self) -> Self;
    fn shr_each(self, bits: Self) -> Self;
    /// `self` is a comparison's result.
    fn select(self, if_set: Self, if_clear: Self) -> Self;
    /// Whether any lane of a comparison's result is set.
    fn any(self) -> bool;

    /// The bits of each lane as the nearest `f32`: a cheap piecewise-linear logarithm.
    fn float_bits(self) -> Self;
    /// `(self + 0.5) * factor` in `f32`, truncated.
    fn scale_truncate(self, factor: f32) -> Self;
    /// Unsigned `self / divisor` by way of `f32`: off by at most one while it is below 2^21.
    fn divide_roughly(self, divisor: Self) -> Self;
    /// An index beyond the table reads its last entry.
    fn gather(table: &[i32], index: Self) -> Self;

    /// `a[i]` in the low half of a lane and `b[i]` in the high half, in an order that
    /// [`Lanes::unscramble`] undoes.
    fn scrambled_pairs(a: &[i16; LANES], b: &[i16; LANES]) -> Self;
    fn unscramble(self) -> Self;
    /// Multiplies the signed 16-bit halves of each lane and adds the two products.
    fn dot_pairs(self, other: Self) -> Self;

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
        self.array().iter().fold(0, |sum, &lane| sum.wrapping_add(lane))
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
