//! A relative bound for a channel that comes near to zero, or crosses it.
//!
//! The levels of such a bound crowd together near zero, far more finely than the noise. Their numbers
//! jump about there, and cannot be predicted. So levels are grouped into cells, and a sample's 16-bit
//! value is the number of its cell:
//!
//! - Below the *knee*, all cells are equally wide, so the value is linear in the sample. The remainder says
//!   which of the cell's levels is meant.
//! - The knee is where levels are as far apart as those cells are wide. Above it, each level is a cell of its
//!   own and needs no remainder.
//!
//! Cell `c` of the negative side has the value `-1 - c`.

use super::relative_levels::{Levels, is_negative, magnitude};
use crate::base::Scalar;
use crate::base::bits::{BitReader, BitWriter};
use crate::base::math::power_of_two;

/// The least share that the logarithms of `base/math.rs` are precise enough for.
pub const MIN_SHARE: f64 = 1e-7;
const MAX_CELL: u64 = i16::MAX as u64;

pub struct RelativeCells {
    levels: Levels,
    /// The width of the cells below the knee, and their number.
    width: f64,
    below_knee: u64,
    /// The first level above the knee.
    knee: u64,
    /// An octave has about `2^octave_bits` levels of floats.
    octave_bits: u32,
}

impl RelativeCells {
    /// The cells below the knee are `2^exponent` wide.
    pub fn new<T: Scalar>(share: f64, exponent: i32) -> Self {
        let levels = Levels::new::<T>(share);
        let width = power_of_two(exponent);
        // Levels at `x` are `2 share x` apart, which is the width at `x = width / (2 share)`.
        let below_knee = (0.5 / share).ceil() as u64;
        Self {
            knee: levels.of_magnitude(below_knee as f64 * width),
            octave_bits: below_knee.ilog2(),
            levels,
            width,
            below_knee,
        }
    }

    #[inline(always)]
    fn first_level(&self, cell: u64) -> u64 {
        match cell.checked_sub(self.below_knee) {
            Some(above) => self.knee.saturating_add(above),
            None => self.levels.of_magnitude(cell as f64 * self.width),
        }
    }

    /// Returns a cell's first level, and how many it has.
    #[inline(always)]
    fn levels_of(&self, cell: u64) -> (u64, u64) {
        let first = self.first_level(cell);
        (
            first,
            self.first_level(cell + 1).saturating_sub(first).max(1),
        )
    }

    /// Returns the cell of a sample, which may be beyond those that 16 bits can number.
    #[inline(always)]
    fn cell<T: Scalar>(&self, sample: T) -> u64 {
        let level = self.levels.of_sample(sample);
        if let Some(above) = level.checked_sub(self.knee) {
            return self.below_knee.saturating_add(above);
        }
        // A level that lies across the edge between two cells belongs to the upper one.
        let cell = ((magnitude(sample) / self.width) as u64).min(self.below_knee);
        cell + u64::from(level >= self.first_level(cell + 1))
    }

    pub fn can_number<T: Scalar>(&self, sample: T) -> bool {
        self.cell(sample) <= MAX_CELL
    }

    #[inline(always)]
    pub fn value<T: Scalar>(&self, sample: T) -> i16 {
        let cell = self.cell(sample).min(MAX_CELL) as i16;
        if is_negative(sample) { !cell } else { cell }
    }

    #[inline(always)]
    fn cell_of_value(value: i16) -> u64 {
        value.max(!value) as u64
    }

    /// The cell at zero holds a vast number of levels of floats, and each octave down is half as likely. So
    /// its remainder is a flag for zero, and then the distance from its top in octaves and in levels.
    #[inline(always)]
    pub fn write_remainder<T: Scalar>(&self, sample: T, value: i16, out: &mut BitWriter) {
        let cell = Self::cell_of_value(value);
        if cell >= self.below_knee {
            return;
        }
        let (first, count) = self.levels_of(cell);
        let offset = self
            .levels
            .of_sample(sample)
            .saturating_sub(first)
            .min(count - 1);
        if !T::FLOAT || cell > 0 {
            return out.put_below(offset, count);
        }
        out.put(u64::from(offset > 0), 1);
        if offset > 0 {
            let from_top = count - 1 - offset;
            out.put_gamma((from_top >> self.octave_bits) as u32);
            out.put(from_top % (1 << self.octave_bits), self.octave_bits);
        }
    }

    #[inline(always)]
    pub fn sample<T: Scalar>(&self, value: i16, remainders: &mut BitReader) -> T {
        let cell = Self::cell_of_value(value);
        let (first, count) = self.levels_of(cell);
        let offset = if !T::FLOAT || cell > 0 {
            remainders.take_below(count)
        } else if remainders.take(1) == 0 {
            0
        } else {
            let octaves = u64::from(remainders.take_gamma());
            let from_top = octaves << self.octave_bits | remainders.take(self.octave_bits);
            (count - 1).saturating_sub(from_top)
        };
        self.levels.sample(first + offset, value < 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last check would patch a wrong sample, so this makes sure that it has none to patch.
    fn keeps_the_bound<T: Scalar>(samples: impl Iterator<Item = T>, share: f64, exponent: i32) {
        let cells = RelativeCells::new::<T>(share, exponent);
        let samples = Vec::from_iter(samples.filter(|&x| cells.can_number(x)));
        assert!(samples.len() > 100);
        let mut out = BitWriter::default();
        for &x in &samples {
            cells.write_remainder(x, cells.value(x), &mut out);
        }
        let bytes = out.finish();
        let mut remainders = BitReader::new(&bytes);
        for x in samples {
            let back: T = cells.sample(cells.value(x), &mut remainders);
            let bound = (share + 1e-7) * x.to_f64().abs();
            assert!(
                x.distance(back) <= bound,
                "{x:?} became {back:?} at {share}"
            );
        }
    }

    #[test]
    fn every_sample_comes_back_within_its_share() {
        let mut random = fastrand::Rng::with_seed(5);
        for share in [1e-5, 1e-3, 0.005, 0.07, 0.9] {
            for exponent in [0, 3, 9] {
                keeps_the_bound(i16::MIN..=i16::MAX, share, exponent);
                keeps_the_bound(0..=u8::MAX, share, exponent);
                keeps_the_bound(
                    (0..9999).map(|_| random.i64(..) >> random.u32(..64)),
                    share,
                    5 * exponent,
                );
                keeps_the_bound(
                    (0..9999).map(|_| random.u64(..) >> random.u32(..64)),
                    share,
                    5 * exponent,
                );
                let floats =
                    (0..9999).map(|_| (random.f32() - 0.5) * 2f32.powi(random.i32(-60..30)));
                keeps_the_bound(floats.chain([0.0, -0.0]), share, exponent);
            }
        }
    }
}
