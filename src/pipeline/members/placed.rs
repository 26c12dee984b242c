//! An array whose samples lie where its placements say, as a source or a sink.

use std::sync::Arc;

use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::placement::{Placement, Y};
use crate::base::sample::{SampleType, with_size};
use crate::base::shape::{Shape, Window};
use crate::base::stretch::{Medium, Stretch};
use crate::base::transfer::Strip;
use crate::pipeline::strips::{Sink, Source};

/// Placements by their first row, so that a strip looks only at those that can reach it.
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

    /// Replaces the samples that are placed, and leaves the others.
    pub fn read(&self, from: &dyn Stretch, strip: &mut Strip<&mut [Block]>) -> Result<()> {
        let mut buffer = Vec::new();
        for placement in self.near(strip.window) {
            placement.read(strip, &mut buffer, |address, bytes| {
                from.read(address, bytes)
            })?;
        }
        Ok(())
    }
}

pub struct PlacedSource {
    pub bytes: Arc<dyn Stretch>,
    pub placements: Placements,
    pub sample_type: SampleType,
    pub shape: Shape,
    /// The stored channel for each of the shape's.
    pub channels: Vec<usize>,
    /// A sample that is not placed; empty for zeros.
    pub fill: Vec<u8>,
}

impl PlacedSource {
    /// With every channel, and zeros where no sample is placed.
    pub fn of(
        bytes: Arc<dyn Stretch>,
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
    fn sample_type(&self) -> SampleType {
        self.sample_type
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let mut blocks = Block::side_by_side(self.sample_type, window, width, self.channels.len());
        if self.fill.len() == self.sample_type.size() && self.fill.iter().any(|&byte| byte != 0) {
            for block in &mut blocks {
                with_size!(self.fill.len(), T => {
                    block.samples_mut::<T>().fill(bytemuck::pod_read_unaligned(&self.fill))
                });
            }
        }
        let mut strip = Strip {
            window,
            channels: &self.channels,
            blocks: &mut blocks[..],
        };
        self.placements.read(&*self.bytes, &mut strip)?;
        Ok(blocks)
    }
}

pub struct PlacedSink<'a> {
    pub bytes: &'a dyn Medium,
    pub placements: Placements,
}

impl Sink for PlacedSink<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        let strip = Strip {
            window,
            channels: &blocks[0].shape.all_channels(),
            blocks: &blocks[..],
        };
        let mut buffer = Vec::new();
        for placement in self.placements.near(window) {
            placement.write(&strip, &mut buffer, self.bytes)?;
        }
        Ok(())
    }
}
