//! The second moments of a tile's channels and of their interpolations, on a sample of its pixels:
//! `sample.wgsl`, `centre.wgsl` and `correlate.wgsl` in `shaders/`.

use std::ops::Range;

use super::correlate::{ROW_ALIGNMENT, dot};
use super::grid::{GAIN_CLASSES, Grid};
use super::hgi::HgiChannel;
use super::predictor::MAX_TAPS;
use crate::base::Planes;
use crate::compute::simd::{Isa, Lanes, vectorized, vectors, vectors_mut};

/// The sample `x`, its interpolation `i`, and `x - i`. Their moments give those of `x - g i` for
/// any gain.
pub const TERMS: usize = 3;
/// A pixel's weight in the fit, where it counts fully.
pub const FULL_WEIGHT: i32 = 256;

/// Sums of products of one channel with itself and with each earlier one, by gain class and term.
pub type Products = [[[f64; MAX_TAPS + 1]; TERMS]; GAIN_CLASSES];

/// The sums of products from which the predictors are fitted. Channels are added in order, and only
/// the latest `taps + 1` are kept.
pub struct Moments {
    isa: Isa,
    pub taps: usize,
    /// The sampled places, class after class, each followed by its four neighbours.
    pub places: Vec<[i32; 5]>,
    /// Zero for padding.
    pub weights: Vec<i32>,
    pub classes: [Range<usize>; GAIN_CLASSES],
    /// The sampled pixels in each class, less what their weights take away.
    pub counts: [f64; GAIN_CLASSES],
    pub sampled: usize,
    /// The latest channel, with masked samples carried over from the one before, then a zero.
    plane: Vec<i16>,
    /// Rings over the last `taps + 1` channels.
    rows: Planes<i16>,
    products: Vec<Products>,
    means: Vec<f64>,
}

impl Moments {
    /// `weights` is for each place, or empty.
    pub fn new(
        isa: Isa,
        grid: &Grid,
        channels: &[HgiChannel],
        taps: usize,
        wanted: usize,
        weights: &[i32],
    ) -> Self {
        let taps = taps.min(channels.len() - 1);
        let unusable = unusable_places(grid, channels);
        let usable = |place: &usize| unusable[*place] == 0;
        // The coarsest pass has no neighbours, and would teach the fit nothing about the others.
        let passes =
            &grid.passes[usize::from(grid.places_of(0..grid.passes[0].level).len() > 16)..];
        let total: usize = passes
            .iter()
            .map(|pass| pass.places.clone().filter(usable).count())
            .sum();
        // An odd stride visits every lane and every corner of a Morton cell.
        let stride = (total / wanted) | 1;
        let mut moments = Self {
            isa,
            taps,
            places: Default::default(),
            weights: Vec::new(),
            classes: Default::default(),
            counts: [0.0; GAIN_CLASSES],
            sampled: 0,
            plane: vec![0; grid.len() + 1],
            rows: Planes::default(),
            products: vec![[[[0.0; MAX_TAPS + 1]; TERMS]; GAIN_CLASSES]; taps + 1],
            means: vec![0.0; taps + 1],
        };
        for class in 0..GAIN_CLASSES {
            let start = moments.weights.len();
            let places = passes
                .iter()
                .filter(|pass| pass.gain_class == class)
                .flat_map(|pass| pass.places.clone());
            for place in places.filter(usable).step_by(stride) {
                let weight = weights.get(place).copied().unwrap_or(FULL_WEIGHT);
                let [a, b, c, d] = grid.neighbours.each_ref().map(|list| list[place]);
                moments.places.push([place as i32, a, b, c, d]);
                moments.weights.push(weight);
                moments.counts[class] +=
                    f64::from(weight * weight) / f64::from(FULL_WEIGHT * FULL_WEIGHT);
                moments.sampled += 1;
            }
            let end = moments.weights.len().next_multiple_of(ROW_ALIGNMENT);
            moments.places.resize(end, [0; 5]);
            moments.weights.resize(end, 0);
            moments.classes[class] = start..end;
        }
        moments.rows = Planes::scratch((taps + 1) * TERMS, moments.weights.len());
        moments
    }

    /// The products of `channel` with the channels before it.
    pub fn products(&self, channel: usize) -> &Products {
        &self.products[channel % (self.taps + 1)]
    }

    pub fn mean(&self, channel: usize) -> f64 {
        self.means[channel % (self.taps + 1)]
    }

    /// Takes in a channel that a GPU has measured. Channels come in order.
    pub fn set(&mut self, channel: usize, mean: f64, product: impl Fn(usize, usize, usize) -> i64) {
        let slot = channel % (self.taps + 1);
        self.means[slot] = mean;
        for (class, terms) in self.products[slot].iter_mut().enumerate() {
            for (term, products) in terms.iter_mut().enumerate() {
                for (lag, kept) in products[..=self.taps.min(channel)].iter_mut().enumerate() {
                    *kept = product(class, term, lag) as f64;
                }
            }
        }
    }

    /// Takes in a channel, or replaces the latest. Channels come in order.
    pub fn add(&mut self, channel: usize, samples: &[i16], skip: &[u8]) {
        vectorized!(self.isa, V => {
            self.sample_rows::<V>(channel % (self.taps + 1), samples, skip);
            self.correlate::<V>(channel);
        });
    }

    #[inline(always)]
    fn sample_rows<V: Lanes>(&mut self, slot: usize, samples: &[i16], skip: &[u8]) {
        let len = self.rows.len;
        let (own, rest) = self.rows.data[slot * TERMS * len..].split_at_mut(len);
        let (interpolated, differences) = rest.split_at_mut(len);
        carry_over(&mut self.plane, samples, skip);
        look_up(&self.plane, &self.places, own, interpolated);
        self.means[slot] = centre::<V>([own, interpolated, differences], &self.weights);
    }

    #[inline(always)]
    fn correlate<V: Lanes>(&mut self, channel: usize) {
        let ring = self.taps + 1;
        for (class, places) in self.classes.iter().enumerate() {
            for term in 0..TERMS {
                let own = &self.rows[channel % ring * TERMS + term][places.clone()];
                for lag in 0..=self.taps.min(channel) {
                    let other = &self.rows[(channel - lag) % ring * TERMS + term][places.clone()];
                    self.products[channel % ring][class][term][lag] = dot::<V>(own, other) as f64;
                }
            }
        }
    }
}

#[inline(always)]
fn carry_over(plane: &mut [i16], samples: &[i16], skip: &[u8]) {
    for ((kept, sample), &skip) in plane.iter_mut().zip(samples).zip(skip) {
        // This is `if skip == 1 { kept } else { sample }` without a branch.
        *kept = sample ^ (sample ^ *kept) & -i16::from(skip);
    }
}

/// Fetches each place's sample, and the mean of its neighbours'. Plain loads beat vector gathers
/// here.
#[inline(always)]
fn look_up(plane: &[i16], places: &[[i32; 5]], own: &mut [i16], interpolated: &mut [i16]) {
    for ((&[place, a, b, c, d], own), interpolated) in places.iter().zip(own).zip(interpolated) {
        let at = |place: i32| i32::from(plane[place as u32 as usize]);
        *own = at(place) as i16;
        *interpolated = ((at(a) + at(b) + at(c) + at(d) + 2) >> 2) as i16;
    }
}

#[inline(always)]
fn weighted<V: Lanes>(values: V, weights: V) -> [i16; 16] {
    values
        .mul(weights)
        .add(V::splat(FULL_WEIGHT / 2))
        .sar(8)
        .clamp(-32767, 32767)
        .narrow()
}

/// Padding, and the pixels that any channel masks, unless that leaves too few.
fn unusable_places(grid: &Grid, channels: &[HgiChannel]) -> Vec<u8> {
    let mut masked = grid.padding.clone();
    for run in channels.chunk_by(|a, b| std::sync::Arc::ptr_eq(&a.skip, &b.skip)) {
        masked
            .iter_mut()
            .zip(run[0].skip.iter())
            .for_each(|(any, skip)| *any |= skip);
    }
    let clear = |flags: &[u8]| flags.iter().filter(|&&flag| flag == 0).count();
    if 4 * clear(&masked) >= clear(&grid.padding) {
        masked
    } else {
        grid.padding.clone()
    }
}

/// Takes the mean out of the first two rows, weights them, and fills in the third. Returns the
/// mean.
#[inline(always)]
fn centre<V: Lanes>(rows: [&mut [i16]; TERMS], weights: &[i32]) -> f64 {
    let [own, interpolated, differences] = rows.map(vectors_mut);
    let weights = vectors(weights);
    let mut sum = 0;
    let mut count = 0;
    for (own, weights) in own.iter().zip(weights) {
        let squared = V::load(weights).mul(V::load(weights)).shr(8);
        sum += i64::from(V::load_i16(own).mul(squared).wrapping_total());
        count += i64::from(squared.wrapping_total());
    }
    let exact_mean = sum as f64 / count.max(1) as f64;
    let mean = V::splat(exact_mean.round() as i32);
    for at in 0..own.len() {
        let x = V::load_i16(&own[at]).sub(mean);
        let i = V::load_i16(&interpolated[at]).sub(mean);
        let weights = V::load(&weights[at]);
        own[at] = weighted(x, weights);
        interpolated[at] = weighted(i, weights);
        differences[at] = weighted(x.sub(i), weights);
    }
    exact_mean
}
