//! What a job runs with: threads, a memory budget, and perhaps someone who watches.

use super::progress::Watcher;
use crate::base::error::Result;
use crate::compute::executor::Executor;
use crate::format::header::ArrayHeader;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub executor: &'a Executor,
    /// The bytes that strips and tiles in flight may take. One tile is always allowed.
    pub memory: usize,
    pub watcher: Option<&'a Watcher>,
}

/// What the memory allows for one array.
#[derive(Clone, Copy)]
pub struct Budget {
    pub strip_width: usize,
    pub in_flight: usize,
}

impl Context<'_> {
    /// Announces samples that are yet to be done. Like the next two, it fails if the watcher says
    /// to stop.
    pub fn expect(self, samples: usize) -> Result<()> {
        self.watcher
            .map_or(Ok(()), |watcher| watcher.add(0, samples as u64))
    }

    pub fn advance(self, samples: usize) -> Result<()> {
        self.watcher
            .map_or(Ok(()), |watcher| watcher.add(samples as u64, 0))
    }

    pub fn check_cancelled(self) -> Result<()> {
        self.advance(0)
    }

    /// Divides the budget: a quarter for the strip, and the rest for the tiles being worked on.
    pub fn budget(self, header: &ArrayHeader) -> Budget {
        let samples = header.tile.pixels() * header.shape.channels;
        let size = header.sample_type.size();
        // A tile in work has its source and its reconstruction. HGI adds three 16-bit planes, and
        // the DCT two 32-bit ones more. The grid takes 40 bytes for each pixel.
        let planes = if header.dct.is_some() { 16 } else { 6 };
        let working = samples * (2 * size + planes) + 40 * header.tile.pixels();
        let affordable = (self.memory / 4 * 3 / working).max(1);
        let threads = self.executor.pool().current_num_threads();
        Budget {
            strip_width: header.tile.width * (self.memory / 4 / (samples * size)).max(1),
            // Tiles beyond the threads only wait, at about a third of the working set.
            in_flight: if affordable >= threads {
                (threads + 3 * (affordable - threads) + 1).min(2 * threads + 1)
            } else {
                affordable
            },
        }
    }
}
