//! [`Lanes`] as two AVX2 registers.
//!
//! Only `vectorized!` names this type, and only while it holds a [`Detected`], which shows that the
//! CPU has AVX2. Intrinsics that take no pointer need nothing else, and only `gather` takes one.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::lanes::{LANES, Lanes};
use super::shuffles::{COMPRESS, EXPAND};

/// A token that exists only on a CPU with the features that `vectorized!` enables.
#[derive(Clone, Copy, Debug)]
pub struct Detected(());

impl Detected {
    pub fn detect() -> Option<Self> {
        use std::arch::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt"))
            .then_some(Self(()))
    }
}

/// Sixteen lanes: the first eight, and the last eight.
#[derive(Clone, Copy)]
pub struct Avx2(__m256i, __m256i);

macro_rules! halfwise {
    ($($name:ident($a:ident $(, $b:ident)* $(; $scalar:ident: $type:ty)?) $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $b: Self)* $(, $scalar: $type)?) -> Self {
            // SAFETY: AVX2 is proved, and no pointer is passed.
            unsafe {
                Self(
                    { let $a = self.0; $(let $b = $b.0;)* $value },
                    { let $a = self.1; $(let $b = $b.1;)* $value },
                )
            }
        }
    )*};
}

#[inline(always)]
fn chosen_lanes(mask: __m256i) -> usize {
    // SAFETY: AVX2 is proved, and no pointer is passed.
    unsafe { _mm256_movemask_ps(_mm256_castsi256_ps(mask)) as u8 as usize }
}

#[inline(always)]
fn transpose8(rows: [__m256i; 8]) -> [__m256i; 8] {
    let mut pairs = rows;
    let mut fours = rows;
    let mut turned = rows;
    // SAFETY: AVX2 is proved, and no pointer is passed.
    unsafe {
        for at in [0, 2, 4, 6] {
            pairs[at] = _mm256_unpacklo_epi32(rows[at], rows[at + 1]);
            pairs[at + 1] = _mm256_unpackhi_epi32(rows[at], rows[at + 1]);
        }
        for (to, from) in [(0, 0), (2, 1), (4, 4), (6, 5)] {
            fours[to] = _mm256_unpacklo_epi64(pairs[from], pairs[from + 2]);
            fours[to + 1] = _mm256_unpackhi_epi64(pairs[from], pairs[from + 2]);
        }
        for at in 0..4 {
            turned[at] = _mm256_permute2x128_si256::<0x20>(fours[at], fours[at + 4]);
            turned[at + 4] = _mm256_permute2x128_si256::<0x31>(fours[at], fours[at + 4]);
        }
    }
    turned
}

impl Lanes for Avx2 {
    halfwise! {
        add(a, b) _mm256_add_epi32(a, b);
        sub(a, b) _mm256_sub_epi32(a, b);
        mul(a, b) _mm256_mullo_epi32(a, b);
        and(a, b) _mm256_and_si256(a, b);
        or(a, b) _mm256_or_si256(a, b);
        xor(a, b) _mm256_xor_si256(a, b);
        min(a, b) _mm256_min_epi32(a, b);
        max(a, b) _mm256_max_epi32(a, b);
        abs(a) _mm256_abs_epi32(a);
        gt(a, b) _mm256_cmpgt_epi32(a, b);
        eq(a, b) _mm256_cmpeq_epi32(a, b);
        shl(a; bits: u32) _mm256_sll_epi32(a, _mm_cvtsi32_si128(bits as i32));
        shr(a; bits: u32) _mm256_srl_epi32(a, _mm_cvtsi32_si128(bits as i32));
        sar(a; bits: u32) _mm256_sra_epi32(a, _mm_cvtsi32_si128(bits as i32));
        shl_each(a, b) _mm256_sllv_epi32(a, b);
        shr_each(a, b) _mm256_srlv_epi32(a, b);
        select(mask, if_set, if_clear) _mm256_blendv_epi8(if_clear, if_set, mask);
        float_bits(a) _mm256_castps_si256(_mm256_cvtepi32_ps(a));
        scale_round(a; factor: f32) _mm256_cvtps_epi32(_mm256_mul_ps(_mm256_cvtepi32_ps(a), _mm256_set1_ps(factor)));
        divide_roughly(a, b) _mm256_cvttps_epi32(_mm256_mul_ps(
            _mm256_cvtepi32_ps(_mm256_srli_epi32::<1>(a)),
            _mm256_div_ps(_mm256_set1_ps(2.0), _mm256_cvtepi32_ps(b)),
        ));
        dot_pairs(a, b) _mm256_madd_epi16(a, b);
    }

    #[inline(always)]
    fn splat(value: i32) -> Self {
        // SAFETY: AVX2 is proved, and no pointer is passed.
        unsafe { Self(_mm256_set1_epi32(value), _mm256_set1_epi32(value)) }
    }
    #[inline(always)]
    fn load(from: &[i32; LANES]) -> Self {
        let [low, high] = cast(*from);
        Self(low, high)
    }
    #[inline(always)]
    fn load_i16(from: &[i16; LANES]) -> Self {
        let [low, high] = cast(*from);
        // SAFETY: AVX2 is proved, and no pointer is passed.
        unsafe { Self(_mm256_cvtepi16_epi32(low), _mm256_cvtepi16_epi32(high)) }
    }
    #[inline(always)]
    fn load_u8(from: &[u8; LANES]) -> Self {
        let [low, high] = cast(*from);
        // SAFETY: AVX2 is proved, and no pointer is passed.
        unsafe {
            Self(
                _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(low)),
                _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(high)),
            )
        }
    }
    #[inline(always)]
    fn array(self) -> [i32; LANES] {
        cast([self.0, self.1])
    }
    #[inline(always)]
    fn narrow(self) -> [i16; LANES] {
        // SAFETY: AVX2 is proved, and no pointer is passed.
        cast(unsafe {
            _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi32(self.0, self.1))
        })
    }
    #[inline(always)]
    fn narrow_u8(self) -> [u8; LANES] {
        let [low, high] = cast(self.narrow());
        // SAFETY: AVX2 is proved, and no pointer is passed.
        cast(unsafe { _mm_packus_epi16(low, high) })
    }
    #[inline(always)]
    fn any(self) -> bool {
        // SAFETY: AVX2 is proved, and no pointer is passed.
        chosen_lanes(unsafe { _mm256_or_si256(self.0, self.1) }) != 0
    }
    #[inline(always)]
    fn gather(table: &[i32], index: Self) -> Self {
        assert!(!table.is_empty() && table.len() <= i32::MAX as usize);
        // SAFETY: the unsigned minimum keeps every index inside the table.
        unsafe {
            let last = _mm256_set1_epi32(table.len() as i32 - 1);
            Self(
                _mm256_i32gather_epi32::<4>(table.as_ptr(), _mm256_min_epu32(index.0, last)),
                _mm256_i32gather_epi32::<4>(table.as_ptr(), _mm256_min_epu32(index.1, last)),
            )
        }
    }

    #[inline(always)]
    fn transpose(vectors: [Self; LANES]) -> [Self; LANES] {
        let mut quarters = [[vectors[0].0; 8]; 4];
        for index in 0..8 {
            quarters[0][index] = vectors[index].0;
            quarters[2][index] = vectors[index].1;
            quarters[1][index] = vectors[8 + index].0;
            quarters[3][index] = vectors[8 + index].1;
        }
        let [a, b, c, d] = [
            transpose8(quarters[0]),
            transpose8(quarters[1]),
            transpose8(quarters[2]),
            transpose8(quarters[3]),
        ];
        let mut turned = vectors;
        for index in 0..8 {
            turned[index] = Self(a[index], b[index]);
            turned[8 + index] = Self(c[index], d[index]);
        }
        turned
    }
    #[inline(always)]
    fn expand(self, words: &[[u8; 2]; LANES]) -> (Self, usize) {
        let (low, high) = (chosen_lanes(self.0), chosen_lanes(self.1));
        let used = low.count_ones() as usize;
        let first: __m128i = bytemuck::pod_read_unaligned(words[..8].as_flattened());
        let second: __m128i = bytemuck::pod_read_unaligned(words[used..used + 8].as_flattened());
        // SAFETY: AVX2 is proved, and no pointer is passed.
        let lanes = unsafe {
            Self(
                _mm256_cvtepu16_epi32(_mm_shuffle_epi8(first, cast(EXPAND[low]))),
                _mm256_cvtepu16_epi32(_mm_shuffle_epi8(second, cast(EXPAND[high]))),
            )
        };
        (lanes, used + high.count_ones() as usize)
    }
    #[inline(always)]
    fn compress(self, chosen: Self, words: &mut [u16; LANES]) -> usize {
        let (low, high) = (chosen_lanes(chosen.0), chosen_lanes(chosen.1));
        let used = high.count_ones() as usize;
        let [first, second] = cast(self.wrap_i16().narrow());
        // SAFETY: AVX2 is proved, and no pointer is passed.
        let second: [u16; 8] = cast(unsafe { _mm_shuffle_epi8(second, cast(COMPRESS[high])) });
        // SAFETY: AVX2 is proved, and no pointer is passed.
        let first: [u16; 8] = cast(unsafe { _mm_shuffle_epi8(first, cast(COMPRESS[low])) });
        words[8..].copy_from_slice(&second);
        words[8 - used..LANES - used].copy_from_slice(&first);
        used + low.count_ones() as usize
    }
}
