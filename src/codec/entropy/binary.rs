//! An adaptive binary arithmetic coder.
//!
//! The coder keeps an interval `[low, low + range)` of possible streams. Each bit splits it in
//! proportion to its probability `p`, and keeps its own part. The interval shrinks by `p`, so the
//! bit costs `-log2(p)` bits of output. Whenever `range` falls below 2^24, the top byte of `low` is
//! written and both are scaled by 256.
//!
//! A model is written once against [`BinaryCoder`] and serves both directions: each call takes the
//! value to write and returns the value in the stream, and a decoder ignores what it is given.

use std::sync::LazyLock;

use crate::base::math::log2;
use crate::base::{unzigzag, zigzag};

/// Probabilities are in 65536ths.
pub const CERTAIN: u32 = 1 << 16;
const TOP: u32 = 1 << 24;

/// The adaptive model of one kind of bit: the probability that it is a one.
///
/// After each bit, `p += (bit - p) / (seen + 1.5)`. That is nearly the running mean of the bits so
/// far. `seen` stops at 255, and from then on old bits are forgotten exponentially.
#[derive(Clone, Copy)]
pub struct Bit {
    one: u16,
    seen: u16,
}

const MAX_SEEN: u16 = 255;
/// The learning rate `65536 / (seen + 1.5)` for each count.
static RATES: [u16; 256] = {
    let mut rates = [0; 256];
    let mut seen = 0;
    while seen < 256 {
        rates[seen] = (131_072 / (2 * seen + 3)) as u16;
        seen += 1;
    }
    rates
};

impl Default for Bit {
    fn default() -> Self {
        Self::expecting(CERTAIN / 2, 0)
    }
}

impl Bit {
    /// Starts as if `seen` bits had shown the probability `one`.
    pub fn expecting(one: u32, seen: u16) -> Self {
        Self {
            one: one.clamp(1, CERTAIN - 1) as u16,
            seen,
        }
    }

    pub fn is_new(self) -> bool {
        self.seen == 0
    }

    #[inline(always)]
    pub fn one(self) -> u32 {
        self.one.into()
    }

    #[inline(always)]
    pub fn learn(&mut self, bit: bool) {
        let one = self.one();
        let rate = u32::from(RATES[usize::from(self.seen as u8)]);
        // Rounding the step up lets a long run of zeros reach the smallest probability.
        let down = one - (((one - 1) * rate + 0xffff) >> 16);
        let up = one + (((CERTAIN - 1 - one) * rate) >> 16);
        self.one = if bit { up } else { down } as u16;
        self.seen += u16::from(self.seen < MAX_SEEN);
    }
}

/// An encoder, a decoder, or a counter of bits, as a model sees it.
pub trait BinaryCoder {
    const DECODES: bool = false;

    /// Codes a bit whose probability of being a one is `one`, in `1..65536`.
    fn fixed(&mut self, one: u32, bit: bool) -> bool;

    /// Codes a bit with an adaptive model, and updates the model.
    #[inline(always)]
    fn bit(&mut self, model: &mut Bit, bit: bool) -> bool {
        let bit = self.fixed(model.one(), bit);
        model.learn(bit);
        bit
    }

    /// Codes a bit at even odds.
    #[inline(always)]
    fn flag(&mut self, bit: bool) -> bool {
        self.fixed(CERTAIN / 2, bit)
    }

    /// Codes the low `bits` of `value`, highest first, at one bit each.
    fn raw(&mut self, bits: u32, value: u64) -> u64 {
        (0..bits).rev().fold(0, |read, at| {
            read << 1 | u64::from(self.flag(value >> at & 1 == 1))
        })
    }

    /// Codes a whole number with an adaptive Elias gamma code: its bit length in unary, then the
    /// bits below its leading one. Only the first of those is modelled, since the rest are nearly
    /// even.
    fn number(&mut self, model: &mut Number, value: u64) -> u64 {
        let wanted = 64 - value.leading_zeros();
        let mut length = 0;
        while length < 64 && self.bit(&mut model.longer[Number::slot(length)], wanted > length) {
            length += 1;
        }
        if length < 2 {
            return length.into();
        }
        let rest = length - 2;
        let second = self.bit(
            &mut model.second[Number::slot(length)],
            value >> rest & 1 == 1,
        );
        (2 | u64::from(second)) << rest | self.raw(rest, value)
    }

    fn count(&mut self, model: &mut Number, value: usize) -> usize {
        usize::try_from(self.number(model, value as u64)).unwrap_or(usize::MAX)
    }

    fn signed(&mut self, model: &mut Number, value: i64) -> i64 {
        unzigzag(self.number(model, zigzag(value)))
    }

    /// Codes `value` as its difference from `previous`, modulo 2^64.
    fn change(&mut self, model: &mut Number, previous: i64, value: i64) -> i64 {
        previous.wrapping_add(self.signed(model, value.wrapping_sub(previous)))
    }
}

/// The model of one kind of whole number.
#[derive(Clone, Default)]
pub struct Number {
    longer: [Bit; 24],
    second: [Bit; 24],
}

impl Number {
    fn slot(length: u32) -> usize {
        length.min(23) as usize
    }
}

/// The arithmetic encoder. `low` has a 33rd bit for a carry into the bytes that are already
/// written.
pub struct Encoder {
    bytes: Vec<u8>,
    low: u64,
    range: u32,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            low: 0,
            range: u32::MAX,
        }
    }
}

impl Encoder {
    fn shift_out(&mut self) {
        if self.low >> 32 != 0 {
            for byte in self.bytes.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        self.bytes.push((self.low >> 24) as u8);
        self.low = (self.low & 0xff_ffff) << 8;
        self.range <<= 8;
    }

    /// The decoder reads zeros beyond the end, so trailing zeros are left out.
    pub fn finish(mut self) -> Vec<u8> {
        // The range is at least 2^24, so it holds a multiple of that, which one byte can name.
        self.low = self.low.next_multiple_of(TOP.into());
        self.shift_out();
        while self.bytes.pop_if(|byte| *byte == 0).is_some() {}
        self.bytes
    }
}

/// Returns the size of the lower part of the range, which stands for a one.
#[inline(always)]
fn split(range: u32, one: u32) -> u32 {
    ((u64::from(range) * u64::from(one)) >> 16) as u32
}

impl BinaryCoder for Encoder {
    #[inline(always)]
    fn fixed(&mut self, one: u32, bit: bool) -> bool {
        let ones = split(self.range, one);
        self.low += u64::from(if bit { 0 } else { ones });
        self.range = if bit { ones } else { self.range - ones };
        while self.range < TOP {
            self.shift_out();
        }
        bit
    }
}

/// The arithmetic decoder. `code` is the stream's distance above the interval's low end.
pub struct Decoder<'a> {
    rest: &'a [u8],
    code: u32,
    range: u32,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut decoder = Self {
            rest: bytes,
            code: 0,
            range: u32::MAX,
        };
        (0..4).for_each(|_| decoder.shift_in());
        decoder
    }

    pub fn unread(&self) -> usize {
        self.rest.len()
    }

    #[inline(always)]
    fn shift_in(&mut self) {
        self.code = self.code << 8 | u32::from(self.rest.split_off_first().copied().unwrap_or(0));
    }
}

impl BinaryCoder for Decoder<'_> {
    const DECODES: bool = true;

    #[inline(always)]
    fn fixed(&mut self, one: u32, _: bool) -> bool {
        let ones = split(self.range, one);
        let bit = self.code < ones;
        self.code -= if bit { 0 } else { ones };
        self.range = if bit { ones } else { self.range - ones };
        while self.range < TOP {
            self.shift_in();
            self.range <<= 8;
        }
        bit
    }
}

/// Adds up what an [`Encoder`] would write.
pub struct Counter {
    costs: &'static [u16; 4096],
    thousandths: u64,
}

impl Default for Counter {
    fn default() -> Self {
        static COSTS: LazyLock<[u16; 4096]> = LazyLock::new(|| {
            // The cost `-log2(p)` in thousandths of a bit, at the middle of each 4096th of
            // probability.
            std::array::from_fn(|i| (-1000.0 * log2((i as f64 + 0.5) / 4096.0) + 0.5) as u16)
        });
        Self {
            costs: &COSTS,
            thousandths: 0,
        }
    }
}

impl Counter {
    pub fn bits(&self) -> f64 {
        self.thousandths as f64 / 1000.0
    }
}

impl BinaryCoder for Counter {
    #[inline(always)]
    fn fixed(&mut self, one: u32, bit: bool) -> bool {
        self.thousandths +=
            u64::from(self.costs[(if bit { one } else { CERTAIN - one } >> 4) as usize % 4096]);
        bit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn script(coder: &mut impl BinaryCoder, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bit = Bit::default();
        let mut number = Number::default();
        let skew = random.f64().powi(4);
        for _ in 0..random.usize(..2000) {
            let flag = random.f64() < skew;
            let value = random.i64(..) >> random.u32(..64);
            assert_eq!(coder.bit(&mut bit, flag), flag);
            assert_eq!(coder.fixed(random.u32(1..CERTAIN), !flag), !flag);
            assert_eq!(coder.signed(&mut number, value), value);
        }
    }

    #[test]
    fn round_trips_at_the_counted_size() {
        for seed in 0..200 {
            let mut encoder = Encoder::default();
            let mut counter = Counter::default();
            script(&mut encoder, seed);
            script(&mut counter, seed);
            let bytes = encoder.finish();
            script(&mut Decoder::new(&bytes), seed);
            assert!(
                (bytes.len() as f64 - counter.bits() / 8.0).abs() < 3.0 + counter.bits() / 800.0
            );
        }
    }
}
