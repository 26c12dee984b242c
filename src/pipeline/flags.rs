//! A pass over a scene that finds the values which are flags though the file does not say so: far
//! fill values and wild samples, the saturation level, and pixels that are zero in every channel.
//! The same pass takes a sample of the noise.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::labels::Census;
use super::noise_sample::{Cell, ChannelNoise, NoiseSampler, is_beyond_noise};
use super::tiles::Tiles;
use crate::archive::header::ArrayHeader;
use crate::archive::metadata::raster::Raster;
use crate::base::{
    Block, Bound, Fidelity, ProtectedValues, Result, Scalar, Shape, Source, Window, with_scalar,
};
use crate::codec::tile::{key_range, range_where, zero_pixels};
use crate::compute::counters::Stage;
use crate::compute::simd::vectorized;
use crate::offload::dispatcher::GpuDemand;

/// About this many samples, from all over the scene, show where its ordinary values lie.
const SAMPLED: usize = 1 << 16;
/// The noise is judged on this many details. That is rough, but takes a few milliseconds.
const NOISE_DETAILS: usize = 1 << 14;
/// An array with more channels than this is taken for a cube of spectra.
const MAX_PICTURE_CHANNELS: usize = 4;

/// The result of the search for flags in one array.
#[derive(Default)]
pub struct FoundFlags {
    pub protected: ProtectedValues,
    /// The range of the ordinary samples, if there are any.
    pub range: Option<[f64; 2]>,
    /// Those of the far values that were seen, rising.
    pub far: Vec<f64>,
    /// The channels whose values are all flags or classes.
    pub label_channels: Vec<usize>,
    noise: Vec<ChannelNoise>,
}

impl FoundFlags {
    /// Adds these flags to those that a file or a caller has stated.
    pub fn added_to(&self, stated: ProtectedValues) -> ProtectedValues {
        ProtectedValues {
            values: [&stated.values[..], &self.protected.values].concat(),
            valid_range: stated.valid_range,
            ..self.protected
        }
    }

    /// Whether a bound in stored units or in percent is well beyond the noise of the channels that are not `exact`.
    pub fn is_beyond_noise(&self, fidelity: Fidelity, exact: &[bool]) -> bool {
        let bound = match fidelity {
            Fidelity::MaxError(bound) => Bound::Absolute(bound),
            Fidelity::Percent(percentage) => Bound::Relative(percentage / 100.0),
            _ => return false,
        };
        let lossy = self.noise.iter().zip(exact).filter(|(_, exact)| !**exact);
        is_beyond_noise(bound, lossy.map(|(noise, _)| noise))
    }
}

/// A value, and how many samples have it.
type Counted = (f64, u64);

/// The few values that the search keeps of a tile, or of all tiles so far.
#[derive(Default)]
struct FlagEvidence {
    /// Samples from all over, and the extremes, which keep a thin tail from passing for a gap.
    values: Vec<f64>,
    /// The two highest values, falling.
    highest: Vec<Counted>,
    zero_pixels: usize,
    noise_cells: Vec<Cell>,
}

impl FlagEvidence {
    fn add_highest(&mut self, others: impl IntoIterator<Item = Counted>) {
        self.highest.extend(others);
        self.highest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.highest.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0 };
            later.0 == first.0
        });
        self.highest.truncate(2);
    }

    #[inline(always)]
    fn of_tile<T: Scalar>(block: &Block, nodata: &[Option<u64>], wanted: usize) -> Self {
        let mut evidence = Self::default();
        let stride = (block.shape.samples() / wanted) | 1;
        let mut ends = Vec::new();
        for (channel, nodata) in nodata
            .iter()
            .map(|nodata| nodata.map(T::from_ordinal))
            .enumerate()
        {
            let plane = block.plane::<T>(channel);
            let sampled = plane.iter().skip(channel * 7919 % stride).step_by(stride);
            evidence
                .values
                .extend(sampled.filter(|x| x.is_valid(nodata)).map(|x| x.to_f64()));
            ends.extend(valid_ends(plane, nodata).map(|range| (range, plane, nodata)));
        }
        let top = ends.iter().map(|([_, high], ..)| high.ordinal()).max();
        for &([_, high], plane, nodata) in ends
            .iter()
            .filter(|([_, high], ..)| Some(high.ordinal()) == top)
        {
            let next = ends_where(plane, |x| x.is_valid(nodata) & (x < high)).map(|[_, next]| next);
            let counted = |value: T| {
                (
                    value.to_f64(),
                    plane
                        .iter()
                        .map(|&x| u32::from(x == value))
                        .sum::<u32>()
                        .into(),
                )
            };
            evidence.add_highest([high].into_iter().chain(next).map(counted));
        }
        let mut extremes = Vec::from_iter(ends.iter().flat_map(|(range, ..)| range.map(T::to_f64)));
        extremes.sort_by(f64::total_cmp);
        extremes.dedup();
        let each_end = wanted.min(extremes.len());
        evidence.values.extend(
            extremes[..each_end]
                .iter()
                .chain(&extremes[each_end.max(extremes.len() - each_end)..]),
        );
        evidence
            .values
            .extend(evidence.highest.iter().map(|(value, _)| value));
        // Where zero is nodata, it is kept anyway.
        if !nodata
            .iter()
            .all(|&nodata| nodata == Some(T::zeroed().ordinal()))
        {
            evidence.zero_pixels = zero_pixels::<T>(block.samples(), block.shape.pixels())
                .iter()
                .filter(|&&flag| flag == 1)
                .count();
        }
        evidence
    }

    /// Clipping piles samples up on one value, or stops them at a converter's last one.
    fn saturation(&self) -> Option<f64> {
        const PILE: u64 = 8;
        let &[(top, count), (_, next_count)] = &self.highest[..] else {
            return None;
        };
        let is_last_code =
            top >= 255.0 && top.fract() == 0.0 && (top as u64).wrapping_add(1).is_power_of_two();
        ((count >= PILE && count > 2 * next_count) || (is_last_code && count >= next_count))
            .then_some(top)
    }
}

#[inline(always)]
fn ends_where<T: Scalar>(plane: &[T], holds: impl Fn(T) -> bool) -> Option<[T; 2]> {
    range_where(plane.iter().map(|&x| (x, holds(x)))).map(|range| range.map(T::from_ordinal))
}

/// Most planes have only valid samples, which their ends show at less cost.
#[inline(always)]
fn valid_ends<T: Scalar>(plane: &[T], nodata: Option<T>) -> Option<[T; 2]> {
    let [low, high] = key_range(plane).map(T::from_ordinal);
    let is_clear = low.is_valid(None)
        && high.is_valid(None)
        && nodata.is_none_or(|nodata| !(low..=high).contains(&nodata));
    if is_clear {
        Some([low, high])
    } else {
        ends_where(plane, |x| x.is_valid(nodata))
    }
}

/// Whether people pick this value for a fill: all nines, or at the end of 16 bits.
fn is_customary_fill(value: f64) -> bool {
    [999.0, 9999.0, 99999.0, 999_999.0, 32767.0, 32768.0, 65535.0].contains(&value.abs())
}

/// The ordinary ones among distinct values in rising order: the middle half, and all that join on
/// to it without a wide gap.
fn ordinary_run(distinct: &[Counted]) -> Range<usize> {
    let count = distinct.len();
    // Halves, so that the differences of the largest doubles are finite.
    let between = |low: usize, high: usize| distinct[high].0 / 2.0 - distinct[low].0 / 2.0;
    let mut run = count / 4..count - count / 4;
    loop {
        let span = between(run.start, run.end - 1);
        let joins = |next: usize, gap: f64, beyond: usize| {
            let (value, seen) = distinct[next];
            let is_fill = is_customary_fill(value) || (seen >= 16 && count >= 64 && beyond <= 8);
            // Many different values beyond a gap are another part of the scene.
            gap <= span * if is_fill { 0.125 } else { 3.0 }
                || beyond > 8 + count / 20
                || (count < 16 && !is_fill)
        };
        if run.start > 0 && joins(run.start - 1, between(run.start - 1, run.start), run.start) {
            run.start -= 1;
        } else if run.end < count && joins(run.end, between(run.end - 1, run.end), count - run.end)
        {
            run.end += 1;
        } else {
            return run;
        }
    }
}

fn conclude(mut evidence: FlagEvidence, shape: Shape) -> FoundFlags {
    evidence.values.sort_by(f64::total_cmp);
    let distinct = Vec::from_iter(
        evidence
            .values
            .chunk_by(|a, b| a == b)
            .map(|run| (run[0], run.len() as u64)),
    );
    let mut found = FoundFlags::default();
    if distinct.is_empty() {
        return found;
    }
    let run = ordinary_run(&distinct);
    let low = distinct[run.start].0;
    let high = distinct[run.end - 1].0;
    // The sample has not seen every ordinary value, so a margin is left beyond them.
    let margin = |end: f64, far: f64| (far / 4.0 - end / 4.0).abs().min(high / 2.0 - low / 2.0);
    if let Some(&(far, _)) = distinct[..run.start].last() {
        found.protected.ordinary[0] = low - margin(low, far);
    }
    if let Some(&(far, _)) = distinct.get(run.end) {
        found.protected.ordinary[1] = high + margin(high, far);
    }
    found.range = Some([low, high]);
    found.far = distinct[..run.start]
        .iter()
        .chain(&distinct[run.end..])
        .map(|(value, _)| *value)
        .collect();
    found
        .protected
        .values
        .extend(evidence.saturation().filter(|&level| level <= high));
    // In a single channel a few zeros are only dark pixels.
    found.protected.has_zero_pixels = evidence.zero_pixels
        > if shape.channels == 1 {
            shape.pixels() / 100
        } else {
            0
        };
    found
}

/// Counts the values of each channel of a tile that is not yet known to have many.
fn count_values<T: Scalar>(
    block: &Block,
    nodata: &[Option<u64>],
    has_many: &[AtomicBool],
    wanted: usize,
) -> Vec<Census> {
    let count = |channel: usize| match has_many[channel].load(Relaxed) {
        true => Census::default(),
        false => Census::of_plane::<T>(
            block.plane(channel),
            block.shape.width,
            nodata[channel].map(T::from_ordinal),
            wanted,
        ),
    };
    (0..block.shape.channels).map(count).collect()
}

pub fn find_flags(context: Context, source: &dyn Source, raster: &Raster) -> Result<FoundFlags> {
    let (sample_type, shape) = source.layout();
    let header = ArrayHeader::new(sample_type, shape, None)?;
    let nodata = Vec::from_iter(
        (0..shape.channels).map(|channel| raster.nodata(channel)?.ordinal(header.sample_type)),
    );
    let wanted = (SAMPLED / header.tiling().tile_count()).max(4);
    let executor = context.executor;
    let mut all = FlagEvidence::default();
    // This pass takes about an eighth of the time of one that encodes.
    context.expect(shape.samples() / 8)?;
    let mut censuses = vec![Census::default(); shape.channels];
    // Most channels show in their first tile that they are measurements, and are counted no further.
    let has_many = Vec::from_iter(censuses.iter().map(|_| AtomicBool::new(false)));
    let noise = NoiseSampler::new(shape, NOISE_DETAILS);
    let look = async |window: Window, block: Block| {
        let look = || {
            with_scalar!(block.sample_type, T => {
                let mut evidence = vectorized!(executor.isa(), FlagEvidence::of_tile::<T>(&block, &nodata, wanted));
                evidence.noise_cells = noise.cells_of(window, &block, &nodata);
                (evidence, count_values::<T>(&block, &nodata, &has_many, wanted.div_ceil(8)))
            })
        };
        Ok((executor.timed(Stage::Fit, look), block.shape.samples()))
    };
    Tiles::new(context, source, &header)?.for_each(
        GpuDemand::default,
        look,
        |((evidence, counted), samples): ((FlagEvidence, Vec<Census>), usize)| {
            all.values.extend(evidence.values);
            all.add_highest(evidence.highest);
            all.noise_cells.extend(evidence.noise_cells);
            all.zero_pixels += evidence.zero_pixels;
            for ((census, own), has_many) in censuses.iter_mut().zip(counted).zip(&has_many) {
                census.merge(own);
                has_many.store(census.has_many(), Relaxed);
            }
            context.advance(samples / 8).map(|()| None)
        },
    )?;
    let is_in_cube = shape.channels > MAX_PICTURE_CHANNELS;
    let label_channels =
        (0..shape.channels).filter(|&channel| censuses[channel].holds_labels(is_in_cube));
    Ok(FoundFlags {
        label_channels: label_channels.collect(),
        noise: executor.timed(Stage::Fit, || noise.estimate(executor, &all.noise_cells)),
        ..conclude(all, shape)
    })
}
