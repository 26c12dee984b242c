//! Section 8: from values to samples.

use super::relative::{Cells, exp2, log2};
use super::streams::Bits;

/// The bytes of a sample of each type.
pub const SAMPLE_SIZES: [usize; 15] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 4, 8, 8, 16, 2];

/// Rounds to the bits of a half float, with ties to even.
fn half_float_bits(x: f64) -> i128 {
    let exponent = (((x.abs().to_bits() >> 52) as i32) - 1023).clamp(-14, 16);
    let steps = (x.abs() * 2f64.powi(10 - exponent)).round_ties_even();
    let magnitude = (f64::from(exponent + 14) * 1024.0 + steps).min(f64::from(0x7C00));
    magnitude as i128 + if x.is_sign_negative() { 0x8000 } else { 0 }
}

/// A real sample type, by its identifier.
#[derive(Clone, Copy)]
pub struct Type(pub usize);

impl Type {
    pub fn size(self) -> usize {
        SAMPLE_SIZES[self.0]
    }
    pub fn half(self) -> i128 {
        1 << (8 * self.size() - 1)
    }
    pub fn ordinal(self, x: f64) -> i128 {
        let bits = match self.0 {
            8 => i128::from((x as f32).to_bits()),
            9 => i128::from(x.to_bits()),
            14 => half_float_bits(x),
            id => {
                return (x.round_ties_even() as i128 + self.half() * (id % 2) as i128)
                    .clamp(0, 2 * self.half() - 1);
            }
        };
        if bits < self.half() {
            bits + self.half()
        } else {
            !bits & (2 * self.half() - 1)
        }
    }
    pub fn bytes(self, ordinal: i128) -> Vec<u8> {
        let bits = match self.0 {
            8 | 9 | 14 if ordinal & self.half() == 0 => !ordinal,
            0 | 2 | 4 | 6 => ordinal,
            _ => ordinal ^ self.half(),
        };
        bits.to_le_bytes()[..self.size()].to_vec()
    }
    /// The inverse of `bytes`.
    pub fn ordinal_in(self, bytes: &[u8]) -> i128 {
        let bits = bytes
            .iter()
            .rev()
            .fold(0, |bits, &byte| bits << 8 | i128::from(byte));
        match self.0 {
            8 | 9 | 14 if bits >= self.half() => !bits & (2 * self.half() - 1),
            0 | 2 | 4 | 6 => bits,
            _ => bits ^ self.half(),
        }
    }

    pub fn double(self, ordinal: i128) -> f64 {
        match self.0 {
            8 => f32::from_le_bytes(self.bytes(ordinal).try_into().unwrap()).into(),
            9 => f64::from_le_bytes(self.bytes(ordinal).try_into().unwrap()),
            14 => half::f16::from_le_bytes(self.bytes(ordinal).try_into().unwrap()).into(),
            id => (ordinal - self.half() * (id % 2) as i128) as f64,
        }
    }

    /// The last table of section 10.
    pub fn base(self, [kind, a, b, low_bits, _]: [i64; 5], ordinal: i128) -> i64 {
        let x = self.double(ordinal);
        let base = match kind {
            0 => {
                let (away, stride) = (ordinal - i128::from(a as u64), i128::from(b as u64));
                (away.signum() * ((2 * away.abs() + stride - 1) / (2 * stride))) as i64 >> low_bits
            }
            1 => {
                ((x - f64::from_bits(a as u64)) / f64::from_bits(b as u64)).round_ties_even() as i64
                    >> low_bits
            }
            2 => {
                ((x * 2f64.powi(-b as i32)).floor() as i64).min(if x.is_sign_negative() {
                    -1
                } else {
                    i64::MAX
                }) - a
            }
            4 => (log2(x.max(f64::MIN_POSITIVE)) / f64::from_bits(b as u64) - a as f64)
                .round_ties_even() as i64,
            5 => Cells::new(self, a, b).base(ordinal),
            _ => ((x * b as u64 as f64).round_ties_even() as i64 - a) >> low_bits,
        };
        base.clamp(-32768, 32767)
    }

    /// Section 8.
    pub fn sample(
        self,
        [kind, a, b, low_bits, _]: [i64; 5],
        value: i64,
        remainders: &mut Bits,
    ) -> i128 {
        if kind == 5 {
            return Cells::new(self, a, b).sample(value, remainders);
        }
        if kind != 2 {
            let k = (value << low_bits) + remainders.take(low_bits as u32) as i64;
            return match kind {
                0 => (i128::from(a as u64) + i128::from(b as u64) * i128::from(k))
                    .clamp(0, 2 * self.half() - 1),
                1 => self.ordinal(f64::from_bits(a as u64) + f64::from_bits(b as u64) * k as f64),
                4 => self.ordinal(exp2((a + k) as f64 * f64::from_bits(b as u64))),
                _ => self.ordinal((a + k) as f64 / b as u64 as f64),
            };
        }
        let start =
            |n: i64| (self.ordinal(n as f64 * 2f64.powi(b as i32)) - self.half()) >> low_bits;
        let n = a + value;
        let bits = if n == 0 && remainders.take(1) == 0 {
            0
        } else {
            128 - (start(n + 1) - start(n) - 1).leading_zeros()
        };
        let rank = start(n) + i128::from(remainders.take(bits));
        (rank << low_bits) + if rank < 0 { (1 << low_bits) - 1 } else { 0 } + self.half()
    }
}
