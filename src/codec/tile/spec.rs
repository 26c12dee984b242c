//! What a tile's encoder and decoder must both be told.

use std::ops::Range;

use crate::base::{Block, Bound, SampleType, Scalar, Shape};
use crate::codec::dct::model::Transform;
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::partition::Partition;

/// The parameters of a tile that come from the archive's header, and not from the tile's own bytes.
#[derive(Clone, Copy)]
pub struct TileSpec<'a> {
    pub sample_type: SampleType,
    pub shape: Shape,
    /// Each channel's nodata value, as an ordinal.
    pub nodata: &'a [Option<u64>],
    /// Each channel's bound; infinite where the DCT alone decides.
    pub bounds: &'a [f64],
    /// The bounds are shares of each sample's magnitude.
    pub is_relative: bool,
    pub levels: u32,
    /// The finest levels have a stream each, and the last stream holds all the others.
    pub streams: u32,
    /// The channels in each cut but the last.
    pub cut_len: usize,
    pub transform: Option<Transform<'a>>,
    /// From format version 2 on, a tile may have outliers and a pattern.
    pub has_flaw_models: bool,
    /// The pattern that the array's header has for this tile; empty if it has none.
    pub shared_pattern: &'a [u8],
}

/// How much of a tile is decoded: every `2^level`-th pixel of the channels of its first cuts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Portion {
    pub level: u32,
    pub cuts: usize,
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

    pub fn cut_count(&self) -> usize {
        self.shape.channels.div_ceil(self.cut_len)
    }

    /// Returns how many channels the first cuts have.
    pub fn channels_in(&self, cuts: usize) -> usize {
        self.shape.channels.min(cuts * self.cut_len)
    }

    /// Whether decoding a portion needs the tile's part of this number. The head is part 0.
    pub fn needs_part(&self, portion: Portion, part: usize) -> bool {
        let Some(after_head) = part.checked_sub(1).filter(|_| self.transform.is_none()) else {
            return true;
        };
        let streams = self.streams as usize;
        after_head / streams < portion.cuts
            && after_head % streams < streams - portion.level as usize
    }

    /// Returns all of the tile.
    pub fn whole(&self) -> Portion {
        Portion {
            level: 0,
            cuts: self.cut_count(),
        }
    }

    /// Divides a portion's codes. `predicted` lists the channels that have any.
    pub(super) fn partition(
        &self,
        portion: Portion,
        grid: &Grid,
        predicted: &[usize],
    ) -> Partition {
        let before =
            |cut: usize| predicted.partition_point(|&channel| channel < self.channels_in(cut));
        let levels = self.stream_levels(portion.level).into_iter();
        Partition {
            streams: levels.map(|levels| grid.places_of(levels)).collect(),
            cuts: (0..portion.cuts)
                .map(|cut| before(cut)..before(cut + 1))
                .collect(),
        }
    }

    /// The levels of each stream down to `finest`, coarse to fine.
    fn stream_levels(&self, finest: u32) -> Vec<Range<u32>> {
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

    pub(super) fn bound(&self, channel: usize) -> Bound {
        Bound::new(self.bounds[channel], self.is_relative)
    }

    /// The quantizer's finest step for a channel whose samples have this range, in stored units.
    pub(super) fn step(&self, channel: usize, range: [f64; 2]) -> f64 {
        let rounding = if self.sample_type.is_float() {
            0.0
        } else {
            1.0
        };
        let bound = self.bound(channel).least_within(range);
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
            is_relative: false,
            levels: 5,
            streams: 1,
            cut_len: offsets.shape.channels,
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
            cut_len: 2 * self.cut_len,
            transform: None,
            shared_pattern: &[],
            ..*self
        })
    }
}
