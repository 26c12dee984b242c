//! [`Lanes`] as four NEON registers.
//!
//! This is only compiled for targets that have NEON, and no intrinsic here takes a pointer.
#![allow(unsafe_code)]

use std::arch::aarch64::*;

use bytemuck::cast;

use super::lanes::{LANES, Lanes};
use super::shuffles::{COMPRESS, EXPAND};

/// Sixteen lanes, four to a register.
#[derive(Clone, Copy)]
pub struct Neon([int32x4_t; 4]);

macro_rules! quarterwise {
    ($($name:ident($a:ident $(, $b:ident)* $(; $scalar:ident: $type:ty)?) $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $b: Self)* $(, $scalar: $type)?) -> Self {
            let mut quarters = self.0;
            for at in 0..4 {
                let $a = self.0[at];
                $(let $b = $b.0[at];)*
                // SAFETY: the target has NEON, and no pointer is passed.
                quarters[at] = unsafe { $value };
            }
            Self(quarters)
        }
    )*};
}

/// NEON reads only the lowest byte of a shift's count, and a negative one shifts to the right.
#[inline(always)]
fn at_most_32(counts: int32x4_t) -> int32x4_t {
    // SAFETY: the target has NEON, and no pointer is passed.
    cast(unsafe { vminq_u32(cast(counts), vdupq_n_u32(32)) })
}

/// Takes eight results of a comparison. Returns a bit for each that is set, and their number.
#[inline(always)]
fn chosen_lanes(results: uint16x8_t) -> (usize, usize) {
    // One sum gives both, the bits in its low byte and their number in the high one.
    const WEIGHTS: [u16; 8] = [0x101, 0x102, 0x104, 0x108, 0x110, 0x120, 0x140, 0x180];
    // SAFETY: the target has NEON, and no pointer is passed.
    let [bits, count] = unsafe { vaddvq_u16(vandq_u16(results, cast(WEIGHTS))) }.to_le_bytes();
    (bits.into(), count.into())
}

#[inline(always)]
fn transpose4([a, b, c, d]: [int32x4_t; 4]) -> [int32x4_t; 4] {
    // SAFETY: the target has NEON, and no pointer is passed.
    unsafe {
        let (even, odd) = (
            [vtrn1q_s32(a, b), vtrn1q_s32(c, d)],
            [vtrn2q_s32(a, b), vtrn2q_s32(c, d)],
        );
        cast([
            vtrn1q_s64(cast(even[0]), cast(even[1])),
            vtrn1q_s64(cast(odd[0]), cast(odd[1])),
            vtrn2q_s64(cast(even[0]), cast(even[1])),
            vtrn2q_s64(cast(odd[0]), cast(odd[1])),
        ])
    }
}

impl Neon {
    /// The low half of each lane, in two registers.
    #[inline(always)]
    fn low_halves(self) -> [uint16x8_t; 2] {
        let [a, b, c, d] = cast(self.0);
        // SAFETY: the target has NEON, and no pointer is passed.
        unsafe { [vuzp1q_u16(a, b), vuzp1q_u16(c, d)] }
    }

    #[inline(always)]
    fn high_halves(self) -> [uint16x8_t; 2] {
        let [a, b, c, d] = cast(self.0);
        // SAFETY: the target has NEON, and no pointer is passed.
        unsafe { [vuzp2q_u16(a, b), vuzp2q_u16(c, d)] }
    }

    #[inline(always)]
    fn from_words([low, high]: [uint16x8_t; 2]) -> Self {
        // SAFETY: the target has NEON, and no pointer is passed.
        Self(cast(unsafe {
            [
                vmovl_u16(vget_low_u16(low)),
                vmovl_high_u16(low),
                vmovl_u16(vget_low_u16(high)),
                vmovl_high_u16(high),
            ]
        }))
    }
}

impl Lanes for Neon {
    quarterwise! {
        add(a, b) vaddq_s32(a, b);
        sub(a, b) vsubq_s32(a, b);
        mul(a, b) vmulq_s32(a, b);
        and(a, b) vandq_s32(a, b);
        or(a, b) vorrq_s32(a, b);
        xor(a, b) veorq_s32(a, b);
        min(a, b) vminq_s32(a, b);
        max(a, b) vmaxq_s32(a, b);
        abs(a) vabsq_s32(a);
        gt(a, b) cast(vcgtq_s32(a, b));
        eq(a, b) cast(vceqq_s32(a, b));
        shl(a; bits: u32) vshlq_s32(a, vdupq_n_s32(bits as i32));
        shr(a; bits: u32) cast(vshlq_u32(cast(a), vdupq_n_s32(-(bits as i32))));
        sar(a; bits: u32) vshlq_s32(a, vdupq_n_s32(-(bits as i32)));
        shl_each(a, b) vshlq_s32(a, at_most_32(b));
        shr_each(a, b) cast(vshlq_u32(cast(a), vnegq_s32(at_most_32(b))));
        select(mask, if_set, if_clear) vbslq_s32(cast(mask), if_set, if_clear);
        float_bits(a) cast(vcvtq_f32_s32(a));
        scale_round(a; factor: f32) vcvtnq_s32_f32(vmulq_n_f32(vcvtq_f32_s32(a), factor));
        divide_roughly(a, b) vcvtq_s32_f32(vmulq_f32(
            vcvtq_f32_u32(vshrq_n_u32::<1>(cast(a))),
            vdivq_f32(vdupq_n_f32(2.0), vcvtq_f32_s32(b)),
        ));
        add_short_product(sums, a; factor: i16) vmlal_n_s16(sums, vmovn_s32(a), factor);
    }

    #[inline(always)]
    fn dot_pairs(self, other: Self) -> Self {
        Self::splat(0).add_dot_pairs(self, other)
    }
    /// NEON multiplies eight neighbouring halves, so the low ones and the high ones are first set apart.
    #[inline(always)]
    fn add_dot_pairs(mut self, a: Self, b: Self) -> Self {
        for (a, b) in [
            (a.low_halves(), b.low_halves()),
            (a.high_halves(), b.high_halves()),
        ] {
            for at in 0..2 {
                let (a, b) = (cast(a[at]), cast(b[at]));
                // SAFETY: the target has NEON, and no pointer is passed.
                unsafe {
                    self.0[2 * at] = vmlal_s16(self.0[2 * at], vget_low_s16(a), vget_low_s16(b));
                    self.0[2 * at + 1] = vmlal_high_s16(self.0[2 * at + 1], a, b);
                }
            }
        }
        self
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        Self(cast([value; LANES]))
    }
    #[inline(always)]
    fn load(from: &[i32; LANES]) -> Self {
        Self(cast(*from))
    }
    #[inline(always)]
    fn load_i16(from: &[i16; LANES]) -> Self {
        let [low, high] = cast(*from);
        // SAFETY: the target has NEON, and no pointer is passed.
        Self(unsafe {
            [
                vmovl_s16(vget_low_s16(low)),
                vmovl_high_s16(low),
                vmovl_s16(vget_low_s16(high)),
                vmovl_high_s16(high),
            ]
        })
    }
    #[inline(always)]
    fn load_u8(from: &[u8; LANES]) -> Self {
        let bytes = cast(*from);
        // SAFETY: the target has NEON, and no pointer is passed.
        Self::from_words(unsafe { [vmovl_u8(vget_low_u8(bytes)), vmovl_high_u8(bytes)] })
    }
    #[inline(always)]
    fn array(self) -> [i32; LANES] {
        cast(self.0)
    }
    #[inline(always)]
    fn narrow(self) -> [i16; LANES] {
        let [a, b, c, d] = self.0;
        // SAFETY: the target has NEON, and no pointer is passed.
        cast(unsafe {
            [
                vqmovn_high_s32(vqmovn_s32(a), b),
                vqmovn_high_s32(vqmovn_s32(c), d),
            ]
        })
    }
    #[inline(always)]
    fn narrow_u8(self) -> [u8; LANES] {
        let [low, high] = cast(self.low_halves());
        // SAFETY: the target has NEON, and no pointer is passed.
        cast(unsafe { vuzp1q_u8(low, high) })
    }
    #[inline(always)]
    fn any(self) -> bool {
        let [a, b, c, d] = cast(self.0);
        // SAFETY: the target has NEON, and no pointer is passed.
        unsafe { vmaxvq_u32(vorrq_u32(vorrq_u32(a, b), vorrq_u32(c, d))) != 0 }
    }
    /// NEON has no gather, so each lane is loaded by itself.
    #[inline(always)]
    fn gather(table: &[i32], index: Self) -> Self {
        assert!(!table.is_empty());
        let mut lanes = index.array();
        for lane in &mut lanes {
            *lane = table[(*lane as u32 as usize).min(table.len() - 1)];
        }
        Self::load(&lanes)
    }

    #[inline(always)]
    fn transpose(vectors: [Self; LANES]) -> [Self; LANES] {
        let mut turned = vectors;
        for (row, four) in vectors.as_chunks::<4>().0.iter().enumerate() {
            for column in 0..4 {
                let block = [
                    four[0].0[column],
                    four[1].0[column],
                    four[2].0[column],
                    four[3].0[column],
                ];
                for (at, quarter) in transpose4(block).into_iter().enumerate() {
                    turned[4 * column + at].0[row] = quarter;
                }
            }
        }
        turned
    }
    #[inline(always)]
    fn expand(self, words: &[[u8; 2]; LANES]) -> (Self, usize) {
        let [low, high] = self.low_halves();
        let ((low, used), (high, more)) = (chosen_lanes(low), chosen_lanes(high));
        let first = bytemuck::pod_read_unaligned(words[..8].as_flattened());
        let second = bytemuck::pod_read_unaligned(words[used.min(8)..][..8].as_flattened());
        // SAFETY: the target has NEON, and no pointer is passed.
        let spread = unsafe {
            [
                vqtbl1q_u8(first, cast(EXPAND[low])),
                vqtbl1q_u8(second, cast(EXPAND[high])),
            ]
        };
        (Self::from_words(cast(spread)), used + more)
    }
    #[inline(always)]
    fn compress(self, chosen: Self, words: &mut [u16; LANES]) -> usize {
        let [low, high] = chosen.low_halves();
        let ((low, more), (high, used)) = (chosen_lanes(low), chosen_lanes(high));
        let [first, second] = cast(self.low_halves());
        // SAFETY: the target has NEON, and no pointer is passed.
        let [first, second]: [[u16; 8]; 2] = cast(unsafe {
            [
                vqtbl1q_u8(first, cast(COMPRESS[low])),
                vqtbl1q_u8(second, cast(COMPRESS[high])),
            ]
        });
        words[8..].copy_from_slice(&second);
        words[8 - used.min(8)..][..8].copy_from_slice(&first);
        used + more
    }
}
