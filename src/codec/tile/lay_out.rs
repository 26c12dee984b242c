//! Puts a tile's samples into coding order, as the 16-bit values that the kernels work on.

use std::ops::Range;
use std::sync::Arc;

use super::assemble::approximate_values;
use super::choose::{Channel, MappingChooser};
use super::choose_relative::RelativeChooser;
use super::delegation::Delegated;
use super::head::Head;
use super::mapping::Mapping;
use super::masks::TileStats;
use super::outliers::Outlier;
use super::patterns::PlacedPattern;
use super::repeats::Repeats;
use super::spec::TileSpec;
use super::spikes::{SpikeFinder, neighbours};
use crate::base::bits::BitWriter;
use crate::base::{Block, Bound, Planes, Scalar};
use crate::codec::backend::Backend;
use crate::codec::hgi::encode::HgiInput;
use crate::codec::pattern::Pattern;
use crate::compute::kernels::cells::{FloatRows, without_cells};
use crate::compute::kernels::gather::{Order, PLANES_AT_ONCE, Unmapped, gather, gather_planes};
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::kernels::partition::Partition;
use crate::compute::kernels::predictor::Predictor;
use crate::compute::simd::{Isa, Lanes, vectorized, vectors};

/// A tile that is ready for the back end.
pub struct LaidOut<'a> {
    pub job: HgiJob,
    pub input: HgiInput<'a>,
    pub partition: Partition,
    /// The packed remainders of each part. They are still empty if the back end splits the floats.
    pub remainders: Vec<Vec<u8>>,
    /// The values and remainders give back every sample's bits, so no last check is needed.
    pub is_exact: bool,
}

/// Finds the repeats, and so the pixels that need a place.
fn choose_grid<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    head: &mut Head,
) -> (Arc<Grid>, Vec<Arc<Vec<u8>>>) {
    let predicted = head.predicted(spec);
    let covered = head.masks.common_cover(&predicted, spec.shape.pixels());
    head.repeats = vectorized!(
        isa,
        Repeats::find(
            source.samples::<T>(),
            &predicted,
            &covered,
            spec.shape.width
        )
    );
    let grid = head.grid(spec, &covered, 0);
    let skips = head.skips(&predicted, &grid);
    if !head.repeats.is_empty() {
        for (&channel, skip) in predicted.iter().zip(&skips) {
            list_repeats_of_holes::<T>(source, channel, &grid, skip, head);
        }
    }
    (grid, skips)
}

fn choose_mappings<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    stats: &TileStats,
    head: &mut Head,
) {
    let predicted = head.predicted(spec);
    let ranges = predicted.iter().map(|&channel| stats.ranges[channel]);
    let mut chooser = MappingChooser::new(ranges.fold([u64::MAX, 0], |all, range| {
        [all[0].min(range[0]), all[1].max(range[1])]
    }));
    head.range = [i16::MAX, i16::MIN];
    let mut relative = RelativeChooser::default();
    for (index, &number) in predicted.iter().enumerate() {
        let range = stats.ranges[number];
        let holes = head.holes(number, spec.shape.pixels());
        let channel = Channel {
            samples: source.plane::<T>(number),
            holes: &holes,
            range,
            bound: spec.bound(number).least_within(stats.range::<T>(number)),
        };
        let mut mapping = vectorized!(isa, chooser.choose(&channel));
        if let Bound::Relative(share) = spec.bound(number) {
            let beside = neighbours(&predicted, index).map(|other| source.plane::<T>(other));
            let finder = SpikeFinder::new(
                channel.samples,
                beside,
                spec.shape.width,
                stats.range::<T>(number),
                0.0,
            );
            let noise = finder.map_or(0.0, |finder| finder.usual_miss / 2.0);
            mapping = relative.choose(&channel, share, mapping, noise);
        }
        // A mapping keeps the samples' order.
        let mut ends = [0; 2];
        mapping.values(&range.map(T::from_ordinal), &mut ends);
        head.range = [head.range[0].min(ends[0]), head.range[1].max(ends[1])];
        head.mappings.push(mapping);
    }
}

/// Makes 16-bit values of the predicted channels, and says how in `head`. Whatever part of this
/// the back end offers to do is left to it.
pub fn lay_out<'a, T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    source: &'a Block,
    stats: &TileStats,
    approximation: Option<&Block>,
    head: &mut Head,
    backend: &dyn Backend,
) -> LaidOut<'a> {
    let (grid, skips) = choose_grid::<T>(isa, spec, source, head);
    choose_mappings::<T>(isa, spec, source, stats, head);
    let predicted = head.predicted(spec);
    let input = match Delegated::choose(backend, spec, head, &grid) {
        Delegated::Nothing => HgiInput::Values(Order::Coding),
        Delegated::Ordering => unmapped::<T>(source, &predicted, &head.mappings)
            .map_or(HgiInput::Values(Order::Rows), HgiInput::Unmapped),
        Delegated::Floats(channels) => {
            let rows = |&(index, _): &(usize, _)| source.plane(predicted[index]);
            let planes = channels.iter().map(rows).collect();
            HgiInput::Floats(FloatRows { channels, planes })
        }
    };
    let partition = spec.partition(spec.whole(), &grid, &predicted);
    let mut remainders = RemainderWriter::new(&partition, size_of::<T>());
    let order = input.order();
    let len = if order == Order::Rows {
        spec.shape.pixels().next_multiple_of(2)
    } else {
        grid.len()
    };
    let on_cpu: Vec<usize> = match &input {
        HgiInput::Values(_) => (0..predicted.len()).collect(),
        HgiInput::Unmapped(_) => Vec::new(),
        HgiInput::Floats(floats) => without_cells(&floats.channels, predicted.len()),
    };
    let mut samples = Planes::scratch(on_cpu.len(), len);
    let mut placed = vec![T::zeroed(); grid.len()];
    let mut in_rows = Planes::scratch(PLANES_AT_ONCE, spec.shape.pixels());
    let mut range = if approximation.is_some() {
        [i16::MAX, i16::MIN]
    } else {
        head.range
    };
    let mut is_exact = approximation.is_none() && !stats.overflowed;
    is_exact &= head.mappings.iter().all(|mapping| mapping.max_error == 0);
    let mut planes = on_cpu.iter().copied().zip(samples.iter_mut()).peekable();
    while planes.peek().is_some() {
        // The planes whose values are `in_rows`, and are put into coding order together.
        let mut waiting = Vec::new();
        for (index, values) in planes.by_ref().take(PLANES_AT_ONCE) {
            let (channel, mapping) = (predicted[index], &head.mappings[index]);
            let plane = source.plane::<T>(channel);
            if mapping.has_remainders() {
                gather(plane, &grid.pixels, &mut placed);
                let writers = remainders.of_cut(channel / spec.cut_len);
                is_exact &= vectorized!(isa, V => split::<V, T>(mapping, &placed, &skips[index], values, writers));
                continue;
            }
            is_exact &= mapping.plain_origin().is_some();
            let rows = if order == Order::Rows {
                values
            } else {
                waiting.push(values);
                &mut in_rows[waiting.len() - 1]
            };
            vectorized!(isa, mapping.values(plane, rows));
        }
        let rows = &Vec::from_iter(in_rows.iter().take(waiting.len()));
        gather_planes(isa, rows, &grid.pixels, &mut waiting);
    }
    if let Some(approximation) = approximation {
        for (&index, values) in on_cpu.iter().zip(samples.iter_mut()) {
            let plane = approximation.plane::<T>(predicted[index]);
            vectorized!(isa, V => {
                for (value, base) in values.iter_mut().zip(approximate_values(plane, &grid, &head.mappings[index])) {
                    *value = value.saturating_sub(base);
                }
                widen::<V>(&mut range, values, &skips[index]);
            });
        }
    }
    let channel = |(mapping, skip): (&Mapping, Arc<Vec<u8>>)| HgiChannel {
        predictor: Predictor::published(),
        max_error: mapping.max_error,
        skip,
    };
    let job = HgiJob {
        grid,
        channels: head.mappings.iter().zip(skips).map(channel).collect(),
        range,
        samples,
        codes: Planes::default(),
    };
    let remainders = remainders.finish();
    LaidOut {
        job,
        input,
        partition,
        remainders,
        is_exact,
    }
}

/// Packs the remainders of one cut after another.
///
/// A part's length is not known beforehand, so its writer reserves the most that it could take. Only one
/// cut's do so at a time, and each gives the rest back. The next then uses the same pages.
struct RemainderWriter<'a> {
    partition: &'a Partition,
    sample_size: usize,
    parts: Vec<Vec<u8>>,
    /// Those of the cut in work, with the places of each.
    writers: Vec<(BitWriter, Range<usize>)>,
}

impl<'a> RemainderWriter<'a> {
    fn new(partition: &'a Partition, sample_size: usize) -> Self {
        Self {
            partition,
            sample_size,
            parts: Vec::new(),
            writers: Vec::new(),
        }
    }

    /// Finishes the cuts before this one. Those that were never asked for have no remainders.
    fn skip_to(&mut self, cut: usize) {
        let earlier_parts = cut * self.partition.streams.len();
        if self.parts.len() < earlier_parts {
            self.parts
                .extend(self.writers.drain(..).map(|(writer, _)| writer.finish()));
            self.parts.iter_mut().for_each(Vec::shrink_to_fit);
            self.parts.resize(earlier_parts, Vec::new());
        }
    }

    fn of_cut(&mut self, cut: usize) -> &mut [(BitWriter, Range<usize>)] {
        self.skip_to(cut);
        if self.writers.is_empty() {
            let for_a_place = self.sample_size * self.partition.cuts[cut].len();
            let writer = |places: &Range<usize>| {
                (
                    BitWriter::with_capacity(for_a_place * places.len()),
                    places.clone(),
                )
            };
            self.writers
                .extend(self.partition.streams.iter().map(writer));
        }
        &mut self.writers
    }

    fn finish(mut self) -> Vec<Vec<u8>> {
        self.skip_to(self.partition.cuts.len());
        self.parts
    }
}

/// Fills in the values of samples that are in coding order, and writes the remainders of each stream's places.
/// Returns whether they give back every sample's bits.
#[inline(always)]
fn split<V: Lanes, T: Scalar>(
    mapping: &Mapping,
    samples: &[T],
    skip: &[u8],
    values: &mut [i16],
    writers: &mut [(BitWriter, Range<usize>)],
) -> bool {
    mapping.values(samples, values);
    let mut is_exact = true;
    for (writer, places) in writers {
        let (samples, values) = (&samples[places.clone()], &values[places.clone()]);
        is_exact &=
            mapping.write_remainders::<V, T>(samples, values, &skip[places.clone()], writer);
    }
    is_exact
}

/// The samples themselves, if they have 16 bits and differ from their values only by a constant.
fn unmapped<'a, T: Scalar>(
    source: &'a Block,
    channels: &[usize],
    mappings: &[Mapping],
) -> Option<Unmapped<'a>> {
    if T::FLOAT || size_of::<T>() != 2 {
        return None;
    }
    let origin = |mapping: &Mapping| u16::try_from(mapping.plain_origin()?).ok().map(i32::from);
    Some(Unmapped {
        planes: channels
            .iter()
            .map(|&channel| source.plane(channel))
            .collect(),
        origins: mappings.iter().map(origin).collect::<Option<_>>()?,
        sign_bit: T::zeroed().ordinal() as u16,
    })
}

/// A repeat of a pixel that was set apart has no sample at its place, so it becomes an outlier too.
fn list_repeats_of_holes<T: Scalar>(
    source: &Block,
    channel: usize,
    grid: &Grid,
    skip: &[u8],
    head: &mut Head,
) {
    let plane = source.plane::<T>(channel);
    let covered = head.holes(channel, plane.len());
    let mut outliers = head.outliers.of(channel).to_vec();
    let stranded = (0..covered.len())
        .filter(|&pixel| covered[pixel] == 0 && skip[grid.places[pixel] as usize] != 0);
    outliers.extend(stranded.map(|pixel| Outlier {
        pixel,
        ordinal: plane[pixel].ordinal(),
    }));
    outliers.sort_unstable_by_key(|outlier| outlier.pixel);
    head.outliers.set(source.shape, channel, outliers);
}

#[inline(always)]
fn widen<V: Lanes>(range: &mut [i16; 2], values: &[i16], skip: &[u8]) {
    let (mut low, mut high) = (V::splat(range[0].into()), V::splat(range[1].into()));
    for (values, skip) in vectors(values).iter().zip(vectors(skip)) {
        // This takes a skipped place beyond either end.
        let values = V::load_i16(values);
        let away = V::load_u8(skip).shl(17);
        (low, high) = (low.min(values.add(away)), high.max(values.sub(away)));
    }
    *range = [
        low.narrow().into_iter().fold(i16::MAX, i16::min),
        high.narrow().into_iter().fold(i16::MIN, i16::max),
    ];
}

/// The job without a pattern, unless some value would then not fit.
pub fn without_pattern<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    head: &Head,
    job: &HgiJob,
    pattern: &Pattern,
) -> Option<HgiJob> {
    let placed = PlacedPattern::new(pattern, &job.grid, spec.shape.width);
    let mut corrected = HgiJob {
        range: [i16::MAX, i16::MIN],
        ..job.clone()
    };
    for (index, channel) in head.predicted(spec).into_iter().enumerate() {
        let values = &mut corrected.samples[index];
        let skip = &job.channels[index].skip;
        vectorized!(isa, V => {
            let fits = placed.terms::<T>(channel, &head.mappings[index]).remove(skip, values);
            widen::<V>(&mut corrected.range, values, skip);
            fits.then_some(())
        })?;
    }
    Some(corrected)
}
