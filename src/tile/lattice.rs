//! Finds the gain and offset behind samples that were whole numbers once: counts times a
//! calibration factor, or reflectances divided by 10,000.

use super::choose::spacing;
use crate::sample::Scalar;

/// Every sample is the nearest one to `origin + step * k`, for a whole `k`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    pub origin: f64,
    pub step: f64,
}

impl Lattice {
    pub fn holds<T: Scalar>(self, sample: T) -> bool {
        let number = ((sample.to_f64() - self.origin) / self.step).round_ties_even() as i64;
        T::from_f64(self.origin + self.step * number as f64).key() == sample.key()
    }
}

/// Fewer distinct values fit some lattice by chance.
const FEWEST_VALUES: usize = 12;

pub fn find<T: Scalar>(mut samples: Vec<T>) -> Option<Lattice> {
    let whole = Lattice { origin: 0.0, step: 1.0 };
    let is_whole = T::FLOAT && samples.iter().all(|&x| whole.holds(x));
    distinct(&mut samples);
    let found = fit(&samples, is_whole);
    found.filter(|lattice| !is_whole || lattice.step > 1.0).or(is_whole.then_some(whole))
}

fn distinct<T: Scalar>(samples: &mut Vec<T>) {
    if size_of::<T>() > 2 {
        samples.sort_unstable_by_key(|x| x.key());
        return samples.dedup_by_key(|x| x.key());
    }
    let mut used = [0u64; 1 << 10];
    samples.iter().for_each(|x| used[(x.ordinal() >> 6) as usize % 1024] |= 1 << (x.ordinal() & 63));
    samples.clear();
    for (word, mut bits) in (0..).zip(used) {
        while bits != 0 {
            samples.push(T::from_ordinal(word * 64 + u64::from(bits.trailing_zeros())));
            bits &= bits - 1;
        }
    }
}

fn fit<T: Scalar>(sorted: &[T], is_whole: bool) -> Option<Lattice> {
    if sorted.len() < FEWEST_VALUES {
        return None;
    }
    let values: Vec<f64> = sorted.iter().map(|x| x.to_f64()).collect();
    let slack = |value: f64| if T::FLOAT && !is_whole { spacing::<T>(value.abs()) / 2.0 } else { 0.5 };
    let (numbers, step) = number(&values)?;
    if step < 2.2 * slack(values[0].abs().max(values[values.len() - 1].abs())) {
        return None;
    }
    // For a step, each value allows an interval of origins; this is what they have in common.
    let origins = |step: f64| {
        values.iter().zip(&numbers).fold((f64::MIN, f64::MAX), |(low, high), (&value, number)| {
            (low.max(value - slack(value) - step * number), high.min(value + slack(value) - step * number))
        })
    };
    let widest = |room: &dyn Fn(f64) -> f64| {
        let reach = step / (numbers[numbers.len() - 1] - numbers[0]);
        let (mut low, mut high) = (step - reach, step + reach);
        for _ in 0..80 {
            let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
            if room(left) < room(right) { low = left } else { high = right }
        }
        (low + high) / 2.0
    };
    let step = widest(&|step| origins(step).1 - origins(step).0);
    let (low, high) = origins(step);
    let origin = (low + high) / 2.0;
    // Zero is usually on the lattice, and round decimal steps are usual too. Both carry over to
    // the next channel, where a mere fit would not.
    let shift = (origin / step).round();
    let through_zero = widest(&|step| (origins(step).1 - step * shift).min(step * shift - origins(step).0));
    let decimal = |digits: usize, step: f64| format!("{step:.digits$e}").parse().unwrap_or(step);
    let steps = [decimal(1, through_zero), decimal(3, through_zero), f64::from(through_zero as f32), through_zero];
    let candidates = steps.map(|step| Lattice { origin: 0.0, step }).into_iter();
    let near_zero = Lattice { origin: origin - step * shift, step };
    candidates.chain([near_zero, Lattice { origin, step }]).find(|lattice| sorted.iter().all(|&x| lattice.holds(x)))
}

/// Numbers the values outward from where they are densest, refining the step on the way.
fn number(values: &[f64]) -> Option<(Vec<f64>, f64)> {
    let span = (values.len() / 4).clamp(4, 64);
    let width = |start: usize| values[start + span] - values[start];
    let start = (0..values.len() - span).min_by(|&a, &b| width(a).total_cmp(&width(b)))?;
    let gaps = || values[start..=start + span].windows(2).map(|pair| pair[1] - pair[0]);
    let least = gaps().fold(f64::MAX, f64::min);
    // Rounded to whole numbers, single steps come in two widths.
    let is_single = |gap: &f64| *gap < 1.5 * least || (least.fract() == 0.0 && *gap == least + 1.0);
    let mut step = gaps().filter(is_single).sum::<f64>() / gaps().filter(is_single).count() as f64;
    let mut numbers = vec![0.0; values.len()];
    let (mut low, mut high, mut misfits) = (start, start, 0);
    while high - low + 1 < values.len() {
        let upward = high < start + span
            || low == 0
            || (high + 1 < values.len() && values[high + 1] - values[high] < values[low] - values[low - 1]);
        let (new, old) = if upward { (high + 1, high) } else { (low - 1, low) };
        let steps = (values[new] - values[old]) / step;
        let whole = steps.abs().round().max(1.0).copysign(steps);
        misfits += usize::from((steps - whole).abs() > 0.2 + 1.0 / step.max(1.0) * f64::from(least.fract() == 0.0));
        numbers[new] = numbers[old] + whole;
        (low, high) = (low.min(new), high.max(new));
        if high - low >= span {
            step = (values[high] - values[low]) / (numbers[high] - numbers[low]);
        }
    }
    (misfits <= values.len() / 16 && step.is_normal() && numbers[high] - numbers[low] < 1e12).then_some((numbers, step))
}
