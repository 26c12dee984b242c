//! An array's header: its shape, how it is cut into tiles, and what each channel guarantees.

use super::tiling::{Tiling, choose_cut_len, side_and_levels};
use super::version::FormatVersion;
use crate::base::{Bound, Fidelity, Result, SampleType, Shape, Window};
use crate::codec::dct::model::Model;
use crate::codec::pattern::SharedPatterns;
use crate::codec::tile::spec::TileSpec;

/// The most numbers that all of an archive's headers may hold together. It stops many headers that
/// are each acceptable from exhausting a reader's memory.
pub const MAX_HEADER_ENTRIES: usize = 1 << 25;

/// An array's method, by its identifier in an archive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StoredMethod {
    Hgi = 0,
    Dct = 1,
}

impl StoredMethod {
    pub const ALL: [Self; 2] = [Self::Hgi, Self::Dct];
}

/// Everything that an array's tiles share, and that a decoder needs before any of them.
#[derive(Clone, Debug)]
pub struct ArrayHeader {
    pub sample_type: SampleType,
    pub shape: Shape,
    /// A whole tile's width, height and band group.
    pub tile: Shape,
    /// The number of grids in HGI's hierarchy.
    pub levels: u32,
    /// The number of streams that a tile's levels are grouped into.
    pub streams: u32,
    /// The channels in each cut of a tile's streams. The DCT method makes no cuts.
    pub cut_len: usize,
    /// The guarantee that was asked for. Decoding does not depend on it.
    pub fidelity: Fidelity,
    /// The encoder found the bound to be well beyond the noise.
    pub is_beyond_noise: bool,
    /// Each channel's nodata value, as an ordinal.
    pub nodata: Vec<Option<u64>>,
    /// Each channel's largest error; infinite where the DCT alone decides. For a relative fidelity, it is a
    /// share of each sample's magnitude.
    pub bounds: Vec<f64>,
    pub dct: Option<Model>,
    pub patterns: Option<SharedPatterns>,
    /// The format version of its archive.
    pub version: FormatVersion,
}

impl ArrayHeader {
    /// A lossless header. The tiling follows from the shape alone.
    pub fn new(sample_type: SampleType, shape: Shape, band_group: Option<usize>) -> Result<Self> {
        let tile = Tiling::choose(shape, band_group)?.tile;
        let channels = shape.channels;
        let (_, levels) = side_and_levels(channels);
        // Separate streams let an overview skip most of a tile, which a single tile does not need.
        let is_one_tile = tile.width >= shape.width && tile.height >= shape.height;
        let streams = if is_one_tile { 1 } else { 3 };
        Ok(Self {
            sample_type,
            shape,
            tile,
            levels,
            streams,
            cut_len: choose_cut_len(shape, tile),
            fidelity: Fidelity::Lossless,
            is_beyond_noise: false,
            nodata: vec![None; channels],
            bounds: vec![0.0; channels],
            dct: None,
            patterns: None,
            version: FormatVersion::LATEST,
        })
    }

    pub fn tiling(&self) -> Tiling {
        Tiling {
            shape: self.shape,
            tile: self.tile,
        }
    }

    pub fn method(&self) -> StoredMethod {
        if self.dct.is_some() {
            StoredMethod::Dct
        } else {
            StoredMethod::Hgi
        }
    }

    /// Returns about how many numbers the header takes in memory, which count toward
    /// [`MAX_HEADER_ENTRIES`].
    pub fn entries(&self) -> usize {
        let groups = self.dct.iter().flat_map(|model| &model.groups);
        let components = groups.flat_map(|group| group.components());
        8 * self.shape.channels
            + self.patterns.as_ref().map_or(0, SharedPatterns::size) / 4
            + components
                .map(|component| component.direction.len())
                .sum::<usize>()
    }

    /// Returns how many channels a reader decodes at a time, from the first of a band group.
    pub fn channels_per_cut(&self) -> usize {
        if self.dct.is_some() {
            self.tile.channels
        } else {
            self.cut_len
        }
    }

    /// Returns what the codec must know of the tile that has this window and band group.
    pub fn spec(&self, window: Window, group: usize) -> TileSpec<'_> {
        let channels = self.tiling().channels_of(group);
        TileSpec {
            sample_type: self.sample_type,
            shape: window.with_channels(channels.len()),
            nodata: &self.nodata[channels.clone()],
            bounds: &self.bounds[channels],
            is_relative: self.fidelity.is_relative(),
            levels: self.levels,
            streams: self.streams,
            cut_len: self.channels_per_cut(),
            transform: self.dct.as_ref().map(|model| model.transform(group)),
            has_flaw_models: self.version >= FormatVersion::V2,
            shared_pattern: self.patterns.as_ref().map_or(&[], |patterns| {
                let line = patterns
                    .along
                    .pick(window.x / self.tile.width, window.y / self.tile.height);
                &patterns.coded[line * self.tiling().band_groups().len() + group]
            }),
        }
    }

    pub fn spec_of(&self, tile: usize) -> TileSpec<'_> {
        let tiling = self.tiling();
        self.spec(tiling.window_of(tile), tile % tiling.band_groups().len())
    }

    pub fn bound(&self, channel: usize) -> Bound {
        Bound::new(self.bounds[channel], self.fidelity.is_relative())
    }

    /// Whether any sample of a channel may differ from its source.
    pub fn is_lossy(&self, channel: usize) -> bool {
        match self.bound(channel) {
            Bound::Absolute(bound) if !self.sample_type.is_float() => bound >= 1.0,
            bound => bound != Bound::Absolute(0.0),
        }
    }

    pub fn is_exact(&self) -> bool {
        !(0..self.bounds.len()).any(|channel| self.is_lossy(channel))
    }
}
