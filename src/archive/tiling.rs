//! How an array is cut into tiles, and the limits on both.

use std::ops::Range;

use crate::base::{MAX_CHANNELS, Result, Shape, Window};

/// The most samples in a tile's window, over all band groups.
pub const MAX_TILE_SAMPLES: usize = 1 << 24;
pub const MAX_TILE_PIXELS: usize = 1 << 21;
/// The side of a DCT block.
const MIN_TILE_SIDE: usize = 32;

/// A tile's sides are multiples of this, so that DCT blocks and the coarsest level line up.
pub fn alignment(levels: u32) -> usize {
    MIN_TILE_SIDE.max(1 << (levels - 1))
}

/// A tile's usual side and its levels. That makes one to five million samples: enough to pay for
/// a tile's weights, and few enough to stay near the cache.
pub fn side_and_levels(channels: usize) -> (usize, u32) {
    match channels {
        1 => (1024, 8),
        2..8 => (512, 7),
        8..48 => (256, 6),
        48..=320 => (128, 5),
        321..=600 => (96, 5),
        601..=1500 => (64, 5),
        _ => (32, 5),
    }
}

/// An array's shape and that of its tiles. Tiles are numbered row by row, and within one window by
/// band group.
#[derive(Clone, Copy)]
pub struct Tiling {
    pub shape: Shape,
    /// A whole tile's width, height and band group.
    pub tile: Shape,
}

impl Tiling {
    /// Picks the size of the tiles. It follows from the shape alone, so that an archive does not
    /// depend on the machine.
    pub fn choose(shape: Shape, band_group: Option<usize>) -> Result<Self> {
        shape.check()?;
        let [width, height, channels] = shape.sizes();
        let (side, levels) = side_and_levels(channels);
        let alignment = alignment(levels);
        // Equal tiles, and at most a quarter larger than wanted, rather than a sliver at the edge.
        let divide = |length: usize, side: usize| match (length + 3 * side / 4) / side {
            _ if side == MIN_TILE_SIDE && channels > MAX_CHANNELS / 4 => side,
            count => length.div_ceil(count.max(1)).next_multiple_of(alignment),
        };
        // A thin array's tiles grow along its other side.
        let stretched = |other: usize| side * (side / other.next_multiple_of(alignment)).max(1);
        let tile = Shape {
            width: divide(width, stretched(height)),
            height: divide(height, stretched(width)),
            channels: band_group.map_or(channels, |group| group.min(channels)),
        };
        Ok(Self { shape, tile })
    }

    pub fn band_groups(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let channels = self.shape.channels;
        let group = self.tile.channels;
        (0..channels)
            .step_by(group)
            .map(move |first| first..channels.min(first + group))
    }

    fn tiles_across(&self) -> usize {
        self.shape.width.div_ceil(self.tile.width)
    }

    pub fn tile_count(&self) -> usize {
        self.tiles_across()
            * self.shape.height.div_ceil(self.tile.height)
            * self.band_groups().len()
    }

    pub fn tile_at(&self, x: usize, y: usize, group: usize) -> usize {
        (y / self.tile.height * self.tiles_across() + x / self.tile.width)
            * self.band_groups().len()
            + group
    }

    pub fn window_of(&self, tile: usize) -> Window {
        let position = tile / self.band_groups().len();
        let x = position % self.tiles_across() * self.tile.width;
        let y = position / self.tiles_across() * self.tile.height;
        Window::new(
            x,
            y,
            self.tile.width.min(self.shape.width - x),
            self.tile.height.min(self.shape.height - y),
        )
    }

    pub fn channels_of(&self, tile: usize) -> Range<usize> {
        let first = tile % self.band_groups().len() * self.tile.channels;
        first..self.shape.channels.min(first + self.tile.channels)
    }
}

/// Picks the number of channels in each cut of a tile's streams. A cut takes a few hundred bytes for its lanes'
/// states and its checksums, so a small tile has longer ones.
pub fn choose_cut_len(shape: Shape, tile: Shape) -> usize {
    const USUAL_LEN: usize = 32;
    const MIN_SAMPLES: usize = 1 << 18;
    const MAX_CUTS: usize = 64;
    let pixels = tile.width.min(shape.width) * tile.height.min(shape.height);
    let least = (MIN_SAMPLES / pixels).max(tile.channels.div_ceil(MAX_CUTS));
    let len = least.max(USUAL_LEN).next_multiple_of(16);
    // Two cuts are worth it only if the second is at least half as long as the first.
    if 2 * tile.channels < 3 * len {
        tile.channels
    } else {
        len
    }
}
