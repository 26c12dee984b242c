//! Reads a file whose samples come in chunks that must be decompressed whole, without
//! decompressing any of them over and over.

use std::path::PathBuf;
use std::sync::{OnceLock, RwLock};

use parking_lot::Mutex;
use rayon::prelude::*;

use crate::base::{
    Access, Block, CHANNEL, Interleave, PlacedSource, RawLayout, Result, SampleType, Shape, Source,
    Strip, TileRow, Window,
};
use crate::disk::Workspace;

/// The most that one read takes while spooling, unless a single chunk is larger.
const SPOOL_STEP: usize = 24 << 20;

/// A function that opens another handle on the same file.
pub type Reopen = Box<dyn Fn() -> Result<Box<dyn RasterReader>> + Send + Sync>;

/// A handle through which a format's library reads a cube. Only one thread may use it at a time.
pub trait RasterReader: Send {
    fn layout(&self) -> (SampleType, Shape);
    /// Returns the size of the pieces that the library has to decompress whole.
    fn chunk(&self) -> Shape;
    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block>;

    /// Returns a way to open a handle for another thread, unless that would gain nothing.
    fn reopener(&self) -> Option<Reopen> {
        None
    }
}

/// A [`Source`] that reads through a library, with a handle for each thread where it can.
pub struct ChunkedSource {
    /// The handles that no thread is using.
    idle: Mutex<Vec<Box<dyn RasterReader>>>,
    reopen: Option<Reopen>,
    sample_type: SampleType,
    /// The array's shape, counting only the chosen channels.
    shape: Shape,
    pub chunk: Shape,
    channels: Vec<usize>,
    /// Where a spool file may go.
    scratch: PathBuf,
    /// An uncompressed copy of the samples, which is read in place of the file if there is one.
    spool: OnceLock<PlacedSource>,
}

impl ChunkedSource {
    pub fn new(file: impl RasterReader + 'static, channels: Vec<usize>, scratch: PathBuf) -> Self {
        let (sample_type, whole) = file.layout();
        Self {
            reopen: file.reopener(),
            sample_type,
            shape: Shape {
                channels: channels.len(),
                ..whole
            },
            chunk: file.chunk(),
            idle: Mutex::new(vec![Box::new(file)]),
            channels,
            scratch,
            spool: OnceLock::new(),
        }
    }

    /// Uses a handle that no other thread has.
    pub fn read_box(&self, window: Window, channels: &[usize]) -> Result<Block> {
        let mut idle = self.idle.lock();
        let Some(reopen) = &self.reopen else {
            return idle[0].read_box(window, channels);
        };
        let spare = idle.pop();
        drop(idle);
        let mut file = spare.map_or_else(reopen, Ok)?;
        let block = file.read_box(window, channels);
        self.idle.lock().push(file);
        block
    }

    /// Copies the file, in its own chunk order, into a nameless uncompressed one.
    fn copy_to_spool(&self) -> Result<PlacedSource> {
        let layout = RawLayout::plain(self.sample_type, self.shape, Interleave::Bsq);
        let chunk = self.chunk;
        let spool = Workspace::new(&self.scratch, 0).blank(layout.end())?;
        let affordable = (SPOOL_STEP / layout.sample_type.size() / chunk.samples()).max(1);
        let across = affordable.min(layout.shape.width.div_ceil(chunk.width));
        let depth = chunk.channels * (affordable / across);
        let places = Vec::from_iter(0..self.channels.len());
        let runs = places.chunk_by(|&a, &b| self.channels[a] / depth == self.channels[b] / depth);
        let runs = Vec::from_iter(runs);
        let windows = layout
            .shape
            .whole()
            .pieces(across * chunk.width, chunk.height);
        let steps =
            Vec::from_iter(windows.flat_map(|window| runs.iter().map(move |&run| (window, run))));
        let write_lock = RwLock::new(());
        let copy = |(window, run): (Window, &[usize])| {
            let blocks = &[self.read_box(window, &self.channels[run[0]..][..run.len()])?][..];
            let part = layout
                .placement()
                .clipped(CHANNEL, run[0]..run[0] + run.len());
            part.map_or(Ok(()), |part| {
                part.write(
                    &Strip::new(window, run, blocks),
                    &mut Vec::new(),
                    &*spool,
                    &write_lock,
                )
            })
        };
        match self.access() {
            Access::Sequential => steps.into_iter().try_for_each(copy)?,
            Access::Parallel { .. } => steps.into_par_iter().try_for_each(copy)?,
        }
        let placements = vec![layout.placement()];
        Ok(PlacedSource::of(
            spool,
            self.sample_type,
            self.shape,
            placements,
        ))
    }
}

impl Source for ChunkedSource {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.shape)
    }

    fn access(&self) -> Access {
        let grid = (self.chunk.width, self.chunk.height);
        match (self.spool.get(), &self.reopen) {
            (Some(spool), _) => spool.access(),
            (None, Some(_)) => Access::Parallel { grid },
            (None, None) => Access::Sequential,
        }
    }

    /// A chunk much taller than a strip would be decompressed once for each strip that crosses it,
    /// so such a file is decompressed once beforehand.
    fn prepare(&self, strip_height: usize) -> Result<()> {
        let is_tall = self.chunk.height.min(self.shape.height) > 2 * strip_height;
        if is_tall && self.spool.get().is_none() {
            self.spool.set(self.copy_to_spool()?).ok();
        }
        Ok(())
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        if let Some(spool) = self.spool.get() {
            return spool.fill(part, blocks);
        }
        // A few chunks at a time, so that a strip is never in memory twice.
        let width = 128usize.next_multiple_of(self.chunk.width);
        for piece in part.cut_by(width, part.rows().end) {
            blocks.paste(piece, &self.read_box(piece, &self.channels)?);
        }
        Ok(())
    }
}
