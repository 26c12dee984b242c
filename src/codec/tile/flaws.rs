//! Takes the valid samples that are no ordinary measurements out of a tile's prediction: flags, far
//! values, spikes, and a value that fills most of a channel.
//!
//! Each search first looks at a few samples, so that a clean tile pays next to nothing.

use std::array::from_fn;

use super::masks::{Layer, MAX_LAYERS, Masks, TileStats, range_outside};
use super::outliers::{Outlier, Outliers};
use super::spec::TileSpec;
use super::spikes::{SpikeFinder, neighbours};
use crate::base::{EVERYTHING, ProtectedValues, Scalar};

/// A value with this many samples in a channel is cheaper as a map than as a list.
const MIN_FOR_A_LAYER: usize = 48;
/// A smaller tile has too few samples to tell what is usual.
const MIN_PIXELS: usize = 256;

/// Finds a tile's unusual samples, and moves them into masks or lists of outliers.
pub struct OutlierFinder<'a, T> {
    pub spec: &'a TileSpec<'a>,
    pub samples: &'a [T],
    pub protected: &'a ProtectedValues,
    pub masks: &'a mut Masks,
    pub stats: &'a mut TileStats,
}

#[inline(always)]
fn count_of<T: Scalar>(plane: &[T], value: T) -> usize {
    plane
        .chunks(255)
        .map(|run| {
            usize::from(
                run.iter()
                    .fold(0u8, |count, x| count + u8::from(x.key() == value.key())),
            )
        })
        .sum()
}

#[inline(always)]
fn position_of<T: Scalar>(plane: &[T], value: T) -> Option<usize> {
    let has = |run: &[T]| {
        run.iter()
            .fold(false, |has, x| has | (x.key() == value.key()))
    };
    let start = 256 * plane.chunks(256).position(has)?;
    plane[start..]
        .iter()
        .position(|x| x.key() == value.key())
        .map(|offset| start + offset)
}

#[inline(always)]
fn flag_where<T: Scalar>(flags: &mut Vec<u8>, plane: &[T], holds: impl Fn(T) -> bool) {
    flags.resize(plane.len(), 0);
    for (flag, &x) in flags.iter_mut().zip(plane) {
        *flag |= u8::from(holds(x));
    }
}

/// 1 for each pixel that is zero in every channel. Empty if there is none.
#[inline(always)]
pub fn zero_pixels<T: Scalar>(samples: &[T], pixels: usize) -> Vec<u8> {
    let mut flags = vec![1; pixels];
    for plane in samples.chunks_exact(pixels) {
        let mut any = 0;
        for (flag, x) in flags.iter_mut().zip(plane) {
            *flag &= u8::from(*x == T::zeroed());
            any |= *flag;
        }
        if any == 0 {
            return Vec::new();
        }
    }
    flags
}

impl<'a, T: Scalar> OutlierFinder<'a, T> {
    fn plane(&self, channel: usize) -> &'a [T] {
        &self.samples[channel * self.spec.shape.pixels()..][..self.spec.shape.pixels()]
    }

    fn range(&self, channel: usize) -> [f64; 2] {
        self.stats.range::<T>(channel)
    }

    #[inline(always)]
    pub fn set_apart(&mut self) -> Outliers {
        let shape = self.spec.shape;
        let live = self.masks.live();
        let looks = shape.pixels() >= MIN_PIXELS;
        let near = if T::FLOAT || size_of::<T>() > 2 {
            self.near_range(&live)
        } else {
            EVERYTHING
        };
        let wants_zeros = self.protected.has_zero_pixels || (looks && shape.channels >= 8);
        let mut zeros = if wants_zeros {
            zero_pixels(self.samples, shape.pixels())
        } else {
            Vec::new()
        };
        if !self.protected.has_zero_pixels && count_of(&zeros, 1) < MIN_FOR_A_LAYER {
            zeros.clear();
        }
        let mut outliers = Outliers::default();
        for (index, &channel) in live.iter().enumerate() {
            let plane = self.plane(channel);
            let range = self.range(channel);
            let mut flags = zeros.clone();
            if self.spec.bounds[channel] > 0.0 && self.protected.has_flag_within(range) {
                flag_where(&mut flags, plane, |x| self.protected.is_flag(x.to_f64()));
            }
            if range[0] < near[0] || range[1] > near[1] {
                flag_where(&mut flags, plane, |x| {
                    x.to_f64() < near[0] || x.to_f64() > near[1]
                });
            }
            if let Some(value) = looks.then(|| self.dominant_value(channel)).flatten() {
                // The DCT would spread a few lone samples over all of their blocks.
                let takes_all = self.spec.transform.is_some()
                    && plane.len() - count_of(plane, value) <= plane.len() / 256;
                flag_where(&mut flags, plane, |x| takes_all | (x.key() == value.key()));
            } else if looks && live.len() >= 3 {
                let beside = neighbours(&live, index).map(|other| self.plane(other));
                self.flag_spikes(channel, beside, &mut flags);
            }
            if !flags.is_empty() {
                outliers.set(shape, channel, self.take_out(channel, flags));
            }
        }
        outliers
    }

    /// What lies outside this range is so far from the rest, as an undeclared fill value is, that
    /// it would stretch a wide type's 16-bit grid until the grid said nothing.
    fn near_range(&self, live: &[usize]) -> [f64; 2] {
        const FAR: f64 = 8.0;
        let widened = |[low, high]: [f64; 2]| [low - FAR * (high - low), high + FAR * (high - low)];
        let is_in_range = |channel: usize, value: &f64| {
            (self.range(channel)[0]..=self.range(channel)[1]).contains(value)
        };
        let stride = (self.spec.shape.pixels() * live.len() / 1024) | 1;
        let probes = live.iter().flat_map(|&channel| {
            let values = self
                .plane(channel)
                .iter()
                .skip(channel * 37 % stride)
                .step_by(stride);
            values
                .map(|x| x.to_f64())
                .filter(move |value| is_in_range(channel, value))
        });
        // Among distinct values, a fill counts once however much it covers.
        let mut distinct = Vec::from_iter(probes);
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        if distinct.len() < 16 {
            return EVERYTHING;
        }
        let loose = widened([
            distinct[distinct.len() / 4],
            distinct[3 * distinct.len() / 4],
        ]);
        let is_loose = |value: &f64| (loose[0]..=loose[1]).contains(value);
        if live
            .iter()
            .all(|&channel| self.range(channel).iter().all(is_loose))
        {
            return EVERYTHING;
        }
        let extend = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
        let ends = live.iter().flat_map(|&channel| self.range(channel));
        let near = widened(
            ends.chain(distinct.iter().copied())
                .filter(is_loose)
                .fold([f64::MAX, f64::MIN], extend),
        );
        // Many different far values are a wide scene, not flags.
        let far = distinct
            .iter()
            .filter(|value| !(near[0]..=near[1]).contains(value))
            .count();
        if far <= 8 + distinct.len() / 64 {
            near
        } else {
            EVERYTHING
        }
    }

    /// The value of three quarters of a channel's samples, if the others are not just its noise.
    #[inline(always)]
    fn dominant_value(&self, channel: usize) -> Option<T> {
        const VOTES: usize = 32;
        let plane = self.plane(channel);
        let mut votes: [u64; VOTES] =
            from_fn(|index| plane[(index * 40503 % 65536 * plane.len()) >> 16].ordinal());
        votes.sort_unstable();
        let [low, high] = self.range(channel);
        let step = self.spec.step(channel, [low, high]);
        let value = T::from_ordinal(votes[VOTES / 2]);
        let has_majority =
            votes[VOTES / 4] == votes[VOTES / 2] || votes[VOTES / 2] == votes[3 * VOTES / 4];
        let is_candidate =
            has_majority && high - low > 32.0 * step && (low..=high).contains(&value.to_f64());
        (is_candidate && 4 * count_of(plane, value) >= 3 * plane.len()).then_some(value)
    }

    /// The worst spike is nearly always the channel's lowest or highest sample, so those two decide
    /// whether the rest are looked at.
    #[inline(always)]
    fn flag_spikes(&self, channel: usize, beside: [&[T]; 2], flags: &mut Vec<u8>) {
        let plane = self.plane(channel);
        let [low, high] = self.range(channel);
        let rounding = if T::FLOAT { (high - low) * 1e-9 } else { 1.0 };
        let least_miss = rounding.max(self.spec.step(channel, [low, high]) / 4.0);
        let Some(finder) = SpikeFinder::new(
            plane,
            beside,
            self.spec.shape.width,
            [low, high],
            least_miss,
        ) else {
            return;
        };
        let mut spiking = [None; 2];
        for (found, end) in spiking
            .iter_mut()
            .zip(self.stats.ranges[channel].map(T::from_ordinal))
        {
            *found = position_of(plane, end)
                .filter(|&pixel| finder.is_spike(pixel))
                .map(|_| end);
        }
        if spiking.iter().any(Option::is_some) {
            let mut spikes = vec![0; plane.len()];
            finder.flag_all(&mut spikes);
            // So many are the channel's texture, which prediction codes better.
            if count_of(&spikes, 1) > plane.len() / 8 {
                return;
            }
            flags.resize(plane.len(), 0);
            flags
                .iter_mut()
                .zip(spikes)
                .for_each(|(flag, spike)| *flag |= spike);
        }
        // A value that is a spike once is one everywhere, as where two dead elements touch.
        for end in spiking.into_iter().flatten() {
            flag_where(flags, plane, |x| x.key() == end.key());
        }
    }

    /// Gives the frequent values among the flagged samples layers, and returns the others.
    #[inline(always)]
    fn take_out(&mut self, channel: usize, mut flags: Vec<u8>) -> Vec<Outlier> {
        let plane = self.plane(channel);
        let mut covered = self.masks.cover(channel, plane.len());
        for (flag, covered) in flags.iter_mut().zip(&mut covered) {
            *flag &= !*covered;
            *covered |= *flag;
        }
        let mut rest = Vec::new();
        let mut tried = Vec::new();
        let mut next = 0;
        while let Some(pixel) = position_of(&flags[next..], 1).map(|offset| next + offset) {
            let value = plane[pixel];
            next = pixel + 1;
            // The first few values stand for all, since counting each would take too long.
            if tried.len() < 2 * MAX_LAYERS
                && !tried.contains(&value.ordinal())
                && count_of(&flags, 1) >= MIN_FOR_A_LAYER
            {
                tried.push(value.ordinal());
                let map = Vec::from_iter(
                    plane
                        .iter()
                        .zip(&flags)
                        .map(|(x, flag)| flag & u8::from(x.key() == value.key())),
                );
                if count_of(&map, 1) >= MIN_FOR_A_LAYER
                    && self.masks.channels[channel].layers.len() < MAX_LAYERS
                {
                    flags
                        .iter_mut()
                        .zip(&map)
                        .for_each(|(flag, taken)| *flag ^= taken);
                    let map = self.masks.share(map);
                    self.masks.channels[channel].layers.push(Layer {
                        ordinal: value.ordinal(),
                        map,
                    });
                    continue;
                }
            }
            rest.push(Outlier {
                pixel,
                ordinal: value.ordinal(),
            });
        }
        let range = range_outside(plane, &covered).unwrap_or([self.stats.ranges[channel][0]; 2]);
        self.stats.ranges[channel] = range;
        self.masks.channels[channel].constant = (range[0] == range[1]).then_some(range[0]);
        rest
    }
}
