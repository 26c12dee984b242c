//! Whole arrays through the tile codec, in bounded memory: sources to archives, archives to sinks.

pub mod decode;
pub mod encode;
mod noise;
mod ordered;
mod survey;
mod target;

use crate::archive::header::ArrayHeader;
use crate::block::{Block, Shape, Window};
use crate::engine::Engine;
use crate::error::Result;
use crate::sample::SampleType;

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
    let mut strip = Block::zeroed(blocks[0].sample_type, Shape { width, ..blocks[0].shape });
    let corner = strip.shape.whole();
    paste_blocks(&mut strip, corner, &blocks);
    strip
}

fn paste_blocks(into: &mut Block, mut window: Window, blocks: &[Block]) {
    for block in blocks {
        window.width = block.shape.width;
        (0..block.shape.channels).for_each(|channel| into.paste(channel, window, (block, channel), (0, 0), 1));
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
        Ok(window.pieces(width, window.height).map(|piece| self.crop(piece, 0..self.shape.channels)).collect())
    }
}

impl Sink for Block {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        paste_blocks(self, window, &blocks);
        Ok(())
    }
}

/// How far a job has come, in samples. Its answer stops the job if it is an error.
#[derive(Clone, Copy, Debug)]
pub enum Progress {
    /// Another pass turned out to be needed.
    MoreWork(u64),
    Done(u64),
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub engine: &'a Engine,
    /// The bytes that strips and tiles in flight may take. One tile is always allowed.
    pub memory: usize,
    pub progress: &'a (dyn Fn(Progress) -> Result<()> + Sync),
}

/// What each thread may take unless the user says otherwise.
const MEMORY_PER_THREAD: usize = 128 << 20;

pub fn default_memory(engine: &Engine) -> usize {
    MEMORY_PER_THREAD * engine.pool().current_num_threads().max(2)
}

impl<'a> Context<'a> {
    /// With the default budget and no one watching.
    pub fn new(engine: &'a Engine) -> Self {
        Self { engine, memory: default_memory(engine), progress: &|_| Ok(()) }
    }

    /// Divides the budget: a quarter for the strip, and the rest for the tiles being worked on.
    fn budget(&self, header: &ArrayHeader) -> Budget {
        let (samples, size) = (header.tile.pixels() * header.shape.channels, header.sample_type.size());
        let working = samples * (2 * size + if header.dct.is_some() { 16 } else { 6 }) + 40 * header.tile.pixels();
        let (threads, affordable) = (self.engine.pool().current_num_threads(), (self.memory / 4 * 3 / working).max(1));
        Budget {
            strip_width: header.tile.width * (self.memory / 4 / (samples * size)).max(1),
            // Tiles beyond the threads only wait, at a fraction of the working set.
            in_flight: if affordable >= threads {
                (threads + 3 * (affordable - threads) + 1).min(2 * threads + 1)
            } else {
                affordable
            },
        }
    }
}

#[derive(Clone, Copy)]
struct Budget {
    strip_width: usize,
    in_flight: usize,
}
