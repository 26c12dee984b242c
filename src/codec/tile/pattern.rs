//! Fixed-pattern noise: each detector element has an offset and a gain of its own. An element is a
//! column of a channel, or a row for a whiskbroom scanner or a turned scene.
//!
//! A 16-bit value `u` is coded as `v = round((u - offset) (1 + gain / 256))`. Gains are never
//! negative, so no two values meet, and an error in `v` is no larger in `u`.

use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::error::{Result, intact};
use crate::base::math::nearest_i32;
use crate::base::sample::SampleType;
use crate::base::shape::Shape;
use crate::codec::entropy::binary::{BinaryCoder, Bit, Number};
use crate::compute::kernels::grid::Grid;

pub const UNIT_GAIN_STEPS: i32 = 256;
pub const LARGEST_PATTERN_GAIN: u8 = 63;
/// No part of the offsets' tile is larger than this for each of them.
const MOST_BYTES_FOR_AN_OFFSET: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Along {
    Columns,
    Rows,
}

impl Along {
    pub fn elements(self, shape: Shape) -> usize {
        if self == Self::Columns {
            shape.width
        } else {
            shape.height
        }
    }

    /// The element at each place.
    pub fn elements_at(self, grid: &Grid, width: usize) -> Vec<u32> {
        let element = |&pixel: &u32| {
            if self == Self::Columns {
                pixel % width as u32
            } else {
                pixel / width as u32
            }
        };
        grid.pixels.iter().map(element).collect()
    }
}

pub struct Pattern {
    pub along: Along,
    /// A tile of one row: an element for each pixel, and a channel for each predicted one.
    pub offsets: Block,
    /// The parts of that tile, which is how the offsets are stored.
    pub coded_offsets: Vec<Vec<u8>>,
    /// For each predicted channel, one for each element or none.
    pub gains: Vec<Vec<u8>>,
}

impl Pattern {
    pub fn blank(along: Along, shape: Shape, channels: usize) -> Self {
        let offsets = Block::zeroed(
            SampleType::I16,
            Shape {
                width: along.elements(shape),
                height: 1,
                channels,
            },
        );
        Self {
            along,
            offsets,
            coded_offsets: Vec::new(),
            gains: vec![Vec::new(); channels],
        }
    }

    /// Runs `work` with what describes the offsets' tile.
    pub fn with_spec<R>(&self, work: impl FnOnce(&TileSpec) -> R) -> R {
        let shape = self.offsets.shape;
        work(&TileSpec {
            sample_type: SampleType::I16,
            shape,
            nodata: &vec![None; shape.channels],
            bounds: &vec![0.0; shape.channels],
            levels: 5,
            streams: 1,
            transform: None,
            has_flaw_models: false,
        })
    }

    /// Returns false if a value that is not skipped would no longer fit 16 bits.
    pub fn remove(
        &self,
        channel: usize,
        elements: &[u32],
        skip: &[u8],
        values: &mut [i16],
    ) -> bool {
        let offsets = self.offsets.plane::<i16>(channel);
        let gains = &self.gains[channel];
        let mut fits = true;
        for ((value, &element), &skip) in values.iter_mut().zip(elements).zip(skip) {
            let gain = gains
                .get(element as usize)
                .map_or(0, |&gain| i32::from(gain));
            let centred = i32::from(*value) - i32::from(offsets[element as usize]);
            let corrected = (centred * (UNIT_GAIN_STEPS + gain) + UNIT_GAIN_STEPS / 2) >> 8;
            *value = corrected as i16;
            fits &= (skip != 0) | (i32::from(*value) == corrected);
        }
        fits
    }

    #[inline(always)]
    pub fn put_back(&self, channel: usize, elements: &[u32], range: [i16; 2], values: &mut [i16]) {
        let offsets = self.offsets.plane::<i16>(channel);
        let gains = &self.gains[channel];
        for (value, &element) in values.iter_mut().zip(elements) {
            let centred = match gains.get(element as usize) {
                Some(&gain) => nearest_i32(
                    f64::from(i32::from(*value) * UNIT_GAIN_STEPS)
                        / f64::from(UNIT_GAIN_STEPS + i32::from(gain)),
                ),
                None => i32::from(*value),
            };
            *value = (centred + i32::from(offsets[element as usize]))
                .clamp(range[0].into(), range[1].into()) as i16;
        }
    }

    /// A decoder gets the offsets only as their parts.
    pub fn code<C: BinaryCoder>(
        pattern: &mut Option<Self>,
        coder: &mut C,
        shape: Shape,
        channels: usize,
    ) -> Result<()> {
        if !coder.flag(pattern.is_some()) {
            return Ok(());
        }
        let is_of_rows = coder.flag(
            pattern
                .as_ref()
                .is_some_and(|pattern| pattern.along == Along::Rows),
        );
        let pattern = pattern.get_or_insert_with(|| {
            Self::blank(
                if is_of_rows {
                    Along::Rows
                } else {
                    Along::Columns
                },
                shape,
                channels,
            )
        });
        let [mut lengths, mut middles, mut gains] = <[Number; 3]>::default();
        let has_two_parts = coder.flag(pattern.coded_offsets.len() == 2);
        pattern
            .coded_offsets
            .resize(1 + usize::from(has_two_parts), Vec::new());
        for part in &mut pattern.coded_offsets {
            let len = coder.count(&mut lengths, part.len());
            intact(
                len <= 64 + MOST_BYTES_FOR_AN_OFFSET * pattern.offsets.shape.samples(),
                "a pattern claims an absurd size",
            )?;
            part.resize(len, 0);
            for byte in part {
                *byte = coder.raw(8, (*byte).into()) as u8;
            }
        }
        let mut has_gains = Bit::default();
        for own in &mut pattern.gains {
            if !coder.bit(&mut has_gains, !own.is_empty()) {
                continue;
            }
            own.resize(pattern.offsets.shape.width, 0);
            let mean = own.iter().map(|&gain| usize::from(gain)).sum::<usize>() / own.len();
            let middle = coder.count(&mut middles, mean) as i64;
            for gain in own {
                let read = coder.change(&mut gains, middle, (*gain).into());
                intact(
                    (0..=LARGEST_PATTERN_GAIN.into()).contains(&read),
                    "a pattern's gain is out of range",
                )?;
                *gain = read as u8;
            }
        }
        Ok(())
    }
}
