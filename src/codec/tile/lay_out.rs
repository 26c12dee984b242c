//! Puts a tile's samples into coding order, as the 16-bit values that the kernels work on.

use std::ops::Range;
use std::sync::Arc;

use super::choose::{Channel, Chooser};
use super::decode::{approximate_values, gather};
use super::head::Head;
use super::masks::Inventory;
use super::outliers::Outlier;
use super::patterns::PlacedPattern;
use super::repeats::Repeats;
use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::planes::Planes;
use crate::base::sample::Scalar;
use crate::codec::entropy::bits::BitWriter;
use crate::codec::pattern::Pattern;
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::kernels::predictor::Predictor;
use crate::compute::simd::{Isa, Lanes, vectorized, vectors};

/// Each stream's places and remainders.
pub type Remainders = Vec<(Range<usize>, Vec<u8>)>;

/// Puts the predicted channels into coding order as 16-bit values, and says how in `head`.
pub fn lay_out<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    inventory: &Inventory,
    approximation: Option<&Block>,
    head: &mut Head,
) -> (HgiJob, Remainders) {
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
            list_stranded::<T>(source, channel, &grid, skip, head);
        }
    }
    let ranges = predicted.iter().map(|&channel| inventory.ranges[channel]);
    let mut chooser = Chooser::new(ranges.fold([u64::MAX, 0], |all, range| {
        [all[0].min(range[0]), all[1].max(range[1])]
    }));
    let mut writers: Vec<_> = spec
        .stream_levels(0)
        .into_iter()
        .map(|levels| (grid.places_of(levels), BitWriter::default()))
        .collect();
    let mut samples = Planes::zeroed(predicted.len(), grid.len());
    let mut placed = vec![T::zeroed(); grid.len()];
    let mut channels = Vec::new();
    head.range = [i16::MAX, i16::MIN];
    head.residual_range = [i16::MAX, i16::MIN];
    for ((&channel, values), skip) in predicted.iter().zip(samples.iter_mut()).zip(skips) {
        vectorized!(isa, V => {
            gather(source.plane(channel), &grid.pixels, &mut placed);
            let mapping = chooser.choose(&Channel {
                samples: &placed,
                skip: &skip,
                range: inventory.ranges[channel],
                bound: spec.bounds[channel],
            });
            mapping.values(&placed, values);
            widen::<V>(&mut head.range, values, &skip);
            for (places, writer) in writers.iter_mut().filter(|_| mapping.has_remainders()) {
                let span = || places.clone();
                mapping.write_remainders(&placed[span()], &values[span()], &skip[span()], writer);
            }
            if let Some(approximation) = approximation {
                let plane = approximation.plane::<T>(channel);
                let bases = approximate_values(plane, &grid, &mapping);
                for (value, base) in values.iter_mut().zip(bases) {
                    *value = value.saturating_sub(base);
                }
                widen::<V>(&mut head.residual_range, values, &skip);
            }
            head.mappings.push(mapping);
            channels.push(HgiChannel {
                predictor: Predictor::published(),
                max_error: mapping.max_error,
                skip,
            });
        });
    }
    let range = if approximation.is_some() {
        head.residual_range
    } else {
        head.range
    };
    let job = HgiJob {
        grid: Arc::new(grid),
        channels,
        range,
        samples,
        codes: Planes::default(),
    };
    (
        job,
        writers
            .into_iter()
            .map(|(places, writer)| (places, writer.finish()))
            .collect(),
    )
}

/// A repeat of a pixel that was set apart has no sample at its place, so it becomes an outlier too.
fn list_stranded<T: Scalar>(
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
