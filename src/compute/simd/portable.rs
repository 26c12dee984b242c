//! [`Lanes`] as a plain array. It defines what every other back end must compute.

use std::array::from_fn;

use super::lanes::{LANES, Lanes};

/// Sixteen lanes in an array, for any processor.
#[derive(Clone, Copy)]
pub struct Portable([i32; LANES]);

macro_rules! lanewise {
    ($($name:ident($a:ident $(, $b:ident)?) $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $b: Self)?) -> Self {
            let mut lanes = self.0;
            for i in 0..LANES {
                let $a = self.0[i];
                $(let $b = $b.0[i];)?
                lanes[i] = $value;
            }
            Self(lanes)
        }
    )*};
}

impl Lanes for Portable {
    lanewise! {
        add(a, b) a.wrapping_add(b);
        sub(a, b) a.wrapping_sub(b);
        mul(a, b) a.wrapping_mul(b);
        and(a, b) a & b;
        or(a, b) a | b;
        xor(a, b) a ^ b;
        min(a, b) a.min(b);
        max(a, b) a.max(b);
        abs(a) a.wrapping_abs();
        gt(a, b) -i32::from(a > b);
        eq(a, b) -i32::from(a == b);
        shl_each(a, b) a.unbounded_shl(b as u32);
        shr_each(a, b) (a as u32).unbounded_shr(b as u32) as i32;
        float_bits(a) (a as f32).to_bits() as i32;
        divide_roughly(a, b) ((a as u32 >> 1) as f32 * (2.0 / b as f32)) as i32;
        dot_pairs(a, b) (i32::from(a as i16) * i32::from(b as i16))
            .wrapping_add((a >> 16) * (b >> 16));
    }

    #[inline(always)]
    fn add_short_product(self, lanes: Self, factor: i16) -> Self {
        self.add(lanes.wrap_i16().mul(Self::splat(factor.into())))
    }
    #[inline(always)]
    fn splat(value: i32) -> Self {
        Self([value; LANES])
    }
    #[inline(always)]
    fn load(from: &[i32; LANES]) -> Self {
        Self(*from)
    }
    #[inline(always)]
    fn load_i16(from: &[i16; LANES]) -> Self {
        Self(from_fn(|i| from[i].into()))
    }
    #[inline(always)]
    fn load_u8(from: &[u8; LANES]) -> Self {
        Self(from_fn(|i| from[i].into()))
    }
    #[inline(always)]
    fn array(self) -> [i32; LANES] {
        self.0
    }
    #[inline(always)]
    fn narrow(self) -> [i16; LANES] {
        from_fn(|i| self.0[i].clamp(i16::MIN.into(), i16::MAX.into()) as i16)
    }
    #[inline(always)]
    fn narrow_u8(self) -> [u8; LANES] {
        from_fn(|i| self.0[i] as u8)
    }
    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        Self(from_fn(|i| self.0[i] << bits))
    }
    #[inline(always)]
    fn shr(self, bits: u32) -> Self {
        Self(from_fn(|i| (self.0[i] as u32 >> bits) as i32))
    }
    #[inline(always)]
    fn sar(self, bits: u32) -> Self {
        Self(from_fn(|i| self.0[i] >> bits))
    }
    #[inline(always)]
    fn select(self, if_set: Self, if_clear: Self) -> Self {
        if_clear.xor(self.and(if_set.xor(if_clear)))
    }
    #[inline(always)]
    fn any(self) -> bool {
        self.0.iter().fold(0, |all, lane| all | lane) != 0
    }
    #[inline(always)]
    fn scale_round(self, factor: f32) -> Self {
        // Adding 1.5 * 2^23 leaves a whole number in the low bits.
        const SHIFTER: f32 = 12_582_912.0;
        Self(from_fn(|i| {
            (self.0[i] as f32 * factor + SHIFTER)
                .to_bits()
                .wrapping_sub(SHIFTER.to_bits()) as i32
        }))
    }
    #[inline(always)]
    fn gather(table: &[i32], index: Self) -> Self {
        assert!(!table.is_empty());
        Self(from_fn(|i| {
            table[(index.0[i] as u32 as usize).min(table.len() - 1)]
        }))
    }

    #[inline(always)]
    fn transpose(vectors: [Self; LANES]) -> [Self; LANES] {
        from_fn(|lane| Self(from_fn(|vector| vectors[vector].0[lane])))
    }
    #[inline(always)]
    fn expand(self, words: &[[u8; 2]; LANES]) -> (Self, usize) {
        let mut used = 0;
        let lanes = from_fn(|i| {
            let word = i32::from(u16::from_le_bytes(words[used % LANES])) & self.0[i];
            used += (self.0[i] & 1) as usize;
            word
        });
        (Self(lanes), used)
    }
    #[inline(always)]
    fn compress(self, chosen: Self, words: &mut [u16; LANES]) -> usize {
        let mut used = 0;
        for i in (0..LANES).rev() {
            words[LANES - 1 - used % LANES] = self.0[i] as u16;
            used += (chosen.0[i] & 1) as usize;
        }
        used
    }
}
