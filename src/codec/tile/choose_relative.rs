//! The encoder's choice of a [`Mapping`] for a channel with a relative bound. It takes whichever has the
//! coarsest step:
//!
//! | Mapping | Suits a channel that |
//! | --- | --- |
//! | The one for the least of its samples' bounds | Spans little, or has values that are coarse already |
//! | Logarithms | Stays well above zero |
//! | Relative cells | Comes near to zero, or goes below it |

use super::choose::{Channel, USABLE_VALUES, cells, odd_at_most};
use super::mapping::{Mapping, Scale, mantissa_bits};
use super::relative_cells::{MIN_SHARE, RelativeCells};
use super::relative_levels::{OCTAVES_BELOW_ONE, logarithmic_step};
use crate::base::Scalar;
use crate::base::math::{exponent_of, log2, power_of_two};

/// Logarithms are rounded to a grid up to this much finer than the bound needs, so that the closed loop
/// decides where they land. A finer one would put their values out of scale with those of cells.
const FINEST_DIVISION: u64 = 7;
/// The cells below the knee are about this many times as wide as the noise (tuned). Wider ones leave bits in
/// the remainders that could be predicted. Narrower ones lower the knee, and the logarithms above it predict worse.
const CELL_WIDTH: f64 = 0.5;
/// An integer is rounded once more after its logarithm. That wastes little of a bound of at least this.
const MIN_WHOLE_BOUND: f64 = 4.0;
/// The samples on which the steps are compared.
const PROBES: usize = 64;

/// Chooses for one channel after another, and keeps their mappings alike where it can.
#[derive(Default)]
pub struct RelativeChooser {
    /// Those of the latest channel that had logarithms, and of the latest that had cells.
    first: i64,
    exponent: Option<i32>,
}

/// Returns the mean of `log2(step)` over some of a channel's samples. Each 1 more saves a bit per sample.
fn coarseness<T: Scalar>(channel: &Channel<T>, step_at: impl Fn(f64) -> f64) -> f64 {
    let stride = (channel.samples.len() / PROBES) | 1;
    let probes = channel.valid().step_by(stride).map(T::to_f64);
    let steps = probes.map(|x| step_at(x.abs())).filter(|step| *step > 0.0);
    let (count, sum) = steps.fold((0.0, 0.0), |(count, sum), step| {
        (count + 1.0, sum + log2(step))
    });
    if count > 0.0 { sum / count } else { f64::MIN }
}

/// Rounds down to a number with few digits, which is shorter to store.
fn shortened(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & !0 << 42)
}

impl RelativeChooser {
    /// `linear` is the mapping for the least of the samples' bounds, and `noise` is in stored units.
    pub fn choose<T: Scalar>(
        &mut self,
        channel: &Channel<T>,
        share: f64,
        linear: Mapping,
        noise: f64,
    ) -> Mapping {
        let range = channel.range.map(T::from_ordinal);
        let [low, high] = range.map(T::to_f64);
        // The logarithms are not exact, and a float is then rounded to its type.
        let rounding = if T::FLOAT {
            MIN_SHARE / 2.0 + power_of_two(-mantissa_bits::<T>() - 1) * (1.0 + share)
        } else {
            share * 1e-9
        };
        let share = shortened(share - rounding);
        let mut best = (coarseness(channel, |_| linear.total_step()), linear);
        if T::FLOAT {
            // Floats with unused low bits are logarithmic already. Their spacing is 0.7 of its widest on average.
            let lossless = cells(channel);
            let spacing = 0.7 * power_of_two(lossless.low_bits as i32 - mantissa_bits::<T>());
            let own = coarseness(channel, |x| spacing * x);
            best = if own > best.0 { (own, lossless) } else { best };
        }
        let step_at = |x: f64| match T::FLOAT {
            true => 2.0 * share * x,
            false => 2.0 * (share * x).floor() + 1.0,
        };
        let octaves = exponent_of(low.abs().max(high.abs())).abs();
        let is_possible = share >= MIN_SHARE && f64::from(octaves) < OCTAVES_BELOW_ONE - 64.0;
        if !is_possible || coarseness(channel, step_at) <= best.0 + 0.05 {
            return best.1;
        }
        let logarithms = (low > noise).then(|| self.logarithms::<T>([low, high], share));
        logarithms
            .flatten()
            .unwrap_or_else(|| self.cells(range, share, noise))
    }

    fn logarithms<T: Scalar>(&mut self, [low, high]: [f64; 2], share: f64) -> Option<Mapping> {
        let share = match T::FLOAT {
            true => share,
            false if share * low >= MIN_WHOLE_BOUND => share - 0.5 / low - MIN_SHARE / 2.0,
            false => return None,
        };
        if share < MIN_SHARE {
            return None;
        }
        let [low, high] = [log2(low), log2(high)];
        let divisions = (logarithmic_step(share) * USABLE_VALUES as f64 / (high - low)) as u64;
        if divisions == 0 || low < -OCTAVES_BELOW_ONE {
            return None;
        }
        let division = odd_at_most(divisions.min(FINEST_DIVISION));
        let step = shortened(logarithmic_step(share) / division as f64);
        let fits = |first: i64| {
            [low, high]
                .iter()
                .all(|end| (end / step - first as f64).abs() < 32_767.0)
        };
        if !fits(self.first) {
            self.first = ((low + high) / 2.0 / step) as i64;
        }
        fits(self.first).then_some(Mapping {
            scale: Scale::Logarithms {
                first: self.first,
                step,
            },
            low_bits: 0,
            max_error: (division / 2) as u16,
        })
    }

    fn cells<T: Scalar>(&mut self, range: [T; 2], share: f64, noise: f64) -> Mapping {
        let largest = range[0].to_f64().abs().max(range[1].to_f64().abs());
        let finest = if T::FLOAT {
            exponent_of(largest) - 40
        } else {
            0
        };
        let wanted = exponent_of((CELL_WIDTH * noise).min(2.0 * share * largest));
        let previous = self
            .exponent
            .filter(|previous| previous.abs_diff(wanted) <= 2);
        let mut exponent = previous.unwrap_or(wanted).max(finest);
        while !range
            .iter()
            .all(|&end| RelativeCells::new::<T>(share, exponent).can_number(end))
        {
            exponent += 1;
        }
        self.exponent = Some(exponent);
        Mapping {
            scale: Scale::RelativeCells { exponent, share },
            low_bits: 0,
            max_error: 0,
        }
    }
}
