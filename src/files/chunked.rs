//! Reads a file whose samples come in chunks that must be decompressed whole, without
//! decompressing any of them over and over.

use std::path::PathBuf;

use crate::api::plumbing::{
    Block, CHANNEL, PlacedSource, RawLayout, Source, Strip, Window, Workspace, side_by_side,
};
use crate::api::{Interleave, Result, SampleType, Shape};

/// The most that one read takes while spooling, unless a single chunk is larger.
const SPOOL_STEP: usize = 24 << 20;

pub trait Chunks: Send {
    fn layout(&self) -> (SampleType, Shape);
    fn chunk(&self) -> Shape;
    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block>;
}

pub struct Chunked<C> {
    file: C,
    channels: Vec<usize>,
    /// Where a spool file may go.
    scratch: PathBuf,
    spool: Option<PlacedSource>,
}

impl<C: Chunks> Chunked<C> {
    pub fn new(file: C, channels: Vec<usize>, scratch: PathBuf) -> Self {
        Self {
            file,
            channels,
            scratch,
            spool: None,
        }
    }

    /// Copies the file, in its own chunk order, into a nameless uncompressed one.
    fn spool(&mut self) -> Result<PlacedSource> {
        let layout = RawLayout::plain(self.sample_type(), self.shape(), Interleave::Bsq);
        let chunk = self.file.chunk();
        let spool = Workspace {
            folder: self.scratch.as_path().into(),
            in_memory: 0,
        }
        .blank(layout.end())?;
        let affordable = (SPOOL_STEP / layout.sample_type.size() / chunk.samples()).max(1);
        let across = affordable.min(layout.shape.width.div_ceil(chunk.width));
        let depth = chunk.channels * (affordable / across);
        let places = Vec::from_iter(0..self.channels.len());
        for window in layout
            .shape
            .whole()
            .pieces(across * chunk.width, chunk.height)
        {
            for run in
                places.chunk_by(|&a, &b| self.channels[a] / depth == self.channels[b] / depth)
            {
                let block = self
                    .file
                    .read_box(window, &self.channels[run[0]..][..run.len()])?;
                let strip = Strip {
                    window,
                    channels: run,
                    blocks: &[block][..],
                };
                if let Some(part) = layout
                    .placement()
                    .clipped(CHANNEL, run[0]..run[0] + run.len())
                {
                    part.write(&strip, &mut Vec::new(), &*spool)?;
                }
            }
        }
        Ok(PlacedSource::of(
            spool,
            layout.sample_type,
            layout.shape,
            vec![layout.placement()],
        ))
    }
}

impl<C: Chunks> Source for Chunked<C> {
    fn sample_type(&self) -> SampleType {
        self.file.layout().0
    }

    fn shape(&self) -> Shape {
        Shape {
            channels: self.channels.len(),
            ..self.file.layout().1
        }
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let chunk = self.file.chunk();
        let shape = self.shape();
        // A chunk much taller than a strip would be decompressed once for each strip that crosses
        // it.
        if self.spool.is_none()
            && window.y == 0
            && chunk.height.min(shape.height) > 2 * window.height
        {
            self.spool = Some(self.spool()?);
        }
        if let Some(spool) = &mut self.spool {
            return spool.read(window, width);
        }
        let step = if width.is_multiple_of(chunk.width) {
            width
        } else {
            (4 * chunk.width).next_multiple_of(width)
        };
        let mut blocks = Vec::new();
        for piece in window.pieces(step, window.height) {
            blocks.extend(side_by_side(
                self.file.read_box(piece, &self.channels)?,
                width,
            ));
        }
        Ok(blocks)
    }
}
