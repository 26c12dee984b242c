//! What a job runs with: threads, a memory budget, and perhaps a function that is told of progress.

use super::progress::ProgressTracker;
use crate::archive::header::ArrayHeader;
use crate::base::{Access, Result, Source};
use crate::compute::executor::Executor;
use crate::offload::dispatcher::GpuDemand;

/// An engine's resources, borrowed for one job.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub executor: &'a Executor,
    /// The bytes that strips and tiles in flight may take. One tile is always allowed.
    pub memory: usize,
    pub tracker: Option<&'a ProgressTracker>,
}

/// A strip is made no wider than this many bytes. Rows of that length already hide the cost of a
/// system call each.
const MAX_ROW_LEN: usize = 8 << 10;

/// The width of a strip and the number of tiles in flight that the memory allows for one array.
#[derive(Clone, Copy)]
pub struct Budget {
    pub strip_width: usize,
    pub in_flight: usize,
    threads: usize,
    /// How many more may wait for a GPU.
    max_waiting: usize,
}

impl Budget {
    /// Returns the number of tiles in flight, including those that wait for a GPU.
    pub fn in_flight_beside(self, gpu: GpuDemand) -> usize {
        // The threads have spare tiles for their own work, and need none if all go to the GPU.
        let on_cpu = if gpu.takes_all {
            self.threads
        } else {
            self.in_flight
        };
        (on_cpu + gpu.depth).clamp(self.in_flight, self.in_flight + self.max_waiting)
    }
}

impl Context<'_> {
    /// Announces samples that are yet to be done. Like `advance`, it fails if the progress function
    /// says to stop.
    pub fn expect(self, samples: usize) -> Result<()> {
        self.tracker
            .map_or(Ok(()), |tracker| tracker.add(0, samples as u64))
    }

    pub fn advance(self, samples: usize) -> Result<()> {
        self.tracker
            .map_or(Ok(()), |tracker| tracker.add(samples as u64, 0))
    }

    /// Lets a source get ready for strips of this height, with the help of all threads.
    pub fn prepare(self, source: &dyn Source, strip_height: usize) -> Result<()> {
        let is_parallel = source.access() != Access::Sequential;
        let _parallel = is_parallel.then(|| self.executor.counters.parallel_section());
        self.executor
            .pool()
            .install(|| source.prepare(strip_height))
    }

    pub fn check_cancelled(self) -> Result<()> {
        self.advance(0)
    }

    /// Divides the budget: up to half for the strip, and the rest for the tiles being worked on.
    pub fn budget(self, header: &ArrayHeader) -> Budget {
        let samples = header.tile.pixels() * header.shape.channels;
        let size = header.sample_type.size();
        let across = header.shape.width.div_ceil(header.tile.width);
        let affordable = self.memory / 2 / (samples * size);
        let limit = affordable
            .min(MAX_ROW_LEN.div_ceil(header.tile.width * size))
            .max(1);
        let in_strip = across.div_ceil(across.div_ceil(limit));
        // Beside its samples, a tile in work has as many bytes of results. HGI adds three 16-bit
        // planes, and the DCT two 32-bit ones more. The grid takes 40 bytes for each pixel.
        let planes = if header.dct.is_some() { 16 + size } else { 6 };
        let working = samples * (size + planes) + 40 * header.tile.pixels();
        let affordable = (self.memory.saturating_sub(in_strip * samples * size) / working).max(1);
        let threads = self.executor.threads();
        Budget {
            strip_width: in_strip * header.tile.width,
            threads,
            max_waiting: affordable.saturating_sub(threads + threads / 3),
            // Tiles beyond the threads only wait, at about a third of the working set.
            in_flight: if affordable >= threads {
                (threads + 3 * (affordable - threads) + 1).min(2 * threads + 1)
            } else {
                affordable
            },
        }
    }
}
