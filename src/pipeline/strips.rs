//! What the pipeline reads from and writes to.

use std::path::Path;

use crate::base::block::Block;
use crate::base::error::{InFile, Result};
use crate::base::sample::SampleType;
use crate::base::shape::{Shape, Window};

/// An array that can be read in strips.
pub trait Source: Send {
    fn sample_type(&self) -> SampleType;
    fn shape(&self) -> Shape;
    /// All channels of a window, as blocks side by side that are `width` wide but for the last.
    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>>;

    fn read_whole(&mut self, window: Window) -> Result<Block> {
        Ok(self.read(window, window.width)?.remove(0))
    }
}

/// An array that is written in strips, from top to bottom.
pub trait Sink: Send {
    /// The blocks lie side by side and fill the window, with all channels.
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()>;
}

/// Cuts a strip as [`Source::read`] returns it.
pub fn side_by_side(strip: Block, width: usize) -> Vec<Block> {
    if strip.shape.width <= width {
        return vec![strip];
    }
    strip
        .shape
        .whole()
        .pieces(width, strip.shape.height)
        .map(|piece| strip.crop(piece, 0..strip.shape.channels))
        .collect()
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

impl Sink for Nowhere {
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
}

impl<T: Sink + ?Sized> Sink for Named<'_, T> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.inner.write(window, blocks).in_output(self.path)
    }
}
