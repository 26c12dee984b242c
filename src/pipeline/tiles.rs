//! Hands each tile of a source to a task.
//!
//! A tile's rows are too short to be worth a read each, so a strip of tiles is read at once. The
//! tasks of a strip share that reading among them, and several strips may be in hand. Only a source
//! that cannot be shared is read by one thread.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

use super::context::Context;
use super::ordered::{self, Chore};
use super::strips::{SharedSource, Source};
use crate::base::block::Block;
use crate::base::error::{Error, Result};
use crate::base::shape::Window;
use crate::base::tile_row::TileRow;
use crate::compute::counters::Stage;
use crate::compute::shift::Demand;
use crate::format::header::ArrayHeader;

/// In bytes. A smaller part of a strip is not worth a thread.
const SMALLEST_PART: usize = 1 << 20;

/// Cuts a strip into about `count` parts along a grid of this grain, by rows if it can.
pub fn parts_of(
    strip: Window,
    bytes_in_a_pixel: usize,
    grain: (usize, usize),
    count: usize,
) -> Vec<Window> {
    let count = count
        .min(strip.width * strip.height * bytes_in_a_pixel / SMALLEST_PART)
        .max(1);
    let height = strip.height.div_ceil(count).next_multiple_of(grain.1);
    let across = count.div_ceil(strip.height.div_ceil(height));
    let width = strip
        .width
        .div_ceil(across)
        .checked_next_multiple_of(grain.0);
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

#[derive(Default)]
struct StripProgress {
    unread: Vec<Window>,
    in_work: usize,
    has_failed: bool,
}

struct SharedStrip {
    window: Window,
    tile_width: usize,
    blocks: OnceLock<TileRow>,
    progress: Mutex<StripProgress>,
    changed: Condvar,
}

/// Ends a part's reading, even after a panic.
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
    fn take(&self, source: &dyn SharedSource, index: usize) -> Result<Block> {
        let blocks = self.blocks.get_or_init(|| {
            TileRow::new(self.window, self.tile_width, |window| source.blank(window))
        });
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
        blocks
            .take(index)
            .ok_or_else(|| Error::Internal("read a tile twice".into()))
    }
}

enum Tile {
    Read(Block),
    InStrip(Arc<SharedStrip>, usize),
}

pub struct Tiles<'a> {
    context: Context<'a>,
    pub source: &'a mut dyn Source,
    header: &'a ArrayHeader,
    /// The first strip, if it has been read ahead.
    first: Vec<Block>,
}

impl<'a> Tiles<'a> {
    pub fn new(
        context: Context<'a>,
        source: &'a mut dyn Source,
        header: &'a ArrayHeader,
    ) -> Result<Self> {
        source.prepare(context.executor, header.tile)?;
        Ok(Self {
            context,
            source,
            header,
            first: Vec::new(),
        })
    }

    fn strips(&self) -> impl Iterator<Item = Window> + use<> {
        let width = self.context.budget(self.header).strip_width;
        self.header
            .shape
            .whole()
            .pieces(width, self.header.tile.height)
    }

    /// The top tile that has this column, unless it is beyond the first strip. It is not read
    /// again.
    pub fn top_tile(&mut self, column: usize) -> Result<Option<&Block>> {
        let index = column / self.header.tile.width;
        let Some(strip) = self.strips().next().filter(|strip| column < strip.width) else {
            return Ok(None);
        };
        let executor = self.context.executor;
        let Some(shared) = self.source.shared() else {
            self.first = executor.timed(Stage::Read, || {
                self.source.read(strip, self.header.tile.width)
            })?;
            return Ok(self.first.get(index));
        };
        let blocks = TileRow::new(strip, self.header.tile.width, |window| shared.blank(window));
        let fill = |part: Window| executor.timed(Stage::Read, || shared.fill(part, &blocks));
        executor
            .map(parts(self.context, self.header, strip, &*shared), fill)
            .into_iter()
            .collect::<Result<()>>()?;
        self.first = blocks.into_blocks();
        Ok(self.first.get(index))
    }

    /// The results are consumed in the tiles' order.
    pub fn for_each<O: Send, F: Future<Output = Result<O>> + Send>(
        self,
        demand: impl Fn() -> Demand + Send,
        work: impl Fn(Window, Block) -> F + Sync,
        consume: impl FnMut(O) -> Result<Option<Chore>> + Send,
    ) -> Result<()> {
        let mut strips = self.strips();
        let Self {
            context,
            source,
            header,
            mut first,
        } = self;
        let executor = context.executor;
        let budget = context.budget(header);
        let in_flight = move || budget.in_flight_beside(demand());
        let windows = |strip: Window| strip.pieces(header.tile.width, strip.height);
        let mut next_strip = |read: &mut dyn FnMut(Window) -> Result<Vec<Tile>>| {
            let Some(strip) = strips.next() else {
                return Ok(Vec::new());
            };
            let tiles = if first.is_empty() {
                read(strip)?
            } else {
                first.drain(..).map(Tile::Read).collect()
            };
            Ok(Vec::from_iter(windows(strip).zip(tiles)))
        };
        let work = &work;
        if let Some(shared) = source.shared() {
            let mut plan = |strip: Window| {
                let mut unread = parts(context, header, strip, &*shared);
                unread.reverse();
                let strip = Arc::new(SharedStrip {
                    window: strip,
                    tile_width: header.tile.width,
                    blocks: OnceLock::new(),
                    progress: Mutex::new(StripProgress {
                        unread,
                        ..StripProgress::default()
                    }),
                    changed: Condvar::new(),
                });
                Ok((0..windows(strip.window).count())
                    .map(|index| Tile::InStrip(strip.clone(), index))
                    .collect())
            };
            let start = |(window, tile)| start_tile(context, Some(&*shared), window, tile, work);
            return ordered::run_tasks(
                executor,
                in_flight,
                || next_strip(&mut plan),
                start,
                consume,
            );
        }
        let mut read = |strip: Window| {
            let blocks = executor.timed(Stage::Read, || source.read(strip, header.tile.width))?;
            Ok(blocks.into_iter().map(Tile::Read).collect())
        };
        let start = |(window, tile)| start_tile(context, None, window, tile, work);
        ordered::run_tasks(
            executor,
            in_flight,
            || next_strip(&mut read),
            start,
            consume,
        )
    }
}

fn parts(
    context: Context,
    header: &ArrayHeader,
    strip: Window,
    source: &dyn SharedSource,
) -> Vec<Window> {
    let bytes_in_a_pixel = header.shape.channels * header.sample_type.size();
    // More parts than threads, since the others join in at different times.
    parts_of(
        strip,
        bytes_in_a_pixel,
        source.grain(),
        4 * context.executor.threads(),
    )
}

async fn start_tile<O, F: Future<Output = Result<O>>>(
    context: Context<'_>,
    source: Option<&dyn SharedSource>,
    window: Window,
    tile: Tile,
    work: &impl Fn(Window, Block) -> F,
) -> Result<O> {
    let block = match (tile, source) {
        (Tile::Read(block), _) => block,
        (Tile::InStrip(strip, index), Some(source)) => context
            .executor
            .timed(Stage::Read, || strip.take(source, index))?,
        (Tile::InStrip(..), None) => return Err(Error::Internal("lost a tile's source".into())),
    };
    work(window, block).await
}
