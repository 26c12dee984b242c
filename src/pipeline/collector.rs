//! Collects a strip's decoded blocks, since a tile's rows are too short to be worth a write each.

use std::sync::{Mutex, PoisonError};

use super::tiles::parts_of;
use crate::base::{Block, Result, Sink, Strip, Window};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;

/// The decoded blocks of one strip, which wait until all of them are there.
pub struct StripCollector {
    pub window: Window,
    blocks: Mutex<Vec<Option<Block>>>,
}

impl StripCollector {
    pub fn new(window: Window, count: usize) -> Self {
        Self {
            window,
            blocks: Mutex::new(vec![None; count]),
        }
    }

    /// Adds a block. The call that adds the last one gets them all.
    pub fn add(&self, index: usize, block: Block) -> Option<Vec<Block>> {
        let mut blocks = self.blocks.lock().unwrap_or_else(PoisonError::into_inner);
        blocks[index] = Some(block);
        blocks
            .iter()
            .all(Option::is_some)
            .then(|| blocks.drain(..).flatten().collect())
    }
}

/// Writes a strip in parts, so that any idle thread can help.
pub fn write_in_parts(
    executor: &Executor,
    sink: &dyn Sink,
    window: Window,
    blocks: &[Block],
) -> Result<()> {
    let channels = &blocks[0].shape.all_channels();
    let strip = Strip::new(window, channels, blocks);
    let bytes_in_a_pixel = channels.len() * blocks[0].sample_type.size();
    let parts = parts_of(window, bytes_in_a_pixel, sink.access(), executor.threads());
    let write = |part: Window| executor.timed(Stage::Write, || sink.write(part, &strip));
    executor.map(parts, write).into_iter().collect()
}
