//! Finds the gain and offset behind samples that were whole numbers once: counts times a
//! calibration factor, or reflectances divided by 10,000.

use super::mapping::{Scale, spacing};
use crate::base::Scalar;

/// Whether a sample is exactly one of the lattice's points.
pub fn holds<T: Scalar>(scale: Scale, sample: T) -> bool {
    scale.sample::<T>(scale.number(sample)).key() == sample.key()
}

/// Fewer distinct values fit some lattice by chance.
const MIN_VALUES: usize = 12;

/// Looks for a lattice `origin + step * k` that holds nearly all of the samples.
pub fn find<T: Scalar>(mut samples: Vec<T>) -> Option<Scale> {
    let whole = Scale::Values {
        origin: 0.0,
        step: 1.0,
    };
    let is_whole = T::FLOAT && samples.iter().all(|&x| holds(whole, x));
    distinct(&mut samples);
    fit(&samples, is_whole)
        .filter(|scale| !is_whole || scale.step() > 1.0)
        .or(is_whole.then_some(whole))
}

fn distinct<T: Scalar>(samples: &mut Vec<T>) {
    if size_of::<T>() > 2 {
        samples.sort_unstable_by_key(|x| x.key());
        return samples.dedup_by_key(|x| x.key());
    }
    let mut used = [0u64; 1 << 10];
    samples
        .iter()
        .for_each(|x| used[(x.ordinal() >> 6) as usize % 1024] |= 1 << (x.ordinal() & 63));
    samples.clear();
    for (word, mut bits) in (0..).zip(used) {
        while bits != 0 {
            samples.push(T::from_ordinal(
                word * 64 + u64::from(bits.trailing_zeros()),
            ));
            bits &= bits - 1;
        }
    }
}

fn fit<T: Scalar>(sorted: &[T], is_whole: bool) -> Option<Scale> {
    if sorted.len() < MIN_VALUES {
        return None;
    }
    let values: Vec<f64> = sorted.iter().map(|x| x.to_f64()).collect();
    let slack = |value: f64| {
        if T::FLOAT && !is_whole {
            spacing::<T>(value.abs()) / 2.0
        } else {
            0.5
        }
    };
    let (numbers, step) = number(&values)?;
    let largest_slack = slack(values[0].abs().max(values[values.len() - 1].abs()));
    if step < 2.2 * largest_slack {
        return None;
    }
    // For a step, each value allows an interval of origins; this is what they have in common.
    let origins = |step: f64| {
        values
            .iter()
            .zip(&numbers)
            .fold((f64::MIN, f64::MAX), |(low, high), (&value, number)| {
                (
                    low.max(value - slack(value) - step * number),
                    high.min(value + slack(value) - step * number),
                )
            })
    };
    // The overlap is a minimum of linear functions less a maximum of them, so it is concave in the
    // step, and a ternary search finds its peak.
    let widest = |overlap: &dyn Fn(f64) -> f64| {
        let reach = step / (numbers[numbers.len() - 1] - numbers[0]);
        let (mut low, mut high) = (step - reach, step + reach);
        for _ in 0..80 {
            let left = low + (high - low) / 3.0;
            let right = high - (high - low) / 3.0;
            if overlap(left) < overlap(right) {
                low = left
            } else {
                high = right
            }
        }
        (low + high) / 2.0
    };
    let step = widest(&|step| origins(step).1 - origins(step).0);
    let (low, high) = origins(step);
    let origin = (low + high) / 2.0;
    // Zero is usually on the lattice, and round decimal steps are usual too. Both carry over to
    // the next channel, where a mere fit would not.
    let shift = (origin / step).round();
    let through_zero =
        widest(&|step| (origins(step).1 - step * shift).min(step * shift - origins(step).0));
    let decimal = |digits: usize, step: f64| format!("{step:.digits$e}").parse().unwrap_or(step);
    let steps = [
        decimal(1, through_zero),
        decimal(3, through_zero),
        f64::from(through_zero as f32),
        through_zero,
    ];
    let fraction = Scale::Fractions {
        first: 0,
        divisor: (1.0 / step).round().max(1.0) as u64,
    };
    let near_zero = Scale::Values {
        origin: origin - step * shift,
        step,
    };
    let candidates = steps
        .map(|step| Scale::Values { origin: 0.0, step })
        .into_iter()
        .chain([fraction, near_zero, Scale::Values { origin, step }]);
    let misses = |scale: &Scale| sorted.iter().filter(|&&x| !holds(*scale, x)).count();
    let best = candidates
        .filter(|scale| (scale.step() / step - 1.0).abs() < 0.01)
        .min_by_key(misses)?;
    // Products that fell on a tie, or a gain and an offset applied in two roundings, miss every
    // lattice by their last bit. Patching those costs far less than storing all that is below the
    // step.
    let is_close =
        T::FLOAT && !is_whole && low - high <= 4.0 * largest_slack && step > 256.0 * largest_slack;
    (is_close || misses(&best) <= sorted.len() / 16).then_some(best)
}

/// A least-squares line through numbered values, measured from the first one.
#[derive(Default)]
struct FittedLine {
    count: f64,
    means: [f64; 2],
    spread: f64,
    covariance: f64,
}

impl FittedLine {
    /// Adds a point with Welford's update, which sums about the running means and so loses no
    /// digits.
    fn add(&mut self, number: f64, value: f64) {
        let away = number - self.means[0];
        self.count += 1.0;
        self.means = [
            self.means[0] + away / self.count,
            self.means[1] + (value - self.means[1]) / self.count,
        ];
        self.spread += away * (number - self.means[0]);
        self.covariance += away * (value - self.means[1]);
    }

    fn step(&self) -> f64 {
        self.covariance / self.spread
    }
}

/// Numbers the values outward from where they are densest, refining the step on the way.
fn number(values: &[f64]) -> Option<(Vec<f64>, f64)> {
    let span = (values.len() / 4).clamp(4, 32);
    let width = |start: usize| values[start + span] - values[start];
    let start = (0..values.len() - span).min_by(|&a, &b| width(a).total_cmp(&width(b)))?;
    let gaps = || {
        values[start..=start + span]
            .windows(2)
            .map(|pair| pair[1] - pair[0])
    };
    let least = gaps().fold(f64::MAX, f64::min);
    // Rounded to whole numbers, single steps come in two widths.
    let is_single = |gap: &f64| *gap < 1.5 * least || (least.fract() == 0.0 && *gap == least + 1.0);
    let first_step =
        gaps().filter(is_single).sum::<f64>() / gaps().filter(is_single).count() as f64;
    let mut numbers = vec![0.0; values.len()];
    let mut line = FittedLine::default();
    line.add(0.0, 0.0);
    for (next, gap) in (start + 1..).zip(gaps()) {
        numbers[next] = numbers[next - 1] + (gap / first_step).round().max(1.0);
        line.add(numbers[next], values[next] - values[start]);
    }
    let (mut low, mut high) = (start, start + span);
    while high - low + 1 < values.len() {
        let is_upward = low == 0
            || (high + 1 < values.len()
                && values[high + 1] - values[start] < values[start] - values[low - 1]);
        let (next, last) = if is_upward {
            (high + 1, high)
        } else {
            (low - 1, low)
        };
        numbers[next] =
            (line.means[0] + (values[next] - values[start] - line.means[1]) / line.step()).round();
        // Two values on one number end the search early for samples that are on no lattice.
        if numbers[next] == numbers[last] {
            return None;
        }
        line.add(numbers[next], values[next] - values[start]);
        (low, high) = (low.min(next), high.max(next));
    }
    (line.step().is_normal() && numbers[high] - numbers[low] < 1e12)
        .then_some((numbers, line.step()))
}
