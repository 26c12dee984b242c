//! Finds the samples of a channel that neither the pixels nor the channels around them explain:
//! spikes, saturated samples, and dead or flickering elements.
//!
//! With `q` a neighbouring pixel and `k` a neighbouring channel, a sample `x(p)` should be near
//! `x(q) + slope (k(p) - k(q))`. A spike misses that for every `k` and both `q` along a row, or
//! along a column; a dead column agrees with itself in the other direction.

use std::array::from_fn;

use crate::base::sample::Scalar;

/// How many pixels the usual miss is measured on.
const PROBES: usize = 48;
/// A spike misses by this many times what three quarters of the samples stay within (tuned). It
/// costs some 25 bits to store apart, so nearer ones are cheaper left in.
const SPIKE: f64 = 48.0;

pub struct SpikeFinder<'a, T> {
    own: &'a [T],
    /// The channels on either side, each with its slope.
    beside: [(&'a [T], f64); 2],
    width: usize,
    threshold: f64,
}

fn step<T: Scalar>(plane: &[T], from: usize, to: usize) -> f64 {
    plane[to].to_f64() - plane[from].to_f64()
}

/// The value that three quarters of them are within.
fn upper_quartile(mut sizes: [f64; PROBES]) -> f64 {
    *sizes
        .select_nth_unstable_by(3 * PROBES / 4, f64::total_cmp)
        .1
}

impl<'a, T: Scalar> SpikeFinder<'a, T> {
    /// `least_miss` is what the samples' rounding or their bound makes irrelevant.
    pub fn new(own: &'a [T], beside: [&'a [T]; 2], width: usize, least_miss: f64) -> Self {
        // The golden ratio spreads the probes over rows and columns alike.
        let probes: [usize; PROBES] = from_fn(|index| {
            1 + ((index as u64 * 40503 % 65536 * (own.len() as u64 - 1)) >> 16) as usize
        });
        let usual_step =
            |plane: &[T]| upper_quartile(probes.map(|pixel| step(plane, pixel - 1, pixel).abs()));
        let own_step = usual_step(own);
        let beside = beside.map(|plane| {
            (
                plane,
                Some(own_step / usual_step(plane))
                    .filter(|slope| slope.is_finite())
                    .unwrap_or(0.0),
            )
        });
        let mut finder = Self {
            own,
            beside,
            width,
            threshold: 0.0,
        };
        let usual_miss = upper_quartile(probes.map(|pixel| finder.miss(pixel, pixel - 1)));
        finder.threshold = SPIKE * usual_miss.max(least_miss);
        finder
    }

    #[inline(always)]
    fn miss(&self, pixel: usize, neighbour: usize) -> f64 {
        let own = step(self.own, neighbour, pixel);
        let [first, second] = self
            .beside
            .map(|(plane, slope)| (own - slope * step(plane, neighbour, pixel)).abs());
        first.min(second).min(own.abs())
    }

    pub fn is_spike(&self, pixel: usize) -> bool {
        let column = pixel % self.width;
        let across = [
            (column > 0).then(|| pixel - 1),
            (column + 1 < self.width).then_some(pixel + 1),
        ];
        let down = [
            pixel.checked_sub(self.width),
            Some(pixel + self.width).filter(|&below| below < self.own.len()),
        ];
        let stands_out = |pair: [Option<usize>; 2]| {
            pair != [None; 2]
                && pair
                    .iter()
                    .flatten()
                    .all(|&neighbour| self.miss(pixel, neighbour) > self.threshold)
        };
        stands_out(across) || stands_out(down)
    }

    /// Sets the flag of each one. Only a sample that is far from a neighbour needs the full test.
    #[inline(always)]
    pub fn flag_all(&self, flags: &mut [u8]) {
        let is_far = |pixel: usize, neighbour: usize| {
            self.own.get(neighbour).is_none_or(|other| {
                (self.own[pixel].to_f64() - other.to_f64()).abs() > self.threshold
            })
        };
        for (pixel, flag) in flags.iter_mut().enumerate() {
            let is_suspect = is_far(pixel, pixel.wrapping_sub(1))
                | is_far(pixel, pixel.wrapping_sub(self.width));
            if is_suspect && self.is_spike(pixel) {
                *flag = 1;
            }
        }
    }
}
