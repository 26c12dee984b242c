//! Hands each tile of a source to a task.
//!
//! A tile's rows are too short to be worth a read each, so a strip of tiles is read at once. The
//! tasks of a strip share that reading among them, and several strips may be in hand. Only a
//! sequential source is read by one thread.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

use super::context::Context;
use super::ordered::{self, DeferredWrite};
use crate::archive::header::ArrayHeader;
use crate::base::{Access, Block, Error, Result, Source, TileRow, Window};
use crate::compute::counters::Stage;
use crate::offload::dispatcher::GpuDemand;

/// The fewest bytes of a strip that are worth a thread.
const MIN_PART_LEN: usize = 1 << 20;

/// Cuts a strip into about `count` parts that threads can read or write side by side. The parts keep
/// to the grid of `access`, and are runs of rows where that allows.
pub fn parts_of(
    strip: Window,
    bytes_in_a_pixel: usize,
    access: Access,
    count: usize,
) -> Vec<Window> {
    let Access::Parallel { grid } = access else {
        return vec![strip];
    };
    let count = count
        .min(strip.width * strip.height * bytes_in_a_pixel / MIN_PART_LEN)
        .max(1);
    let height = strip.height.div_ceil(count).next_multiple_of(grid.1);
    let across = count.div_ceil(strip.height.div_ceil(height));
    let width = strip
        .width
        .div_ceil(across)
        .checked_next_multiple_of(grid.0);
    let width = width
        .filter(|&width| width < strip.width)
        .unwrap_or(strip.columns().end);
    strip
        .cut_by(
            width,
            if height < strip.height {
                height
            } else {
                strip.rows().end
            },
        )
        .collect()
}

/// How far the reading of a strip has come.
#[derive(Default)]
struct StripProgress {
    unread: Vec<Window>,
    in_work: usize,
    has_failed: bool,
}

/// A strip that the tasks of its tiles read together, each taking the next unread part.
struct SharedStrip {
    window: Window,
    tile_width: usize,
    blocks: OnceLock<TileRow>,
    progress: Mutex<StripProgress>,
    changed: Condvar,
}

/// Marks a part as done when it is dropped, which also happens after a panic.
struct Reading<'a> {
    strip: &'a SharedStrip,
    has_succeeded: bool,
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        let mut progress = self.strip.progress();
        progress.in_work -= 1;
        progress.has_failed |= !self.has_succeeded;
        self.strip.changed.notify_all();
    }
}

impl SharedStrip {
    fn progress(&self) -> MutexGuard<'_, StripProgress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self) -> Option<(Window, Reading<'_>)> {
        let mut progress = self.progress();
        let part = progress.unread.pop()?;
        progress.in_work += 1;
        Some((
            part,
            Reading {
                strip: self,
                has_succeeded: false,
            },
        ))
    }

    /// Reads parts until none is left, and waits for those that other threads have in hand.
    fn read(&self, source: &dyn Source) -> Result<&TileRow> {
        let allocate = |window: Window| source.allocate(window);
        let blocks = self
            .blocks
            .get_or_init(|| TileRow::new(self.window, self.tile_width, allocate));
        while let Some((part, mut reading)) = self.claim() {
            source.fill(part, blocks)?;
            reading.has_succeeded = true;
        }
        let waited = self
            .changed
            .wait_while(self.progress(), |progress| progress.in_work > 0);
        if waited.unwrap_or_else(PoisonError::into_inner).has_failed {
            // The error went to another tile, and this one's may be the first that is reported.
            source.fill(self.window, blocks)?;
        }
        Ok(blocks)
    }
}

/// One pass over a source's tiles, in their order.
pub struct Tiles<'a> {
    context: Context<'a>,
    pub source: &'a dyn Source,
    header: &'a ArrayHeader,
    /// The first strip, if it has been read ahead.
    first: Option<SharedStrip>,
}

impl<'a> Tiles<'a> {
    pub fn new(
        context: Context<'a>,
        source: &'a dyn Source,
        header: &'a ArrayHeader,
    ) -> Result<Self> {
        context.prepare(source, header.tile.height)?;
        Ok(Self {
            context,
            source,
            header,
            first: None,
        })
    }

    fn strips(&self) -> impl Iterator<Item = Window> + use<> {
        let width = self.context.budget(self.header).strip_width;
        self.header
            .shape
            .whole()
            .pieces(width, self.header.tile.height)
    }

    /// Divides the reading of a strip into parts, and reads none of them yet.
    fn plan(&self, window: Window) -> SharedStrip {
        let bytes_in_a_pixel = self.header.shape.channels * self.header.sample_type.size();
        // There are more parts than threads, since the threads join in at different times.
        let count = 4 * self.context.executor.threads();
        let mut unread = parts_of(window, bytes_in_a_pixel, self.source.access(), count);
        unread.reverse();
        SharedStrip {
            window,
            tile_width: self.header.tile.width,
            blocks: OnceLock::new(),
            progress: Mutex::new(StripProgress {
                unread,
                ..StripProgress::default()
            }),
            changed: Condvar::new(),
        }
    }

    /// Reads the first strip ahead, and returns its tile that has this column. Returns `None` if the
    /// column is beyond that strip.
    pub fn top_tile(&mut self, column: usize) -> Result<Option<&Block>> {
        let Some(window) = self.strips().next().filter(|strip| column < strip.width) else {
            return Ok(None);
        };
        let executor = self.context.executor;
        let strip = self.plan(window);
        let helpers = vec![(); strip.progress().unread.len().min(executor.threads())];
        let read = |()| executor.timed(Stage::Read, || strip.read(self.source).map(drop));
        executor
            .map(helpers, read)
            .into_iter()
            .collect::<Result<()>>()?;
        let blocks = self.first.insert(strip).blocks.get_mut();
        Ok(blocks.and_then(|blocks| blocks.get(column / self.header.tile.width)))
    }

    /// Runs `work` on every tile, and passes the results to `consume` in the tiles' order.
    pub fn for_each<O: Send, F: Future<Output = Result<O>> + Send>(
        mut self,
        demand: impl Fn() -> GpuDemand + Send,
        work: impl Fn(Window, Block) -> F + Sync,
        consume: impl FnMut(O) -> Result<Option<DeferredWrite>> + Send,
    ) -> Result<()> {
        let mut strips = self.strips();
        let (executor, source) = (self.context.executor, self.source);
        let budget = self.context.budget(self.header);
        let produce = || {
            let Some(window) = strips.next() else {
                return Ok(Vec::new());
            };
            let strip = Arc::new(self.first.take().unwrap_or_else(|| self.plan(window)));
            // Strips are produced in order, so this is where a sequential source is read.
            if source.access() == Access::Sequential {
                executor.timed(Stage::Read, || strip.read(source))?;
            }
            let tiles = window.pieces(strip.tile_width, window.height).enumerate();
            Ok(Vec::from_iter(tiles.map(|tile| (strip.clone(), tile))))
        };
        let start = async |(strip, (index, window)): (Arc<SharedStrip>, (usize, Window))| {
            let block = executor
                .timed(Stage::Read, || strip.read(source))?
                .take(index);
            let block = block.ok_or_else(|| Error::Internal("read a tile twice".into()))?;
            work(window, block).await
        };
        let in_flight = move || budget.in_flight_beside(demand());
        ordered::run_tasks(executor, in_flight, produce, start, consume)
    }
}
