//! What a tile's encoder and decoder must both be told.

use std::ops::Range;

use crate::base::{Block, SampleType, Scalar, Shape};
use crate::codec::dct::model::Transform;

/// The parameters of a tile that come from the archive's header, and not from the tile's own bytes.
#[derive(Clone, Copy)]
pub struct TileSpec<'a> {
    pub sample_type: SampleType,
    pub shape: Shape,
    /// Each channel's nodata value, as an ordinal.
    pub nodata: &'a [Option<u64>],
    /// Each channel's bound; infinite where the DCT alone decides.
    pub bounds: &'a [f64],
    pub levels: u32,
    /// The finest levels have a stream each, and the last stream holds all the others.
    pub streams: u32,
    pub transform: Option<Transform<'a>>,
    /// From format version 2 on, a tile may have outliers and a pattern.
    pub has_flaw_models: bool,
    /// The pattern that the array's header has for this tile; empty if it has none.
    pub shared_pattern: &'a [u8],
}

impl TileSpec<'_> {
    /// The coarsest level at which the tile can be decoded from only some of its parts.
    pub fn coarsest_overview(&self) -> u32 {
        if self.transform.is_some() {
            0
        } else {
            self.streams - 1
        }
    }

    /// Returns how many of the first parts an overview needs.
    pub fn parts_for(&self, level: u32) -> usize {
        if level == 0 {
            usize::MAX
        } else {
            1 + (self.streams - level) as usize
        }
    }

    /// The levels of each stream down to `finest`, coarse to fine.
    pub(super) fn stream_levels(&self, finest: u32) -> Vec<Range<u32>> {
        (finest..self.streams)
            .rev()
            .map(|level| {
                level..if level + 1 == self.streams {
                    self.levels
                } else {
                    level + 1
                }
            })
            .collect()
    }

    /// The quantizer's step for a channel, in stored units.
    pub(super) fn step(&self, channel: usize) -> f64 {
        let rounding = if self.sample_type.is_float() {
            0.0
        } else {
            1.0
        };
        let bound = self.bounds[channel];
        match self.transform {
            _ if bound.is_finite() => 2.0 * bound + rounding,
            Some(transform) => transform.step().max(rounding),
            None => rounding,
        }
    }

    /// Runs `work` with what describes the tile of a pattern's offsets.
    pub(super) fn for_offsets<R>(
        offsets: &Block,
        bounds: &[f64],
        work: impl FnOnce(&TileSpec) -> R,
    ) -> R {
        work(&TileSpec {
            sample_type: offsets.sample_type,
            shape: offsets.shape,
            nodata: &vec![None; offsets.shape.channels],
            bounds,
            levels: 5,
            streams: 1,
            transform: None,
            has_flaw_models: false,
            shared_pattern: &[],
        })
    }

    pub(super) fn nodata_as<T: Scalar>(&self) -> Vec<Option<T>> {
        self.nodata
            .iter()
            .map(|nodata| nodata.map(T::from_ordinal))
            .collect()
    }

    /// Runs `work` on the same tile seen as two real, lossless channels for each complex one.
    pub(super) fn as_real<R>(&self, work: impl FnOnce(&TileSpec) -> R) -> R {
        let channels = 2 * self.shape.channels;
        work(&TileSpec {
            sample_type: self.sample_type.scalar(),
            shape: Shape {
                channels,
                ..self.shape
            },
            nodata: &vec![None; channels],
            bounds: &vec![0.0; channels],
            transform: None,
            shared_pattern: &[],
            ..*self
        })
    }
}
