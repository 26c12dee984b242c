//! Section 8: the mappings of a relative bound.

use std::f64::consts::{LN_2, SQRT_2};

use super::samples::Type;
use super::streams::Bits;

pub fn log2(x: f64) -> f64 {
    let n = (((x * SQRT_2).to_bits() >> 52) as i32 - 1023).max(-1022);
    let m = x * 2f64.powi(-n);
    let z = (m - 1.0) / (m + 1.0);
    let q = z * z;
    f64::from(n)
        + 2.0 / LN_2 * z * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q / 9.0))))
}

pub fn exp2(x: f64) -> f64 {
    let x = x.clamp(-1000.0, 1000.0);
    let n = (x + 1024.5).floor() - 1024.0;
    let z = (x - n) * LN_2;
    let factorials = [720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0];
    factorials
        .iter()
        .fold(1.0 / 5040.0, |sum, f| sum * z + 1.0 / f)
        * 2f64.powi(n as i32)
}

/// A mapping of kind 5.
pub struct Cells {
    kind: Type,
    w: f64,
    s: f64,
    c: i128,
}

impl Cells {
    pub fn new(kind: Type, a: i64, b: i64) -> Self {
        let s = f64::from_bits(b as u64);
        Self {
            kind,
            w: 2f64.powi(a as i32),
            s,
            c: (0.5 / s).ceil() as i128,
        }
    }

    fn is_float(&self) -> bool {
        self.kind.0 >= 8
    }

    fn d(&self) -> f64 {
        2.0 * log2(1.0 + self.s)
    }

    /// The segments of integers: first magnitude, first level, reach and number of levels.
    fn segments(&self) -> impl Iterator<Item = [i128; 4]> {
        let p = (1.0 / self.s).ceil() as i128;
        let segment = move |m: i128, level: i128| {
            let r = m / p;
            [
                m,
                level,
                r,
                ((r + 1 + r / 32) * p - m + 2 * r) / (2 * r + 1),
            ]
        };
        let all = std::iter::successors(Some(segment(0, 0)), move |&[m, level, r, n]| {
            Some(segment(m + n * (2 * r + 1), level + n))
        });
        let end = 2 * self.kind.half();
        all.take_while(move |segment| segment[0] < end)
    }

    fn integer_level(&self, magnitude: i128) -> i128 {
        let [m, level, r, _] = self
            .segments()
            .take_while(|segment| segment[0] <= magnitude)
            .last()
            .unwrap();
        level + (magnitude - m) / (2 * r + 1)
    }

    fn level(&self, magnitude: f64) -> i128 {
        match self.is_float() {
            true if magnitude == 0.0 => 0,
            true => (((log2(magnitude) + 1000.0) / self.d()).round_ties_even() as i128).max(1),
            false => self.integer_level((magnitude as u64).into()),
        }
    }

    fn start(&self, cell: i128) -> i128 {
        self.level(cell.min(self.c) as f64 * self.w) + (cell - self.c).max(0)
    }

    fn zero(&self) -> i128 {
        self.kind.ordinal(0.0)
    }

    pub fn base(&self, ordinal: i128) -> i64 {
        let is_negative = ordinal < self.zero();
        let whole = if is_negative {
            self.zero() - 1 - ordinal
        } else {
            ordinal - self.zero()
        };
        let (magnitude, level) = match self.is_float() {
            true => (
                self.kind.double(ordinal).abs(),
                self.level(self.kind.double(ordinal).abs()),
            ),
            false => (whole as f64, self.integer_level(whole)),
        };
        let below = ((magnitude / self.w) as i128).min(self.c);
        let cell = match level - self.start(self.c) {
            above @ 0.. => self.c + above,
            _ => below + i128::from(level >= self.start(below + 1)),
        };
        (if is_negative { -1 - cell } else { cell }) as i64
    }

    pub fn sample(&self, value: i64, remainders: &mut Bits) -> i128 {
        let cell = i128::from(if value < 0 { -1 - value } else { value });
        let n = (self.start(cell + 1) - self.start(cell)).max(1);
        let offset = if self.is_float() && cell == 0 {
            let k = self.c.ilog2();
            match remainders.take(1) {
                0 => 0,
                _ => (n - 1 - i128::from((remainders.gamma() << k) + remainders.take(k))).max(0),
            }
        } else {
            let short = (2 << n.ilog2()) - n;
            match i128::from(remainders.take(n.ilog2())) {
                code if code < short => code,
                code => 2 * code - short + i128::from(remainders.take(1)),
            }
        };
        let level = self.start(cell) + offset;
        if self.is_float() {
            let magnitude = if level == 0 {
                0.0
            } else {
                exp2(level as f64 * self.d() - 1000.0)
            };
            return self
                .kind
                .ordinal(if value < 0 { -magnitude } else { magnitude });
        }
        let [m, first, r, _] = self
            .segments()
            .take_while(|segment| segment[1] <= level)
            .last()
            .unwrap();
        let magnitude = m + (level - first) * (2 * r + 1) + r;
        (self.zero() + if value < 0 { -1 - magnitude } else { magnitude })
            .clamp(0, 2 * self.kind.half() - 1)
    }
}
