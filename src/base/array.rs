//! Reading and writing the samples of an array, a strip at a time.
//!
//! A *strip* is a row of tiles. It is passed as blocks that lie side by side, one for each tile,
//! so that no sample has to be copied again to form the tiles.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

use super::block::Block;
use super::error::{InFile, Result};
use super::positional::Named;
use super::sample::SampleType;
use super::shape::{Shape, Window};
use super::tile_row::TileRow;
use super::transfer::Strip;

/// The order in which the parts of an array may be read or written.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// One whole strip at a time, from top to bottom.
    Sequential,
    /// Any part, from many threads at once. Parts that keep to a grid of this width and height
    /// do no work twice.
    Parallel { grid: (usize, usize) },
}

impl Access {
    /// Parallel access that is cheapest in whole rows.
    pub const BY_ROWS: Self = Self::Parallel {
        grid: (usize::MAX, 1),
    };
}

/// An array whose samples can be read.
pub trait Source: Send + Sync {
    /// Returns the type of its samples, and its shape.
    fn layout(&self) -> (SampleType, Shape);

    fn access(&self) -> Access {
        Access::BY_ROWS
    }

    /// Gets ready to be read in strips of this height. It may use the threads of the rayon pool
    /// that it is called in.
    fn prepare(&self, _strip_height: usize) -> Result<()> {
        Ok(())
    }

    /// Allocates the block for a window, which [`Source::fill`] will complete.
    fn allocate(&self, window: Window) -> Block {
        let (sample_type, shape) = self.layout();
        Block::scratch(sample_type, window.with_channels(shape.channels))
    }

    /// Copies all channels of `part` into the blocks of the strip that contains it.
    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()>;

    /// Reads a window as blocks side by side, which are `width` wide but for the last.
    fn read(&self, window: Window, width: usize) -> Result<Vec<Block>> {
        let blocks = TileRow::new(window, width, |window| self.allocate(window));
        self.fill(window, &blocks).map(|()| blocks.into_blocks())
    }

    /// Reads a window as one block.
    fn read_whole(&self, window: Window) -> Result<Block> {
        Ok(self.read(window, window.width)?.remove(0))
    }
}

/// An array whose samples can be written.
pub trait Sink: Sync {
    fn access(&self) -> Access {
        Access::BY_ROWS
    }

    /// Writes the rows of the strip that are in `part`. With sequential access that is all of them.
    fn write(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()>;

    /// Writes blocks that lie side by side and fill the window, with all channels.
    fn write_whole(&self, window: Window, blocks: &[Block]) -> Result<()> {
        let channels = &blocks[0].shape.all_channels();
        self.write(window, &Strip::new(window, channels, blocks))
    }
}

/// A sink that discards its samples, for checks that only need the decoding done.
pub struct Discard;

impl Sink for Discard {
    fn write(&self, _: Window, _: &Strip<&[Block]>) -> Result<()> {
        Ok(())
    }
}

/// Returns a sink that passes each strip's window and blocks to `write`, from top to bottom.
pub fn sequential_sink(write: impl FnMut(Window, &[Block]) -> Result<()> + Send) -> impl Sink {
    struct Sequential<F>(Mutex<F>);

    impl<F: FnMut(Window, &[Block]) -> Result<()> + Send> Sink for Sequential<F> {
        fn access(&self) -> Access {
            Access::Sequential
        }

        fn write(&self, _: Window, strip: &Strip<&[Block]>) -> Result<()> {
            self.0.lock().unwrap_or_else(PoisonError::into_inner)(strip.window, strip.blocks)
        }
    }

    Sequential(Mutex::new(write))
}

/// Joins blocks that lie side by side into one.
pub fn joined(blocks: &[Block]) -> Cow<'_, Block> {
    if let [only] = blocks {
        return Cow::Borrowed(only);
    }
    let width = blocks.iter().map(|block| block.shape.width).sum();
    let shape = Shape {
        width,
        ..blocks[0].shape
    };
    let mut strip = Block::zeroed(blocks[0].sample_type, shape);
    strip.paste_row(shape.whole(), blocks);
    Cow::Owned(strip)
}

impl Source for Named<&dyn Source> {
    fn layout(&self) -> (SampleType, Shape) {
        self.inner.layout()
    }

    fn access(&self) -> Access {
        self.inner.access()
    }

    fn prepare(&self, strip_height: usize) -> Result<()> {
        self.inner.prepare(strip_height).in_file(&self.path)
    }

    fn allocate(&self, window: Window) -> Block {
        self.inner.allocate(window)
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        self.inner.fill(part, blocks).in_file(&self.path)
    }
}

impl Sink for Named<&dyn Sink> {
    fn access(&self) -> Access {
        self.inner.access()
    }

    fn write(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()> {
        self.inner.write(part, strip).in_output(&self.path)
    }
}
