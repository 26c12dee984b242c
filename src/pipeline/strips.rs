//! What the pipeline reads from and writes to.

use std::path::Path;

use crate::base::block::Block;
use crate::base::error::{InFile, Result};
use crate::base::sample::SampleType;
use crate::base::shape::{Shape, Window};
use crate::base::tile_row::TileRow;
use crate::base::transfer::Strip;
use crate::compute::executor::Executor;

/// An array that can be read in strips.
pub trait Source: Send {
    fn sample_type(&self) -> SampleType;
    fn shape(&self) -> Shape;
    /// All channels of a window, as blocks side by side that are `width` wide but for the last.
    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>>;

    /// Gets ready to be read in tiles of this size, with the help of all threads.
    fn prepare(&mut self, _: &Executor, _tile: Shape) -> Result<()> {
        Ok(())
    }

    /// The same array, if any thread may read any part of it.
    fn shared(&self) -> Option<Box<dyn SharedSource + '_>> {
        None
    }

    fn read_whole(&mut self, window: Window) -> Result<Block> {
        Ok(self.read(window, window.width)?.remove(0))
    }
}

pub trait SharedSource: Sync {
    /// Reads that keep to a grid of this width and height do no work twice.
    fn grain(&self) -> (usize, usize) {
        (usize::MAX, 1)
    }

    /// A block for [`SharedSource::fill`] to complete.
    fn blank(&self, window: Window) -> Block;

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()>;
}

/// Takes strips from any thread, in any order.
pub trait SharedSink: Sync {
    /// Writes some of a strip's rows.
    fn write_part(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()>;
}

/// An array that is written in strips, from top to bottom.
pub trait Sink: Send {
    /// The blocks lie side by side and fill the window, with all channels.
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()>;

    /// The same array, if the order does not matter to it.
    fn shared(&self) -> Option<Box<dyn SharedSink + '_>> {
        None
    }
}

/// Joins the blocks that [`Sink::write`] is given.
pub fn joined(mut blocks: Vec<Block>) -> Block {
    if blocks.len() == 1 {
        return blocks.remove(0);
    }
    let width = blocks.iter().map(|block| block.shape.width).sum();
    let mut strip = Block::zeroed(
        blocks[0].sample_type,
        Shape {
            width,
            ..blocks[0].shape
        },
    );
    let corner = strip.shape.whole();
    paste_blocks(&mut strip, corner, &blocks);
    strip
}

fn paste_blocks(into: &mut Block, mut window: Window, blocks: &[Block]) {
    for block in blocks {
        window.width = block.shape.width;
        (0..block.shape.channels)
            .for_each(|channel| into.paste(channel, window, (block, channel), (0, 0), 1));
        window.x += window.width;
    }
}

impl Source for Block {
    fn sample_type(&self) -> SampleType {
        self.sample_type
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        Ok(window
            .pieces(width, window.height)
            .map(|piece| self.crop(piece, 0..self.shape.channels))
            .collect())
    }
}

impl Sink for Block {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        paste_blocks(self, window, &blocks);
        Ok(())
    }
}

/// Discards what it is given, for checks that only need the decoding done.
pub struct Nowhere;

impl SharedSink for Nowhere {
    fn write_part(&self, _: Window, _: &Strip<&[Block]>) -> Result<()> {
        Ok(())
    }
}

impl Sink for Nowhere {
    fn shared(&self) -> Option<Box<dyn SharedSink + '_>> {
        Some(Box::new(Nowhere))
    }

    fn write(&mut self, _: Window, _: Vec<Block>) -> Result<()> {
        Ok(())
    }
}

/// A source or a sink whose errors name its file.
pub struct Named<'a, T: ?Sized> {
    pub inner: &'a mut T,
    pub path: &'a Path,
}

impl<T: Source + ?Sized> Source for Named<'_, T> {
    fn sample_type(&self) -> SampleType {
        self.inner.sample_type()
    }

    fn shape(&self) -> Shape {
        self.inner.shape()
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        self.inner.read(window, width).in_file(self.path)
    }

    fn prepare(&mut self, executor: &Executor, tile: Shape) -> Result<()> {
        self.inner.prepare(executor, tile).in_file(self.path)
    }

    fn shared(&self) -> Option<Box<dyn SharedSource + '_>> {
        Some(Box::new(NamedShared(self.inner.shared()?, self.path)))
    }
}

impl<T: Sink + ?Sized> Sink for Named<'_, T> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.inner.write(window, blocks).in_output(self.path)
    }

    fn shared(&self) -> Option<Box<dyn SharedSink + '_>> {
        Some(Box::new(NamedShared(self.inner.shared()?, self.path)))
    }
}

struct NamedShared<'a, T: ?Sized>(Box<T>, &'a Path);

impl SharedSource for NamedShared<'_, dyn SharedSource + '_> {
    fn grain(&self) -> (usize, usize) {
        self.0.grain()
    }

    fn blank(&self, window: Window) -> Block {
        self.0.blank(window)
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        self.0.fill(part, blocks).in_file(self.1)
    }
}

impl SharedSink for NamedShared<'_, dyn SharedSink + '_> {
    fn write_part(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()> {
        self.0.write_part(part, strip).in_output(self.1)
    }
}

/// [`Sink::write`], for a sink that is shared.
pub fn write_whole(sink: &dyn SharedSink, window: Window, blocks: &[Block]) -> Result<()> {
    let channels = &blocks[0].shape.all_channels();
    sink.write_part(
        window,
        &Strip {
            window,
            channels,
            blocks,
        },
    )
}

/// [`Source::read`], for a source that is shared.
pub fn read_strip(source: &dyn SharedSource, window: Window, width: usize) -> Result<Vec<Block>> {
    let blocks = TileRow::new(window, width, |window| source.blank(window));
    source.fill(window, &blocks).map(|()| blocks.into_blocks())
}

/// Cuts a strip as [`Source::read`] returns it.
pub fn side_by_side(strip: Block, width: usize) -> Vec<Block> {
    if strip.shape.width <= width {
        return vec![strip];
    }
    let pieces = strip.shape.whole().pieces(width, strip.shape.height);
    pieces
        .map(|piece| strip.crop(piece, 0..strip.shape.channels))
        .collect()
}
