//! [`Lanes`] as one AVX-512 register.
//!
//! Only `vectorized!` names this type, and only while it holds a [`Detected`], which shows that the
//! CPU has the features. Intrinsics that take no pointer need nothing else, and only `gather` takes one.
//!
//! A comparison's result is a vector here as everywhere. The compiler keeps it in a mask register
//! where it can.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2;
use super::lanes::{LANES, Lanes};

/// A token that exists only on a CPU with the features that `vectorized!` enables.
#[derive(Clone, Copy, Debug)]
pub struct Detected(());

impl Detected {
    /// VBMI2 came with Ice Lake and Zen 4. So this also leaves out the first processors with
    /// AVX-512, which lower their clock for it.
    pub fn detect() -> Option<Self> {
        use std::arch::is_x86_feature_detected as has;
        let has_base = has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
        let has_later = has!("avx512vbmi") && has!("avx512vbmi2") && has!("avx512vnni");
        avx2::Detected::detect()
            .filter(|_| has_base && has_later)
            .map(|_| Self(()))
    }
}

/// Sixteen lanes in one register.
#[derive(Clone, Copy)]
pub struct Avx512(__m512i);

macro_rules! lanewise {
    ($($name:ident($a:ident $(, $b:ident)* $(; $scalar:ident: $type:ty)?) $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $b: Self)* $(, $scalar: $type)?) -> Self {
            let $a = self.0;
            $(let $b = $b.0;)*
            // SAFETY: AVX-512 is proved, and no pointer is passed.
            Self(unsafe { $value })
        }
    )*};
}

impl Avx512 {
    /// A bit for each lane of a comparison's result.
    #[inline(always)]
    fn mask(self) -> __mmask16 {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        unsafe { _mm512_movepi32_mask(self.0) }
    }
}

impl Lanes for Avx512 {
    lanewise! {
        add(a, b) _mm512_add_epi32(a, b);
        sub(a, b) _mm512_sub_epi32(a, b);
        mul(a, b) _mm512_mullo_epi32(a, b);
        and(a, b) _mm512_and_si512(a, b);
        or(a, b) _mm512_or_si512(a, b);
        xor(a, b) _mm512_xor_si512(a, b);
        min(a, b) _mm512_min_epi32(a, b);
        max(a, b) _mm512_max_epi32(a, b);
        abs(a) _mm512_abs_epi32(a);
        gt(a, b) _mm512_movm_epi32(_mm512_cmpgt_epi32_mask(a, b));
        eq(a, b) _mm512_movm_epi32(_mm512_cmpeq_epi32_mask(a, b));
        shl(a; bits: u32) _mm512_sll_epi32(a, _mm_cvtsi32_si128(bits as i32));
        shr(a; bits: u32) _mm512_srl_epi32(a, _mm_cvtsi32_si128(bits as i32));
        sar(a; bits: u32) _mm512_sra_epi32(a, _mm_cvtsi32_si128(bits as i32));
        shl_each(a, b) _mm512_sllv_epi32(a, b);
        shr_each(a, b) _mm512_srlv_epi32(a, b);
        select(mask, if_set, if_clear) _mm512_mask_blend_epi32(Self(mask).mask(), if_clear, if_set);
        float_bits(a) _mm512_castps_si512(_mm512_cvtepi32_ps(a));
        scale_round(a; factor: f32) _mm512_cvtps_epi32(_mm512_mul_ps(_mm512_cvtepi32_ps(a), _mm512_set1_ps(factor)));
        divide_roughly(a, b) _mm512_cvttps_epi32(_mm512_mul_ps(
            _mm512_cvtepi32_ps(_mm512_srli_epi32::<1>(a)),
            _mm512_div_ps(_mm512_set1_ps(2.0), _mm512_cvtepi32_ps(b)),
        ));
        dot_pairs(a, b) _mm512_madd_epi16(a, b);
        add_dot_pairs(sums, a, b) _mm512_dpwssd_epi32(sums, a, b);
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        Self(unsafe { _mm512_set1_epi32(value) })
    }
    #[inline(always)]
    fn load(from: &[i32; LANES]) -> Self {
        Self(cast(*from))
    }
    #[inline(always)]
    fn load_i16(from: &[i16; LANES]) -> Self {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        Self(unsafe { _mm512_cvtepi16_epi32(cast(*from)) })
    }
    #[inline(always)]
    fn load_u8(from: &[u8; LANES]) -> Self {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        Self(unsafe { _mm512_cvtepu8_epi32(cast(*from)) })
    }
    #[inline(always)]
    fn array(self) -> [i32; LANES] {
        cast(self.0)
    }
    #[inline(always)]
    fn narrow(self) -> [i16; LANES] {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        cast(unsafe { _mm512_cvtsepi32_epi16(self.0) })
    }
    #[inline(always)]
    fn narrow_u8(self) -> [u8; LANES] {
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        cast(unsafe { _mm512_cvtepi32_epi8(self.0) })
    }
    #[inline(always)]
    fn any(self) -> bool {
        self.mask() != 0
    }
    #[inline(always)]
    fn gather(table: &[i32], index: Self) -> Self {
        assert!(!table.is_empty() && table.len() <= i32::MAX as usize);
        // SAFETY: the unsigned minimum keeps every index inside the table.
        Self(unsafe {
            let last = _mm512_set1_epi32(table.len() as i32 - 1);
            _mm512_i32gather_epi32::<4>(_mm512_min_epu32(index.0, last), table.as_ptr())
        })
    }

    /// Four rounds, which move single lanes, pairs, and then quarters of a register twice.
    #[inline(always)]
    fn transpose(mut rows: [Self; LANES]) -> [Self; LANES] {
        let mut other = rows;
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        unsafe {
            for at in [0, 2, 4, 6, 8, 10, 12, 14] {
                other[at].0 = _mm512_unpacklo_epi32(rows[at].0, rows[at + 1].0);
                other[at + 1].0 = _mm512_unpackhi_epi32(rows[at].0, rows[at + 1].0);
            }
            for at in [0, 4, 8, 12] {
                rows[at].0 = _mm512_unpacklo_epi64(other[at].0, other[at + 2].0);
                rows[at + 1].0 = _mm512_unpackhi_epi64(other[at].0, other[at + 2].0);
                rows[at + 2].0 = _mm512_unpacklo_epi64(other[at + 1].0, other[at + 3].0);
                rows[at + 3].0 = _mm512_unpackhi_epi64(other[at + 1].0, other[at + 3].0);
            }
            for at in [0, 1, 2, 3, 8, 9, 10, 11] {
                other[at].0 = _mm512_shuffle_i32x4::<0b10_00_10_00>(rows[at].0, rows[at + 4].0);
                other[at + 4].0 = _mm512_shuffle_i32x4::<0b11_01_11_01>(rows[at].0, rows[at + 4].0);
            }
            for at in 0..8 {
                rows[at].0 = _mm512_shuffle_i32x4::<0b10_00_10_00>(other[at].0, other[at + 8].0);
                rows[at + 8].0 =
                    _mm512_shuffle_i32x4::<0b11_01_11_01>(other[at].0, other[at + 8].0);
            }
        }
        rows
    }
    #[inline(always)]
    fn expand(self, words: &[[u8; 2]; LANES]) -> (Self, usize) {
        let chosen = self.mask();
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        let lanes =
            unsafe { _mm512_maskz_expand_epi32(chosen, _mm512_cvtepu16_epi32(cast(*words))) };
        (Self(lanes), chosen.count_ones() as usize)
    }
    #[inline(always)]
    fn compress(self, chosen: Self, words: &mut [u16; LANES]) -> usize {
        let chosen = chosen.mask();
        let count = chosen.count_ones();
        let at_the_end = (0xffff_0000_u32 >> count) as __mmask16;
        // SAFETY: AVX-512 is proved, and no pointer is passed.
        *words = cast(unsafe {
            let packed = _mm256_maskz_compress_epi16(chosen, _mm512_cvtepi32_epi16(self.0));
            _mm256_maskz_expand_epi16(at_the_end, packed)
        });
        count as usize
    }
}
