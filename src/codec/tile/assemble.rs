//! Puts a tile's samples together, one channel at a time. The encoder does so too, to check its
//! work.

use std::borrow::Cow;
use std::iter::{Enumerate, Peekable};
use std::ops::Range;
use std::vec::IntoIter;

use super::head::Head;
use super::mapping::Mapping;
use super::patterns::PlacedPattern;
use super::spec::TileSpec;
use crate::base::bits::BitReader;
use crate::base::{Planes, Scalar, Shape};
use crate::compute::kernels::cells::JoinedFloats;
use crate::compute::kernels::gather::{Order, PLANES_AT_ONCE, gather, gather_planes};
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::HgiJob;
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::simd::{Isa, vectorized};

/// The reconstructed 16-bit values, and their remainders.
#[derive(Default)]
pub struct Predicted<'a> {
    /// The job that made the values, without its planes.
    pub job: HgiJob,
    pub values: ValuePlanes,
    /// They are only in rows if each is all that its sample needs.
    pub order: Order,
    /// The places and the packed remainders of each part.
    pub remainders: Vec<(Range<usize>, &'a [u8])>,
    /// The channels whose values and remainders a GPU has joined already.
    pub floats: Option<JoinedFloats>,
}

pub fn overview_shape(shape: Shape, level: u32) -> Shape {
    Shape {
        width: shape.width.div_ceil(1 << level),
        height: shape.height.div_ceil(1 << level),
        ..shape
    }
}

/// The 16-bit values of a channel of the DCT's approximation.
#[inline(always)]
pub fn approximate_values<T: Scalar>(
    approximation: &[T],
    grid: &Grid,
    mapping: &Mapping,
) -> Vec<i16> {
    let mut placed = vec![T::zeroed(); grid.len()];
    let mut values = vec![0; grid.len()];
    gather(approximation, &grid.pixels, &mut placed);
    mapping.values(&placed, &mut values);
    values
}

/// Rebuilds a tile's samples from its values, remainders, masks, outliers and patches.
pub struct Assembler<'a, T> {
    isa: Isa,
    spec: &'a TileSpec<'a>,
    head: &'a Head,
    source: &'a Predicted<'a>,
    level: u32,
    /// The tile's pixel for each of the overview's, and the place of each.
    pixels: Vec<u32>,
    places: Vec<u32>,
    /// Those still to come, with their numbers among the predicted ones.
    predicted: Peekable<Enumerate<IntoIter<usize>>>,
    readers: Vec<(Range<usize>, BitReader<'a>)>,
    pattern: Option<PlacedPattern<'a>>,
    values: Vec<i16>,
    placed: Vec<T>,
    /// Some planes of values that are in row order already, and their numbers.
    in_rows: (Planes<i16>, Range<usize>),
}

impl<'a, T: Scalar> Assembler<'a, T> {
    pub fn new(
        isa: Isa,
        spec: &'a TileSpec,
        head: &'a Head,
        predicted: &'a Predicted,
        level: u32,
    ) -> Self {
        let shape = overview_shape(spec.shape, level);
        let width = spec.shape.width;
        let pixels = Vec::from_iter(
            (0..shape.height)
                .flat_map(|y| (0..shape.width).map(move |x| ((y * width + x) << level) as u32)),
        );
        let grid = &predicted.job.grid;
        let places = pixels
            .iter()
            .map_while(|&pixel| grid.places.get(pixel as usize).copied());
        let readers = predicted
            .remainders
            .iter()
            .map(|(places, bytes)| (places.clone(), BitReader::new(bytes)));
        Self {
            isa,
            spec,
            head,
            source: predicted,
            level,
            places: places.collect(),
            values: vec![0; grid.len()],
            in_rows: (Planes::scratch(PLANES_AT_ONCE, pixels.len()), 0..0),
            placed: vec![T::zeroed(); grid.len()],
            pixels,
            predicted: head.predicted(spec).into_iter().enumerate().peekable(),
            readers: readers.collect(),
            pattern: head
                .pattern
                .as_ref()
                .map(|pattern| PlacedPattern::new(pattern, grid, width)),
        }
    }

    /// Channels come in order. With the DCT method, `plane` starts as its approximation.
    pub fn fill(&mut self, channel: usize, plane: &mut [T]) {
        if let Some((index, _)) = self.predicted.next_if(|&(_, next)| next == channel) {
            self.place_predicted(index, channel, plane);
        }
        self.place_masks(channel, plane);
        for outlier in self.head.outliers.of(channel) {
            if let Some(at) = self.in_overview(outlier.pixel) {
                plane[at] = T::from_ordinal(outlier.ordinal);
            }
        }
        let first = channel * self.spec.shape.pixels();
        for &(index, change) in self
            .head
            .patches
            .within(first..first + self.spec.shape.pixels())
        {
            if let Some(at) = self.in_overview(index - first) {
                plane[at] = T::from_ordinal(plane[at].ordinal().wrapping_add_signed(change));
            }
        }
    }

    fn in_overview(&self, pixel: usize) -> Option<usize> {
        let width = self.spec.shape.width;
        let (x, y) = (pixel % width, pixel / width);
        let at = (y >> self.level) * width.div_ceil(1 << self.level) + (x >> self.level);
        ((x | y).trailing_zeros() >= self.level).then_some(at)
    }

    /// Turns the 16-bit values back into samples, and takes them out of coding order.
    fn place_predicted(&mut self, index: usize, channel: usize, plane: &mut [T]) {
        let floats = self.source.floats.as_ref();
        if let Some(rows) = floats.and_then(|floats| floats.plane(index)) {
            return bytemuck::cast_slice_mut(plane).copy_from_slice(rows);
        }
        let head = self.head;
        let mapping = &head.mappings[index];
        let mut values = self.source.values.plane(index);
        let has_approximation = self.spec.transform.is_some();
        if self.source.order == Order::Rows {
            return vectorized!(self.isa, mapping.plain_samples(values, plane));
        }
        if self.pattern.is_none() && !has_approximation && !mapping.has_remainders() {
            let isa = self.isa;
            let in_rows = self.in_rows(index);
            return vectorized!(isa, mapping.plain_samples(in_rows, plane));
        }
        vectorized!(self.isa, V => {
            let changed = &mut self.values[..values.len()];
            if let Some(pattern) = &self.pattern {
                changed.copy_from_slice(values);
                pattern.terms::<T>(channel, mapping).put_back(head.range, changed);
                values = changed;
            } else if has_approximation {
                let bases = approximate_values(plane, &self.source.job.grid, mapping);
                for ((changed, value), base) in changed.iter_mut().zip(values).zip(bases) {
                    *changed = value.saturating_add(base).max(head.range[0]).min(head.range[1]);
                }
                values = changed;
            }
            let skip = &self.source.job.channels[index].skip;
            let streams = (self.spec.streams - self.level) as usize;
            for (span, reader) in &mut self.readers[channel / self.spec.cut_len * streams..][..streams] {
                let (values, skip) = (&values[span.clone()], &skip[span.clone()]);
                mapping.samples::<V, T>(values, skip, reader, &mut self.placed[span.clone()]);
            }
            gather(&self.placed, &self.places, plane);
        });
    }

    /// Returns a plane of values in row order. The next few like it are put in order at the same time.
    fn in_rows(&mut self, index: usize) -> &[i16] {
        let (planes, held) = &mut self.in_rows;
        if !held.contains(&index) {
            let alike = self.head.mappings[index..]
                .iter()
                .take_while(|mapping| !mapping.has_remainders());
            *held = index..index + alike.take(PLANES_AT_ONCE).count();
            let from = &Vec::from_iter(held.clone().map(|index| self.source.values.plane(index)));
            let to = &mut Vec::from_iter(planes.iter_mut().take(from.len()));
            gather_planes(self.isa, from, &self.places, to);
        }
        &planes[index - held.start]
    }

    fn place_masks(&self, channel: usize, plane: &mut [T]) {
        let masks = &self.head.masks;
        if let Some(constant) = masks.channels[channel].constant {
            plane.fill(T::from_ordinal(constant));
        }
        for layer in &masks.channels[channel].layers {
            let mut map = Cow::from(&masks.maps[layer.map]);
            if self.level > 0 {
                map = self
                    .pixels
                    .iter()
                    .map(|&pixel| map[pixel as usize])
                    .collect();
            }
            let value = T::from_ordinal(layer.ordinal);
            vectorized!(
                self.isa,
                for (x, &flag) in plane.iter_mut().zip(map.iter()) {
                    *x = if flag == 1 { value } else { *x };
                }
            );
        }
    }
}
