//! Finds the samples of a channel that neither the pixels nor the channels around them explain:
//! spikes, saturated samples, and dead or flickering elements.
//!
//! With `q` a neighbouring pixel and `k` a neighbouring channel, a sample `x(p)` should be near
//! `x(q) + slope (k(p) - k(q))`. A spike misses that for every `k` and both `q` along a row, or
//! along a column; a dead column agrees with itself in the other direction.

use crate::base::Scalar;

/// The number of pixels that the usual miss is measured on.
const PROBES: usize = 32;
/// A spike misses by this many times what three quarters of the samples stay within (tuned). It
/// costs some 25 bits to store apart, so nearer ones are cheaper left in.
const SPIKE: f64 = 48.0;

/// The test for spikes in one channel, with a threshold fitted to its noise.
pub struct SpikeFinder<'a, T> {
    own: &'a [T],
    /// The channels on either side, each with its slope.
    beside: [(&'a [T], f64); 2],
    width: usize,
    /// What three quarters of the samples miss by at most. It is about twice the noise.
    pub usual_miss: f64,
    threshold: f64,
}

/// Returns the two of `channels` that are nearest to the one at `index`. At either end of the spectrum,
/// both are on one side. A channel stands in for the neighbours that it lacks.
pub fn neighbours(channels: &[usize], index: usize) -> [usize; 2] {
    let first = index
        .saturating_sub(1)
        .min(channels.len().saturating_sub(3));
    let mut others = channels[first..]
        .iter()
        .filter(|&&other| other != channels[index]);
    std::array::from_fn(|_| *others.next().unwrap_or(&channels[index]))
}

fn step<T: Scalar>(plane: &[T], from: usize, to: usize) -> f64 {
    plane[to].to_f64() - plane[from].to_f64()
}

/// Pixels from all over that differ from their left neighbour. Masked and flat areas would make
/// every ordinary step look like a spike.
fn probes<T: Scalar>(plane: &[T], [low, high]: [f64; 2]) -> Option<[usize; PROBES]> {
    let is_in_range = |pixel: usize| (low..=high).contains(&plane[pixel].to_f64());
    // The golden ratio spreads them over rows and columns alike.
    let spread = (0..16 * PROBES as u64)
        .map(|index| 1 + ((index * 40503 % 65536 * (plane.len() as u64 - 1)) >> 16) as usize);
    let mut varying = spread.filter(|&pixel| {
        plane[pixel] != plane[pixel - 1] && is_in_range(pixel) && is_in_range(pixel - 1)
    });
    let mut probes = [0; PROBES];
    for probe in &mut probes {
        *probe = varying.next()?;
    }
    Some(probes)
}

/// The size that three quarters of the probes are within.
#[inline(always)]
fn upper_quartile(probes: &[usize; PROBES], size_at: impl Fn(usize) -> f64) -> f64 {
    // Sizes are not negative, so their bits sort as they do.
    let mut sizes = [0; PROBES];
    for (size, &pixel) in sizes.iter_mut().zip(probes) {
        *size = size_at(pixel).to_bits();
    }
    f64::from_bits(*sizes.select_nth_unstable(3 * PROBES / 4).1)
}

impl<'a, T: Scalar> SpikeFinder<'a, T> {
    /// `least_miss` is what the samples' rounding or their bound makes irrelevant. `None` if too
    /// few samples vary within their `range` to tell what is usual.
    pub fn new(
        own: &'a [T],
        beside: [&'a [T]; 2],
        width: usize,
        range: [f64; 2],
        least_miss: f64,
    ) -> Option<Self> {
        let probes = probes(own, range)?;
        let usual_step =
            |plane: &[T]| upper_quartile(&probes, |pixel| step(plane, pixel - 1, pixel).abs());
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
            usual_miss: 0.0,
            threshold: 0.0,
        };
        finder.usual_miss = upper_quartile(&probes, |pixel| finder.miss(pixel, pixel - 1));
        finder.threshold = SPIKE * finder.usual_miss.max(least_miss);
        Some(finder)
    }

    #[inline(always)]
    fn miss(&self, pixel: usize, neighbour: usize) -> f64 {
        let own = step(self.own, neighbour, pixel);
        let by = |(plane, slope): (&[T], f64)| (own - slope * step(plane, neighbour, pixel)).abs();
        by(self.beside[0]).min(by(self.beside[1])).min(own.abs())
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
