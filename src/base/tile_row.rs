//! The blocks of a strip, while several threads fill them.

use std::sync::{Mutex, PoisonError};

use super::block::Block;
use super::shape::Window;

/// The blocks of one strip. Each has a lock of its own, so that several threads can fill them.
pub struct TileRow(Vec<(Window, Mutex<Option<Block>>)>);

impl TileRow {
    /// Blocks `width` wide but for the last, which start as `blank` makes them.
    pub fn new(strip: Window, width: usize, blank: impl Fn(Window) -> Block) -> Self {
        let windows = strip.pieces(width, strip.height);
        Self(
            windows
                .map(|window| (window, Mutex::new(Some(blank(window)))))
                .collect(),
        )
    }

    /// Visits each block that reaches into these columns, with its window.
    pub fn for_each(
        &self,
        columns: std::ops::Range<usize>,
        mut visit: impl FnMut(Window, &mut Block),
    ) {
        for (window, block) in &self.0 {
            if window.x < columns.end
                && columns.start < window.columns().end
                && let Some(block) = &mut *block.lock().unwrap_or_else(PoisonError::into_inner)
            {
                visit(*window, block);
            }
        }
    }

    /// Copies in a block that is at `window`.
    pub fn paste(&self, window: Window, from: &Block) {
        self.for_each(window.columns(), |own, block| {
            let shared = own.overlap(window);
            let corner = shared.within(window);
            for channel in 0..from.shape.channels {
                block.paste(
                    channel,
                    shared.within(own),
                    (from, channel),
                    (corner.x, corner.y),
                    1,
                );
            }
        });
    }

    /// Removes a block. Returns `None` if it has been taken before.
    pub fn take(&self, index: usize) -> Option<Block> {
        self.0[index]
            .1
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
    }

    /// Returns a block that has not been taken yet.
    pub fn get(&mut self, index: usize) -> Option<&Block> {
        self.0.get_mut(index)?.1.get_mut().ok()?.as_ref()
    }

    pub fn into_blocks(self) -> Vec<Block> {
        (0..self.0.len())
            .filter_map(|index| self.take(index))
            .collect()
    }
}
