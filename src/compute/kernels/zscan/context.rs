//! How the Z-scan coder chooses each sample's code.
//!
//! The expected magnitude is the channel's mean, corrected by three running averages of earlier
//! magnitudes: the recirculator along the scan, and a slow and a quick one along each pixel's
//! earlier channels. The correction is a weighted sum of their logarithms:
//!
//! ```text
//! log2 expected = log2 mean + strength * (intercept + sum of weight * log2(average / its usual))
//! ```
//!
//! The *recirculator* is the published running average, `s += (|value| - s) / D`. The averages
//! along the channels are hsc's own. All the numbers here are part of the format.

use std::ops::Range;

use super::tables::{DIRECT, MASKED};
use crate::compute::simd::{LANES, Lanes, vectors};

pub const FEATURES: usize = 3;
/// Contexts and scales count quarter octaves of magnitude; this one stands for a magnitude of 1.
pub const UNIT_CONTEXT: i32 = 36;
pub const LAST_CONTEXT: i32 = 95;
/// A weight of 1.
pub const UNIT_WEIGHT: i32 = 64;
pub const FULL_STRENGTH: u8 = 4;
pub const MAX_STRENGTH: u8 = 7;
/// Magnitudes are normalized so that a channel with large ones averages this.
const TYPICAL: i32 = 4096;
/// log2 of the channels over which the slow and the quick average run: 32 and 4.
const CHANNEL_MEMORIES: [u32; 2] = [5, 2];
/// 128 times 2^0, 2^(1/4), 2^(2/4) and 2^(3/4).
const QUARTER_OCTAVES: [i64; 4] = [128, 152, 181, 215];
/// A weight counts 64ths, a strength quarters and a feature 256ths of an octave. Their product
/// counts 2^-16 octaves, and a context, a quarter octave, is 2^14 of those.
const CONTEXT_BITS: u32 = 14;
/// Added before each logarithm, so that a run of zeros does not promise too much: a
/// sixteenth of [`TYPICAL`], and a quarter for the quick average, which is the noisiest.
const FLOORS: [i32; FEATURES] = [256, 256, 1024];

/// The parameters that all channels of a stream share.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mix {
    /// log2 of the recirculator's D.
    pub memory: u32,
    pub weights: [i32; FEATURES],
    /// The constant of the correction, in 64ths of an octave.
    pub intercept: i32,
}

/// The parameters that each channel of a stream has for itself.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ChannelModel {
    /// The mean magnitude, as a context; 0 if every value is zero and nothing is coded.
    pub scale: u8,
    pub shape: u8,
    /// Multiplies the correction, in quarters.
    pub strength: u8,
}

/// All of the parameters that a stream stores.
#[derive(Clone, Debug)]
pub struct Models {
    pub mix: Mix,
    pub channels: Vec<ChannelModel>,
    /// The number of lane groups.
    pub groups: usize,
}

impl Models {
    /// Counts the channels that are coded, among these.
    pub fn coded(&self, channels: Range<usize>) -> usize {
        self.channels[channels]
            .iter()
            .filter(|model| model.scale > 0)
            .count()
    }
}

#[inline(always)]
pub fn total_magnitude<V: Lanes>(values: &[i16]) -> i64 {
    let mut total = 0;
    for chunk in vectors(values).chunks(1 << 15) {
        let mut sums = V::splat(0);
        for values in chunk {
            sums = sums.add(V::load_i16(values).abs());
        }
        total += sums.total();
    }
    total
}

/// The averages along the channels for one vector of pixels: the slow, then the quick.
/// Each has a cache line to itself.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Activity([[i32; LANES]; 2]);
pub const NO_ACTIVITY: Activity = Activity([[TYPICAL; LANES]; 2]);

/// log2 in 256ths, plus a constant, and linear within each octave: a float's exponent, and the
/// first 8 of its 23 mantissa bits.
fn rough_log(value: i32) -> i32 {
    (value as f32).to_bits() as i32 >> 15
}

/// The running averages of the scan through one channel, which give each sample its context.
pub struct ContextModel<V> {
    pub recirculator: V,
    memory: u32,
    /// Turns a magnitude into 256ths of a normalized one.
    pub normalizer: i32,
    /// Larger magnitudes count as this, so that one outlier does not rule the averages.
    pub ceiling: i32,
    /// The channel's mean normalized magnitude: `TYPICAL`, or less where most values are zero.
    pub expected: i32,
    pub weights: [i32; FEATURES],
    pub base: i32,
    pub centres: [i32; FEATURES],
    /// The base that goes with features that are multiplied in 16 bits.
    short_base: i32,
}

impl<V: Lanes> ContextModel<V> {
    #[inline(always)]
    pub fn new(mix: &Mix, channel: ChannelModel) -> Self {
        let scale = i32::from(channel.scale);
        // The mean magnitude in 65536ths: 128 * 2^(scale / 4), which is 65536 at `UNIT_CONTEXT`.
        let mean = QUARTER_OCTAVES[scale as usize % 4] << (scale / 4);
        // Magnitudes are divided by the mean plus a half, or a rare 1 among zeros would be huge.
        let damped = mean + (1 << 15);
        let expected = (i64::from(TYPICAL) * mean / damped) as i32;
        // What each feature is when nothing is unusual, so that the correction is then zero.
        let centres = [
            expected + FLOORS[0],
            TYPICAL + FLOORS[1],
            TYPICAL + FLOORS[2],
        ]
        .map(rough_log);
        let weights = mix
            .weights
            .map(|weight| weight * i32::from(channel.strength));
        let offset: i32 = weights
            .iter()
            .zip(centres)
            .map(|(weight, centre)| weight * centre)
            .sum();
        // The intercept counts 64ths of an octave, and takes the place of a feature of 256.
        let base =
            (scale << CONTEXT_BITS) + ((mix.intercept * i32::from(channel.strength)) << 8) - offset;
        Self {
            recirculator: V::splat(expected),
            memory: mix.memory,
            // TYPICAL / damped, with 16 bits for the 65536ths and 8 for the 256ths.
            normalizer: ((i64::from(TYPICAL) << 24) / damped) as i32,
            // 32 times the damped mean, which keeps a normalized magnitude within 2^17.
            ceiling: (damped >> 11) as i32,
            expected,
            weights,
            base,
            centres,

            short_base: base + (weights.iter().sum::<i32>() << 16),
        }
    }

    #[inline(always)]
    pub fn features(&self, activity: &Activity) -> [V; FEATURES] {
        [
            self.recirculator
                .add(V::splat(FLOORS[0]))
                .float_bits()
                .shr(15),
            V::load(&activity.0[0])
                .add(V::splat(FLOORS[1]))
                .float_bits()
                .shr(15),
            V::load(&activity.0[1])
                .add(V::splat(FLOORS[2]))
                .float_bits()
                .shr(15),
        ]
    }

    /// A masked lane gets -1.
    #[inline(always)]
    pub fn context(&self, activity: &Activity, masked: V) -> V {
        let [along, slow, quick] = self.features(activity);
        let [along_weight, slow_weight, quick_weight] = self.weights;
        // Averages are from 0 to 2^18, so each feature is from 2^15 to 2^16. Multiplied as a signed
        // 16-bit number, which is quicker, it counts 2^16 less. `short_base` makes up for that.
        V::splat(self.short_base)
            .add_short_product(slow, slow_weight as i16)
            .add_short_product(quick, quick_weight as i16)
            .add_short_product(along, along_weight as i16)
            .sar(CONTEXT_BITS)
            .clamp(0, LAST_CONTEXT)
            .or(masked)
    }

    #[inline(always)]
    pub fn learn(&mut self, activity: &mut Activity, values: V, masked: V) {
        let normalized = values
            .abs()
            .min(V::splat(self.ceiling))
            .mul(V::splat(self.normalizer))
            .shr(8);
        self.recirculator = self.recirculator.add(masked.select(
            V::splat(0),
            normalized.sub(self.recirculator).sar(self.memory),
        ));
        for (average, memory) in activity.0.iter_mut().zip(CHANNEL_MEMORIES) {
            // A channel of mostly zeros says little about a pixel, so it also erases little: the
            // average forgets in proportion to `expected / TYPICAL`, and TYPICAL is 2^12.
            let old = V::load(average);
            let surprise = normalized.sub(old.mul(V::splat(self.expected)).shr(12));
            // It forgets at most all that it has, and so never falls below zero.
            *average = masked
                .select(old, old.add(surprise.sar(memory)).min(V::splat(1 << 17)))
                .array();
        }
    }
}

/// The table for a context, and how many low bits of the value go plain. Beyond the direct tables,
/// each octave of magnitude sends one more bit plain, so four tables serve them all. The first
/// such context is a magnitude of 8, or 16 when folded, and two plain bits bring that to 4.
#[inline(always)]
pub fn table_and_shift<V: Lanes>(context: V) -> (V, V) {
    let is_large = context.gt(V::splat(DIRECT as i32 - 1));
    let table = context.min(context.and(V::splat(3)).add(V::splat(DIRECT as i32)));
    let shift = is_large.and(context.sar(2).sub(V::splat(DIRECT as i32 / 4 - 2)));
    (
        V::splat(0)
            .gt(context)
            .select(V::splat(MASKED as i32), table),
        shift,
    )
}

#[inline(always)]
pub fn masked_lanes<V: Lanes>(skip: &[u8; LANES]) -> V {
    V::load_u8(skip).gt(V::splat(0))
}

/// The zigzag code of 16-bit values.
#[inline(always)]
pub fn fold<V: Lanes>(values: V) -> V {
    values.shl(1).xor(values.sar(31))
}

/// One channel's values and their mask. Both have the same length, a multiple of 16, and a masked
/// value is zero.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub values: &'a [i16],
    pub skip: &'a [u8],
}
