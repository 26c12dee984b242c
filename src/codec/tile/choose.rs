//! The encoder's choice of a [`Mapping`] for each channel. A wrong choice costs bits, never the
//! guarantee: whatever a mapping does not return within the bound is patched.

use super::lattice;
use super::mapping::{Mapping, Scale, mantissa_bits, spacing};
use crate::base::Scalar;
use crate::base::math::{exponent_of, gcd, power_of_two};
use crate::compute::kernels::hgi::MAX_ERROR;

/// A bounded float is rounded to a grid up to this much finer than its bound needs, so that the
/// closed loop, not the rounding, decides where it lands.
const FINEST_DIVISION: u64 = 63;
/// The values that 16 bits hold, less a margin for rounding at both ends.
pub const USABLE_VALUES: u64 = 65_530;
/// The widest remainder. With the 16 bits of a value that makes 52, all of which a double can
/// count.
const MAX_LOW_BITS: u32 = 36;

/// What the choice of a mapping needs to know of one channel.
pub struct Channel<'a, T> {
    pub samples: &'a [T],
    /// 1 for each sample that is not coded; empty if there is none.
    pub holes: &'a [u8],
    /// The lowest and highest ordinal.
    pub range: [u64; 2],
    /// What every one of its samples may move by.
    pub bound: f64,
}

impl<T: Scalar> Channel<'_, T> {
    pub fn valid(&self) -> impl Iterator<Item = T> {
        let samples = self.samples.iter().enumerate();
        samples
            .filter(|(at, _)| self.holes.get(*at) != Some(&1))
            .map(|(_, &x)| x)
    }
}

/// Chooses for one channel after another, and keeps their mappings alike where it can.
pub struct MappingChooser {
    /// The range of all the tile's channels.
    tile_range: [u64; 2],
    lattice: Option<Scale>,
    /// Looking for a lattice takes a sort, so it stops after a few channels in a row have none.
    patience: usize,
}

const PATIENCE: usize = 3;

impl MappingChooser {
    pub fn new(tile_range: [u64; 2]) -> Self {
        Self {
            tile_range,
            lattice: None,
            patience: PATIENCE,
        }
    }

    #[inline(always)]
    pub fn choose<T: Scalar>(&mut self, channel: &Channel<T>) -> Mapping {
        let dense = if T::FLOAT {
            self.for_floats(channel)
        } else {
            self.for_integers(channel)
        };
        if self.patience == 0 {
            dense
        } else {
            self.sparse(channel, dense).unwrap_or(dense)
        }
    }

    /// The mapping of a channel that uses only evenly spaced values, if that is the coarser one.
    fn sparse<T: Scalar>(&mut self, channel: &Channel<T>, dense: Mapping) -> Option<Mapping> {
        let mapping = self
            .common_divisor(channel)
            .or_else(|| self.on_lattice(channel));
        self.patience = if mapping.is_some() {
            PATIENCE
        } else {
            self.patience - 1
        };
        mapping.filter(|mapping| mapping.total_step() >= dense.total_step())
    }

    fn common_divisor<T: Scalar>(&self, channel: &Channel<T>) -> Option<Mapping> {
        let mut stride = u64::from(T::FLOAT);
        for x in channel.valid() {
            stride = gcd(x.ordinal() - channel.range[0], stride);
            if stride == 1 {
                return None;
            }
        }
        let max_error = (channel.bound as u64)
            .checked_div(stride)?
            .min(MAX_ERROR.into()) as u16;
        Some(self.ordinals::<T>(channel.range, channel.range[0], stride, max_error))
    }

    fn on_lattice<T: Scalar>(&mut self, channel: &Channel<T>) -> Option<Mapping> {
        let holds_all = |scale: &Scale| channel.valid().all(|x| lattice::holds(*scale, x));
        let found = self
            .lattice
            .filter(holds_all)
            .or_else(|| lattice::find(channel.valid().collect()))?;
        let ends = channel.range.map(T::from_ordinal);
        let low_bits = |scale: Scale| {
            low_bits_for(
                ends.map(|end| scale.number(end).unsigned_abs().saturating_mul(2))
                    .into_iter()
                    .fold(0, u64::max),
            )
        };
        let middle = found.number(ends[0]).midpoint(found.number(ends[1]));
        let centred = match found {
            Scale::Values { origin, step } => Scale::Values {
                origin: origin + step * middle as f64,
                step,
            },
            Scale::Fractions { first, divisor } => Scale::Fractions {
                first: first.saturating_add(middle),
                divisor,
            },
            other => other,
        };
        // A moved origin may round differently.
        let scale = if low_bits(centred) < low_bits(found) && holds_all(&centred) {
            centred
        } else {
            found
        };
        self.lattice = Some(scale);
        let rounding = match scale {
            Scale::Values { origin, step } if origin.fract() == 0.0 && step.fract() == 0.0 => 0.0,
            _ if T::FLOAT => 4.0 * spacing::<T>(ends[0].to_f64().abs().max(ends[1].to_f64().abs())),
            _ => 1.0,
        };
        let bound = if T::FLOAT {
            channel.bound
        } else {
            channel.bound.floor()
        };
        let max_error = ((bound - rounding) / scale.step()).clamp(0.0, MAX_ERROR.into()) as u16;
        let low_bits = low_bits(scale);
        (low_bits <= MAX_LOW_BITS).then_some(Mapping {
            scale,
            low_bits,
            max_error: if low_bits == 0 { max_error } else { 0 },
        })
    }

    #[inline(always)]
    fn for_integers<T: Scalar>(&self, channel: &Channel<T>) -> Mapping {
        let span = channel.range[1] - channel.range[0];
        let bound = (channel.bound as u64).min(1 << 61);
        if span <= u16::MAX.into() || bound == 0 {
            return self.ordinals::<T>(
                channel.range,
                channel.range[0],
                1,
                bound.min(MAX_ERROR.into()) as u16,
            );
        }
        // The values must fit 16 bits, so samples are first rounded to an odd stride `s`, and then
        // quantized with an odd step of `d` strides. The errors add up to `(s - 1) / 2 + s (d - 1)
        // / 2`, which is `(s d - 1) / 2`. So `s d` may be at most `2 bound + 1`.
        let step = 2 * bound + 1;
        let division = odd_at_most((step / (span / USABLE_VALUES + 2)).clamp(1, FINEST_DIVISION));
        self.ordinals::<T>(
            channel.range,
            channel.range[0],
            odd_at_most(step / division),
            (division / 2) as u16,
        )
    }

    /// `anchor` is an ordinal on the grid. The origin is at zero if it can be, since spectral
    /// prediction then needs the smallest offsets, or else shared with the other channels.
    fn ordinals<T: Scalar>(
        &self,
        range: [u64; 2],
        anchor: u64,
        stride: u64,
        max_error: u16,
    ) -> Mapping {
        let middle = |[low, high]: [u64; 2]| low + (high - low).div_ceil(2);
        let aligned = |ordinal: u64| {
            if ordinal < anchor {
                anchor - (anchor - ordinal) / stride * stride
            } else {
                ordinal - (ordinal - anchor) % stride
            }
        };
        let reach = |origin: u64| {
            (range[1].saturating_sub(origin).div_ceil(stride)).max(
                origin
                    .saturating_sub(range[0])
                    .div_ceil(stride)
                    .saturating_sub(1),
            )
        };
        let origins = [
            T::zeroed().ordinal(),
            middle(self.tile_range),
            middle(range),
        ]
        .map(aligned);
        let (low_bits, origin) = (origins
            .into_iter()
            .map(|origin| (64 - (reach(origin) >> 15).leading_zeros(), origin)))
        .min_by_key(|candidate| candidate.0)
        .unwrap_or_default();
        Mapping {
            scale: Scale::Ordinals { origin, stride },
            low_bits,
            max_error: if low_bits == 0 { max_error } else { 0 },
        }
    }

    fn for_floats<T: Scalar>(&self, channel: &Channel<T>) -> Mapping {
        let on_grid = |range: [u64; 2], needs_fine_grid: bool| {
            let [low, high] = range.map(|ordinal| T::from_ordinal(ordinal).to_f64());
            // The decoded sample is rounded to its type, and that must fit the bound too.
            let bound = channel.bound * (1.0 - 1e-9)
                - 2.0 * spacing::<T>(low.abs().max(high.abs()) + channel.bound);
            let divisions = (2.0 * bound * USABLE_VALUES as f64 / (high - low)) as u64;
            let division = odd_at_most(divisions.clamp(1, FINEST_DIVISION));
            let is_usable = bound > channel.bound / 2.0
                && (!needs_fine_grid || (divisions >= 7 && bound > 0.99 * channel.bound));
            // A step with few digits is shorter to store.
            let step = f64::from_bits((2.0 * bound / division as f64).to_bits() & !0 << 36);
            grid(step, [low, high], (division / 2) as u16).filter(|_| is_usable && step.is_normal())
        };
        on_grid(self.tile_range, true)
            .or_else(|| on_grid(channel.range, false))
            .unwrap_or_else(|| cells(channel))
    }
}

pub fn odd_at_most(value: u64) -> u64 {
    (value.max(1) - 1) | 1
}

fn low_bits_for(span: u64) -> u32 {
    64 - (span / USABLE_VALUES).leading_zeros()
}

/// Returns a mapping to multiples of `step`. Its origin is zero, unless that would take more
/// remainder bits.
fn grid(step: f64, range: [f64; 2], max_error: u16) -> Option<Mapping> {
    let [low, high] = range.map(|value| value / step);
    let centred = low_bits_for((high - low) as u64);
    let as_given = low_bits_for((2.0 * low.abs().max(high.abs())) as u64);
    let origin = if centred < as_given {
        step * ((low + high) / 2.0).round()
    } else {
        0.0
    };
    let mapping = Mapping {
        scale: Scale::Values { origin, step },
        low_bits: centred,
        max_error: if centred == 0 { max_error } else { 0 },
    };
    (centred <= MAX_LOW_BITS && origin.is_finite() && (range[1] - range[0]).is_finite())
        .then_some(mapping)
}

/// Returns the lossless mapping of floats: the finest cells of which 16 bits cover the channel's
/// range.
pub fn cells<T: Scalar>(channel: &Channel<T>) -> Mapping {
    let zero = T::zeroed().ordinal();
    let mut used = 0;
    for ordinal in channel.valid().map(T::ordinal) {
        used |= if ordinal < zero { !ordinal } else { ordinal };
        // Nearly always, one of the first few samples uses the last bit.
        if used & 1 == 1 {
            break;
        }
    }
    let unused_bits = used.trailing_zeros().min(mantissa_bits::<T>() as u32);
    let [low, high] = channel
        .range
        .map(|ordinal| T::from_ordinal(ordinal).to_f64());
    let largest = low.abs().max(high.abs());
    // A cell narrower than the floats' own spacing would leave values unused.
    let finest = exponent_of(spacing::<T>(largest)) + unused_bits as i32;
    let from_zero = (exponent_of(largest) - 14).max(finest);
    let centred = (exponent_of(high / 2.0 - low / 2.0) - 13).max(finest);
    let (first, exponent) = match centred + 2 < from_zero {
        true => (
            ((low / 2.0 + high / 2.0) * power_of_two(-centred)) as i64,
            centred,
        ),
        false => (0, from_zero),
    };
    Mapping {
        scale: Scale::Cells {
            first,
            exponent: exponent.clamp(-1022, 1022),
        },
        low_bits: unused_bits,
        max_error: 0,
    }
}
