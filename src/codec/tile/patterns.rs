//! A fixed pattern in the HGI method.
//!
//! A 16-bit value `u` is coded as `v = round((u - offset) (1 + gain / 256))`. Gains are never
//! negative, so no two values meet, and an error in `v` is no larger in `u`.

use super::mapping::Mapping;
use crate::base::Scalar;
use crate::base::math::nearest_i32;
use crate::codec::pattern::Pattern;
use crate::compute::kernels::grid::Grid;

/// A pattern in a tile's coding order.
pub struct PlacedPattern<'a> {
    pattern: &'a Pattern,
    /// The element at each place.
    elements: Vec<u32>,
}

impl<'a> PlacedPattern<'a> {
    pub fn new(pattern: &'a Pattern, grid: &Grid, width: usize) -> Self {
        let width = width as u32;
        let element = |&pixel: &u32| pattern.along.pick(pixel % width, pixel / width);
        Self {
            pattern,
            elements: grid.pixels.iter().map(element).collect(),
        }
    }

    /// Returns the pattern of one channel, in coding order.
    #[inline(always)]
    pub fn terms<T: Scalar>(&self, channel: usize, mapping: &Mapping) -> Terms {
        let mut offsets = vec![0; self.pattern.offsets.shape.width];
        mapping.values(self.pattern.offsets.plane::<T>(channel), &mut offsets);
        let term = |(element, &offset): (usize, &i16)| {
            [offset, self.pattern.factor(channel, element) as i16]
        };
        let by_element = Vec::from_iter(offsets.iter().enumerate().map(term));
        Terms(Vec::from_iter(
            self.elements
                .iter()
                .map(|&element| by_element[element as usize]),
        ))
    }
}

/// The pattern at each place: its offset as a 16-bit value, and its factor in 256ths.
pub struct Terms(Vec<[i16; 2]>);

impl Terms {
    /// Returns false if a value that is not skipped would no longer fit 16 bits.
    #[inline(always)]
    pub fn remove(&self, skip: &[u8], values: &mut [i16]) -> bool {
        let mut fits = true;
        for ((value, &[offset, factor]), &skip) in values.iter_mut().zip(&self.0).zip(skip) {
            let centred = i32::from(*value) - i32::from(offset);
            let corrected = (centred * i32::from(factor) + 128) >> 8;
            *value = corrected as i16;
            fits &= (skip != 0) | (i32::from(*value) == corrected);
        }
        fits
    }

    #[inline(always)]
    pub fn put_back(&self, range: [i16; 2], values: &mut [i16]) {
        for (value, &[offset, factor]) in values.iter_mut().zip(&self.0) {
            let centred = nearest_i32(f64::from(i32::from(*value) << 8) / f64::from(factor));
            *value = (centred + i32::from(offset))
                .max(range[0].into())
                .min(range[1].into()) as i16;
        }
    }
}
