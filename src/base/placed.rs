//! An array whose samples lie where its placements say, as a source or a sink.

use std::sync::{Arc, RwLock};

use super::array::{Sink, Source};
use super::block::Block;
use super::error::Result;
use super::placement::{CHANNEL, Placement, Y};
use super::positional::{ReadAt, WriteAt};
use super::sample::{SampleType, with_size};
use super::shape::{Shape, Window};
use super::tile_row::TileRow;
use super::transfer::Strip;

/// An array's placements, sorted by their first row so that a strip looks only at those that can
/// reach it.
pub struct Placements {
    sorted: Vec<Placement>,
    tallest: usize,
}

impl Placements {
    pub fn new(mut placements: Vec<Placement>) -> Self {
        placements.sort_by_key(|placement| placement.origin[Y]);
        let tallest = placements.iter().map(|placement| placement.size[Y]).max();
        Self {
            sorted: placements,
            tallest: tallest.unwrap_or(0),
        }
    }

    fn near(&self, window: Window) -> &[Placement] {
        let starting_before = |row: usize| {
            self.sorted
                .partition_point(|placement| placement.origin[Y] < row)
        };
        &self.sorted[starting_before((window.y + 1).saturating_sub(self.tallest))
            ..starting_before(window.rows().end)]
    }

    /// The parts of them that are inside a window.
    fn within(&self, window: Window) -> impl Iterator<Item = Placement> {
        self.near(window)
            .iter()
            .filter_map(move |placement| placement.within(window))
    }

    /// Whether a single one has all of a window's samples.
    fn cover(&self, window: Window, channels: &[usize]) -> bool {
        self.within(window).any(|part| {
            part.size[..CHANNEL] == [window.width, window.height]
                && channels
                    .iter()
                    .all(|channel| part.along(CHANNEL).contains(channel))
        })
    }

    /// Replaces the samples that are placed, and leaves the others.
    pub fn read(&self, from: &dyn ReadAt, strip: &mut Strip<&mut [Block]>) -> Result<()> {
        let mut buffer = Vec::new();
        for placement in self.near(strip.window) {
            placement.read(strip, &mut buffer, from)?;
        }
        Ok(())
    }
}

/// Reads an array from the bytes where its placements say that the samples lie.
pub struct PlacedSource {
    pub bytes: Arc<dyn ReadAt>,
    pub placements: Placements,
    pub sample_type: SampleType,
    pub shape: Shape,
    /// The stored channel for each of the shape's.
    pub channels: Vec<usize>,
    /// A sample that is not placed; empty for zeros.
    pub fill: Vec<u8>,
}

impl PlacedSource {
    /// Makes a source of every channel, with zeros wherever no sample is placed.
    pub fn of(
        bytes: Arc<dyn ReadAt>,
        sample_type: SampleType,
        shape: Shape,
        placements: Vec<Placement>,
    ) -> Self {
        Self {
            bytes,
            placements: Placements::new(placements),
            sample_type,
            shape,
            channels: shape.all_channels(),
            fill: Vec::new(),
        }
    }
}

impl Source for PlacedSource {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.shape)
    }

    fn allocate(&self, window: Window) -> Block {
        let shape = window.with_channels(self.channels.len());
        if self.placements.cover(window, &self.channels) {
            return Block::scratch(self.sample_type, shape);
        }
        let mut block = Block::zeroed(self.sample_type, shape);
        if self.fill.len() == self.sample_type.size() {
            with_size!(self.fill.len(), T => {
                block.samples_mut::<T>().fill(bytemuck::pod_read_unaligned(&self.fill))
            });
        }
        block
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        let mut buffer = Vec::new();
        for placement in self.placements.within(part) {
            placement.read_parts(&self.channels, &*self.bytes, &mut buffer, |piece, bytes| {
                piece.scatter_among(bytes, &self.channels, blocks)
            })?;
        }
        Ok(())
    }
}

/// Writes an array to the bytes where its placements say that the samples lie.
pub struct PlacedSink<'a> {
    bytes: &'a dyn WriteAt,
    placements: Placements,
    write_lock: RwLock<()>,
}

impl<'a> PlacedSink<'a> {
    pub fn new(bytes: &'a dyn WriteAt, placements: Vec<Placement>) -> Self {
        Self {
            bytes,
            placements: Placements::new(placements),
            write_lock: RwLock::new(()),
        }
    }
}

impl Sink for PlacedSink<'_> {
    fn write(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()> {
        let mut buffer = Vec::new();
        for placement in self.placements.within(part) {
            placement.write(strip, &mut buffer, self.bytes, &self.write_lock)?;
        }
        Ok(())
    }
}
