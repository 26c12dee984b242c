//! Uncompressed cubes in BSQ, BIL or BIP order.

use super::array::Source;
use super::block::Block;
use super::error::Result;
use super::placement::{CHANNEL, Placement, X, Y};
use super::sample::SampleType;
use super::shape::{Interleave, Shape, Window};
use super::tile_row::TileRow;
use super::transfer::Strip;

/// The arrangement of an uncompressed cube that starts `offset` bytes into a file.
#[derive(Clone, Copy, Debug)]
pub struct RawLayout {
    pub sample_type: SampleType,
    pub shape: Shape,
    pub interleave: Interleave,
    pub offset: u64,
    pub is_big_endian: bool,
}

impl RawLayout {
    pub fn plain(sample_type: SampleType, shape: Shape, interleave: Interleave) -> Self {
        Self {
            sample_type,
            shape,
            interleave,
            offset: 0,
            is_big_endian: false,
        }
    }

    pub fn placement(&self) -> Placement {
        let order = match self.interleave {
            Interleave::Bsq => [X, Y, CHANNEL],
            Interleave::Bil => [X, CHANNEL, Y],
            Interleave::Bip => [CHANNEL, X, Y],
        };
        Placement {
            address: self.offset,
            is_big_endian: self.is_big_endian,
            ..Placement::dense(self.sample_type, self.shape, order)
        }
    }

    /// Returns the offset at which the samples end.
    pub fn end(&self) -> u64 {
        self.placement().bytes().saturating_add(self.offset)
    }

    /// Cuts a window of a cube in memory into blocks `width` wide.
    pub fn read_memory(
        &self,
        cube: &[u8],
        window: Window,
        channels: &[usize],
        width: usize,
    ) -> Vec<Block> {
        let mut blocks = Block::side_by_side(self.sample_type, window, width, channels.len());
        if let Some(part) = self.placement().within(window) {
            part.scatter(
                &cube[part.address as usize..],
                &mut Strip::new(window, channels, &mut blocks[..]),
            );
        }
        blocks
    }

    /// The inverse of [`RawLayout::read_memory`], for every channel.
    pub fn write_memory(&self, cube: &mut [u8], window: Window, blocks: &[Block]) {
        if let Some(part) = self.placement().within(window) {
            let channels = &self.shape.all_channels();
            part.gather(
                &Strip::new(window, channels, blocks),
                &mut cube[part.address as usize..],
            );
        }
    }
}

/// A whole cube in memory, in the host's byte order.
pub struct MemorySource<'a> {
    pub layout: RawLayout,
    pub bytes: &'a [u8],
}

impl Source for MemorySource<'_> {
    fn layout(&self) -> (SampleType, Shape) {
        (self.layout.sample_type, self.layout.shape)
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        if let Some(part) = self.layout.placement().within(part) {
            let channels = self.layout.shape.all_channels();
            part.scatter_among(&self.bytes[part.address as usize..], &channels, blocks);
        }
        Ok(())
    }
}
