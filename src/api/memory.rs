//! A caller's memory as a source or a sink.

use std::ops::Range;

use crate::base::block::{Block, try_zeroed};
use crate::base::error::Result;
use crate::base::raw::RawLayout;
use crate::base::sample::{Sample, SampleType};
use crate::base::shape::{Interleave, Shape, Window};
use crate::base::tile_row::TileRow;
use crate::pipeline::strips::{SharedSource, Sink, Source, read_strip};

/// A whole cube, in the host's byte order.
pub struct Cube<B> {
    pub layout: RawLayout,
    pub bytes: B,
}

impl Source for Cube<&[u8]> {
    fn sample_type(&self) -> SampleType {
        self.layout.sample_type
    }

    fn shape(&self) -> Shape {
        self.layout.shape
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        read_strip(&&*self, window, width)
    }

    fn shared(&self) -> Option<Box<dyn SharedSource + '_>> {
        Some(Box::new(self))
    }
}

impl SharedSource for &Cube<&[u8]> {
    fn blank(&self, window: Window) -> Block {
        Block::scratch(
            self.layout.sample_type,
            window.with_channels(self.layout.shape.channels),
        )
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        if let Some(part) = self.layout.placement().within(part) {
            part.scatter_among(
                &self.bytes[part.address as usize..],
                &self.layout.shape.all_channels(),
                blocks,
            );
        }
        Ok(())
    }
}

impl Sink for Cube<&mut [u8]> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.layout.write_memory(self.bytes, window, &blocks);
        Ok(())
    }
}

/// A cube that a function gives some rows at a time.
pub struct Rows<T, F> {
    layout: RawLayout,
    fill: F,
    /// The latest rows, which serve every strip across them.
    rows: Range<usize>,
    samples: Vec<T>,
}

impl<T: Sample, F> Rows<T, F> {
    pub fn new(shape: Shape, interleave: Interleave, fill: F) -> Self {
        Self {
            layout: RawLayout::plain(T::TYPE, shape, interleave),
            fill,
            rows: 0..0,
            samples: Vec::new(),
        }
    }
}

impl<T: Sample, F: FnMut(Range<usize>, &mut [T]) -> Result<()> + Send> Source for Rows<T, F> {
    fn sample_type(&self) -> SampleType {
        T::TYPE
    }

    fn shape(&self) -> Shape {
        self.layout.shape
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let shape = Shape {
            height: window.height,
            ..self.layout.shape
        };
        if self.rows != window.rows() {
            if self.samples.len() < shape.samples() {
                self.samples = try_zeroed(shape.samples())?;
            }
            (self.fill)(window.rows(), &mut self.samples[..shape.samples()])?;
            self.rows = window.rows();
        }
        let layout = RawLayout {
            shape,
            ..self.layout
        };
        let bytes = bytemuck::cast_slice(&self.samples);
        Ok(layout.read_memory(
            bytes,
            Window { y: 0, ..window },
            &shape.all_channels(),
            width,
        ))
    }
}
