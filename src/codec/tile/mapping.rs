//! How a channel's samples, of whatever type, become the 16-bit values that the kernels work on.
//!
//! A sample maps to a whole number. Its high part is predicted; what does not fit 16 bits is a
//! *remainder*, stored in plain bits.

use super::relative_cells::RelativeCells;
use super::wide_cells::{WideCells, from_rank, rank};
use crate::base::bits::{BitReader, BitWriter, RUN};
use crate::base::math::{exp2, exponent_of, log2, nearest_i32, power_of_two};
use crate::base::{SampleType, Scalar};
use crate::compute::kernels::cells::SingleCells;
use crate::compute::simd::Lanes;

/// The rule that relates a sample to a whole number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    /// Number `k` is the ordinal `origin + stride * k`, limited to the type.
    Ordinals { origin: u64, stride: u64 },
    /// Number `k` is the sample nearest to `origin + step * k`.
    Values { origin: f64, step: f64 },
    /// For lossless floats. Value `k` is the cell that starts at `(first + k) * 2^exponent`, and
    /// the remainder is the float's place in it, without the mantissa's unused low bits.
    Cells { first: i64, exponent: i32 },
    /// Number `k` is the sample nearest to `(first + k) / divisor`, which in doubles no product
    /// matches.
    Fractions { first: i64, divisor: u64 },
    /// For a relative bound. Number `k` is the sample nearest to `2^((first + k) * step)`.
    Logarithms { first: i64, step: f64 },
    /// For a relative bound near zero: see [`RelativeCells`].
    RelativeCells { exponent: i32, share: f64 },
}

impl Scale {
    /// The number whose sample is nearest; for cells, the one that holds it.
    #[inline(always)]
    pub fn number<T: Scalar>(self, sample: T) -> i64 {
        match self {
            Self::Ordinals { origin, stride } => {
                let distance = sample.ordinal().abs_diff(origin);
                let steps = if stride == 1 {
                    distance
                } else {
                    distance / stride + u64::from(distance % stride > stride / 2)
                };
                if sample.ordinal() < origin {
                    steps.wrapping_neg() as i64
                } else {
                    steps as i64
                }
            }
            Self::Values { origin, step } => {
                ((sample.to_f64() - origin) / step).round_ties_even() as i64
            }
            Self::Cells { first, exponent } => {
                // -0, and a negative number so small that the product is -0, belong below zero.
                let scaled = sample.to_f64() * power_of_two(-exponent);
                (scaled.floor() as i64)
                    .min(if scaled.is_sign_negative() {
                        -1
                    } else {
                        i64::MAX
                    })
                    .saturating_sub(first)
            }
            Self::Fractions { first, divisor } => {
                ((sample.to_f64() * divisor as f64).round_ties_even() as i64).saturating_sub(first)
            }
            Self::Logarithms { first, step } => nearest_logarithm(sample, first, step).into(),
            Self::RelativeCells { exponent, share } => RelativeCells::new::<T>(share, exponent)
                .value(sample)
                .into(),
        }
    }

    /// Returns the sample that a number stands for. For cells, it is the cell's first sample.
    #[inline(always)]
    pub fn sample<T: Scalar>(self, number: i64) -> T {
        match self {
            Self::Ordinals { origin, stride } => {
                let ordinal =
                    (i128::from(stride) * i128::from(number)).saturating_add(origin.into());
                T::from_ordinal(ordinal.clamp(0, T::MAX_ORDINAL.into()) as u64)
            }
            Self::Values { origin, step } => T::from_f64(origin + step * number as f64),
            Self::Cells { first, exponent } => {
                T::from_f64(first.wrapping_add(number) as f64 * power_of_two(exponent))
            }
            Self::Fractions { first, divisor } => {
                T::from_f64(first.wrapping_add(number) as f64 / divisor as f64)
            }
            Self::Logarithms { first, step } => {
                T::from_f64(exp2((first as f64 + number as f64) * step))
            }
            Self::RelativeCells { exponent, share } => RelativeCells::new::<T>(share, exponent)
                .sample(number as i16, &mut BitReader::new(&[])),
        }
    }

    /// The distance between neighbouring numbers' samples, or 0 if that varies.
    pub fn step(self) -> f64 {
        match self {
            Self::Ordinals { stride, .. } => stride as f64,
            Self::Values { step, .. } => step,
            Self::Cells { .. } | Self::Logarithms { .. } | Self::RelativeCells { .. } => 0.0,
            Self::Fractions { divisor, .. } => 1.0 / divisor as f64,
        }
    }
}

/// How one channel's samples are split into 16-bit values and remainders.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mapping {
    pub scale: Scale,
    /// The bits of a remainder; for cells, the mantissa bits that are always zero.
    pub low_bits: u32,
    /// The bound on the 16-bit value.
    pub max_error: u16,
}

impl Default for Mapping {
    fn default() -> Self {
        Self {
            scale: Scale::Ordinals {
                origin: 0,
                stride: 1,
            },
            low_bits: 0,
            max_error: 0,
        }
    }
}

/// Whether sums with this number are exact in doubles.
fn is_small(number: i64) -> bool {
    number.unsigned_abs() < 1 << 50
}

/// NaN, which only a skipped place has, gives zero.
#[inline(always)]
fn nearest_value(number: f64) -> i16 {
    nearest_i32(if number.is_nan() {
        0.0
    } else {
        number.clamp(-32768.0, 32767.0)
    }) as i16
}

/// What is not above zero counts as the least normal double.
#[inline(always)]
fn nearest_logarithm<T: Scalar>(sample: T, first: i64, step: f64) -> i16 {
    let logarithm = log2(sample.to_f64().max(f64::MIN_POSITIVE));
    nearest_value(logarithm / step - first as f64)
}

impl Mapping {
    /// Returns the distance between the samples that the quantizer can choose from, or 0 if that varies.
    pub fn total_step(&self) -> f64 {
        self.scale.step() * (2.0 * f64::from(self.max_error) + 1.0)
    }

    fn relative_cells<T: Scalar>(&self) -> Option<RelativeCells> {
        match self.scale {
            Scale::RelativeCells { exponent, share } => {
                Some(RelativeCells::new::<T>(share, exponent))
            }
            _ => None,
        }
    }

    /// The common case, in which a sample and its value differ by a constant.
    #[inline(always)]
    pub fn plain_origin(&self) -> Option<u64> {
        match self.scale {
            Scale::Ordinals { origin, stride: 1 } if self.low_bits == 0 => Some(origin),
            _ => None,
        }
    }

    pub fn has_remainders(&self) -> bool {
        self.low_bits > 0
            || matches!(
                self.scale,
                Scale::Cells { .. } | Scale::RelativeCells { .. }
            )
    }

    #[inline(always)]
    pub fn single_cells<T: Scalar>(&self) -> Option<SingleCells> {
        let Scale::Cells { first, exponent } = self.scale else {
            return None;
        };
        SingleCells::new(first, exponent, self.low_bits).filter(|_| T::TYPE == SampleType::F32)
    }

    /// Returns a cell's first rank, and the bits that an offset in it takes.
    #[inline(always)]
    fn cell<T: Scalar>(&self, value: i16) -> (i64, u32) {
        let start = rank(self.scale.sample::<T>(value.into()), self.low_bits);
        let end = rank(self.scale.sample::<T>(i64::from(value) + 1), self.low_bits);
        (
            start,
            64 - end.wrapping_sub(start).wrapping_sub(1).leading_zeros(),
        )
    }

    /// The 16-bit value of each sample. One outside the mapping's range gives the nearest.
    #[inline(always)]
    pub fn values<T: Scalar>(&self, samples: &[T], values: &mut [i16]) {
        if let Some(cells) = self.single_cells::<T>() {
            return cells.values(bytemuck::cast_slice(samples), values);
        }
        let pairs = values.iter_mut().zip(samples);
        if let Some(cells) = self.relative_cells::<T>() {
            return pairs.for_each(|(value, &x)| *value = cells.value(x));
        }
        if let Some(origin) = self.plain_origin() {
            let [low, high] = [origin.saturating_sub(32768), origin.saturating_add(32767)]
                .map(|end| T::from_ordinal(end.min(T::MAX_ORDINAL)).key());
            return pairs.for_each(|(value, x)| {
                *value = (x.key().max(low).min(high).into() as i16).wrapping_sub(origin as i16)
            });
        }
        // All but the last give what it does, in operations that vectorize.
        match self.scale {
            Scale::Ordinals { origin, stride: 1 }
                if size_of::<T>() <= 4 && origin <= T::MAX_ORDINAL =>
            {
                for (value, x) in pairs {
                    *value = ((x.ordinal() as i64 - origin as i64) >> self.low_bits)
                        .clamp(-32768, 32767) as i16;
                }
            }
            Scale::Values { origin, step } if self.low_bits == 0 => {
                for (value, x) in pairs {
                    *value = nearest_value((x.to_f64() - origin) / step);
                }
            }
            Scale::Fractions { first, divisor } if self.low_bits == 0 && is_small(first) => {
                for (value, x) in pairs {
                    *value = nearest_value(
                        (x.to_f64() * divisor as f64).round_ties_even() - first as f64,
                    );
                }
            }
            Scale::Cells { first, exponent } if is_small(first) => {
                let cells_in_one = power_of_two(-exponent);
                for (value, x) in pairs {
                    let scaled = x.to_f64() * cells_in_one;
                    let cell = if scaled.to_bits() == (-0.0f64).to_bits() {
                        -1.0
                    } else {
                        scaled.floor()
                    };
                    *value = nearest_value(cell - first as f64);
                }
            }
            Scale::Logarithms { first, step } => {
                for (value, &x) in pairs {
                    *value = nearest_logarithm(x, first, step);
                }
            }
            scale => {
                let shift = if matches!(scale, Scale::Cells { .. }) {
                    0
                } else {
                    self.low_bits
                };
                for (value, &x) in pairs {
                    *value =
                        (scale.number(x) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16;
                }
            }
        }
    }

    /// Skipped places have none. The slices hold whole vectors. Returns `true` only if every other
    /// sample is sure to come back with its bits.
    #[inline(always)]
    pub fn write_remainders<V: Lanes, T: Scalar>(
        &self,
        samples: &[T],
        values: &[i16],
        skip: &[u8],
        out: &mut BitWriter,
    ) -> bool {
        if let Some(cells) = self.single_cells::<T>() {
            return cells.write::<V>(bytemuck::cast_slice(samples), values, skip, out);
        }
        if let Some(cells) = self.relative_cells::<T>() {
            for ((&sample, &value), &skip) in samples.iter().zip(values).zip(skip) {
                if skip == 0 {
                    cells.write_remainder(sample, value, out);
                }
            }
            return false;
        }
        let mut is_exact = true;
        for ((samples, values), skip) in samples
            .chunks(RUN)
            .zip(values.chunks(RUN))
            .zip(skip.chunks(RUN))
        {
            if let Some(cells) = self.wide_cells::<T>()
                && let Some(is_run_exact) = cells.write(samples, values, skip, out)
            {
                is_exact &= is_run_exact;
                continue;
            }
            for ((&sample, &value), &skip) in samples.iter().zip(values).zip(skip) {
                is_exact &= skip != 0 || self.write_remainder(sample, value, out);
            }
        }
        is_exact
    }

    #[inline(always)]
    fn wide_cells<T: Scalar>(&self) -> Option<WideCells> {
        match self.scale {
            Scale::Ordinals { origin, stride: 1 } if !T::FLOAT && size_of::<T>() > 2 => {
                Some(WideCells::Integers {
                    origin,
                    bits: self.low_bits,
                })
            }
            Scale::Cells { first, exponent } if T::TYPE == SampleType::F64 && is_small(first) => {
                Some(WideCells::Doubles {
                    first: first as f64,
                    size: power_of_two(exponent),
                    unused_bits: self.low_bits,
                })
            }
            _ => None,
        }
    }

    /// Returns whether the sample will come back with its bits.
    #[inline(always)]
    fn write_remainder<T: Scalar>(&self, sample: T, value: i16, out: &mut BitWriter) -> bool {
        let low = |number: i64, bits: u32| number as u64 & u64::MAX.unbounded_shr(64 - bits);
        let Scale::Cells { first, .. } = self.scale else {
            let remainder = low(self.scale.number(sample), self.low_bits);
            out.put(remainder, self.low_bits);
            let decoded: T = self
                .scale
                .sample(i64::from(value) << self.low_bits | remainder as i64);
            return decoded.key() == sample.key();
        };
        let (start, mut bits) = self.cell::<T>(value);
        let offset = low(rank(sample, self.low_bits).wrapping_sub(start), bits);
        // The cell at zero holds a vast number of floats, of which zero itself is the usual one.
        if first.wrapping_add(value.into()) == 0 {
            out.put(u64::from(offset != 0), 1);
            bits = if offset == 0 { 0 } else { bits };
        }
        out.put_wide(offset, bits);
        from_rank::<T>(start.wrapping_add_unsigned(offset), self.low_bits).key() == sample.key()
    }

    #[inline(always)]
    fn sample<T: Scalar>(&self, value: i16, remainders: &mut BitReader) -> T {
        let Scale::Cells { first, .. } = self.scale else {
            let remainder = if self.low_bits > 0 {
                remainders.take(self.low_bits) as i64
            } else {
                0
            };
            return self
                .scale
                .sample(i64::from(value) << self.low_bits | remainder);
        };
        let (start, bits) = self.cell::<T>(value);
        let is_zero = first.wrapping_add(value.into()) == 0 && remainders.take(1) == 0;
        from_rank(
            start.wrapping_add(if is_zero {
                0
            } else {
                remainders.take_wide(bits) as i64
            }),
            self.low_bits,
        )
    }

    /// The sample for each value. Skipped places have no remainder, and any sample will do there.
    #[inline(always)]
    pub fn samples<V: Lanes, T: Scalar>(
        &self,
        values: &[i16],
        skip: &[u8],
        remainders: &mut BitReader,
        samples: &mut [T],
    ) {
        if let Some(cells) = self.single_cells::<T>() {
            return cells.read::<V>(values, skip, remainders, bytemuck::cast_slice_mut(samples));
        }
        if !self.has_remainders() {
            return self.plain_samples(values, samples);
        }
        if let Some(cells) = self.relative_cells::<T>() {
            for ((x, &value), &skip) in samples.iter_mut().zip(values).zip(skip) {
                if skip == 0 {
                    *x = cells.sample(value, remainders);
                }
            }
            return;
        }
        for ((samples, values), skip) in samples
            .chunks_mut(RUN)
            .zip(values.chunks(RUN))
            .zip(skip.chunks(RUN))
        {
            if let Some(cells) = self.wide_cells::<T>()
                && cells.read(values, skip, remainders, samples).is_some()
            {
                continue;
            }
            for ((x, &value), &skip) in samples.iter_mut().zip(values).zip(skip) {
                if skip == 0 {
                    *x = self.sample(value, remainders);
                }
            }
        }
    }

    /// Turns values into samples, for a mapping without remainders. The values may then come in any
    /// order.
    #[inline(always)]
    pub fn plain_samples<T: Scalar>(&self, values: &[i16], samples: &mut [T]) {
        let pairs = samples.iter_mut().zip(values);
        match self.scale {
            Scale::Ordinals { origin, stride: 1 } if size_of::<T>() <= 2 => {
                let origin = origin.min(1 << 20) as i32;
                let top = T::MAX_ORDINAL as i32;
                pairs.for_each(|(x, &value)| {
                    *x = T::from_ordinal((origin + i32::from(value)).clamp(0, top) as u64)
                });
            }
            Scale::Ordinals { origin, stride }
                if size_of::<T>() <= 4 && origin | stride < 1 << 32 =>
            {
                for (x, &value) in pairs {
                    let ordinal = origin as i64 + stride as i64 * i64::from(value);
                    *x = T::from_ordinal(ordinal.clamp(0, T::MAX_ORDINAL as i64) as u64);
                }
            }
            Scale::Values { origin, step } => {
                for (x, &value) in pairs {
                    *x = T::from_f64(origin + step * f64::from(value));
                }
            }
            Scale::Fractions { first, divisor } if is_small(first) => {
                for (x, &value) in pairs {
                    *x = T::from_f64((first as f64 + f64::from(value)) / divisor as f64);
                }
            }
            Scale::Logarithms { first, step } => {
                for (x, &value) in pairs {
                    *x = T::from_f64(exp2((first as f64 + f64::from(value)) * step));
                }
            }
            scale => pairs.for_each(|(x, &value)| *x = scale.sample(value.into())),
        }
    }
}

pub fn mantissa_bits<T: Scalar>() -> i32 {
    match T::TYPE {
        SampleType::F16 => 10,
        SampleType::F32 => 23,
        _ => 52,
    }
}

/// The distance between neighbouring floats of this magnitude.
pub fn spacing<T: Scalar>(magnitude: f64) -> f64 {
    let least_exponent = match T::TYPE {
        SampleType::F16 => -14,
        SampleType::F32 => -126,
        _ => -1022,
    };
    power_of_two(exponent_of(magnitude).max(least_exponent) - mantissa_bits::<T>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compute::simd::portable::Portable;

    #[test]
    fn float32_cells_in_lanes_give_the_general_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let exponent = random.i32(-126..=103);
            let first = [
                0,
                random.i64(-20_000..20_000),
                random.i64(-100_000..100_000),
            ][random.usize(..3)];
            let low_bits = random.u32(..5);
            let mapping = Mapping {
                scale: Scale::Cells { first, exponent },
                low_bits,
                max_error: 0,
            };
            assert!(mapping.single_cells::<f32>().is_some());
            let sample = |_| {
                let near = (first as f64 + (random.f64() - 0.5) * [4.0, 6e4][random.usize(..2)])
                    * power_of_two(exponent);
                let x = if first == 0 {
                    [near as f32, 0.0, -0.0][random.usize(..3)]
                } else {
                    near as f32
                };
                f32::from_bits(x.to_bits() >> low_bits << low_bits)
            };
            let samples = Vec::from_iter((0..592).map(sample));
            let skip = Vec::from_iter((0..592).map(|at| u8::from(at % 7 == 0)));
            let mut values = vec![0; 592];
            mapping.values(&samples, &mut values);
            let [mut quick, mut general] = <[BitWriter; 2]>::default();
            mapping.write_remainders::<Portable, _>(&samples, &values, &skip, &mut quick);
            let kept = || (0..592).filter(|&at| skip[at] == 0);
            for at in kept() {
                assert_eq!(i64::from(values[at]), mapping.scale.number(samples[at]));
                mapping.write_remainder(samples[at], values[at], &mut general);
            }
            let bytes = quick.finish();
            assert_eq!(bytes, general.finish());
            let mut back = vec![0f32; 592];
            mapping.samples::<Portable, _>(&values, &skip, &mut BitReader::new(&bytes), &mut back);
            assert!(kept().all(|at| back[at].to_bits() == samples[at].to_bits()));
        }
    }
}
