//! Where the time and the bytes went.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// A part of the work whose time is counted apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    Read,
    /// Masks, mappings, coding order and checksums.
    Arrange,
    Fit,
    Upload,
    Kernels,
    ReadBack,
    Entropy,
    Write,
}

impl Stage {
    pub const ALL: [Self; 8] = [
        Self::Read,
        Self::Arrange,
        Self::Fit,
        Self::Upload,
        Self::Kernels,
        Self::ReadBack,
        Self::Entropy,
        Self::Write,
    ];
}

/// The time and the traffic of an executor since it started.
#[derive(Default)]
pub struct Counters {
    /// Summed over the threads.
    nanoseconds: [AtomicU64; Stage::ALL.len()],
    /// Wall-clock time in which all threads could have work, and how many such sections are open.
    pub parallel: AtomicU64,
    open_sections: AtomicU64,
    /// The part of that time which one thread spent on what must be done in order.
    pub in_order: AtomicU64,
    pub dispatches: AtomicU64,
    pub batches: AtomicU64,
    pub invocations: AtomicU64,
    /// The most rounds in a row that a lane of the GPU's entropy coder has had, and the most invocations
    /// in one dispatch of that coder.
    pub longest_chain: AtomicU64,
    pub coder_invocations: AtomicU64,
    /// The nanoseconds that it took to record batches.
    pub submitting: AtomicU64,
    /// The bytes that went to the GPU or came back.
    pub bytes_moved: AtomicU64,
}

/// A guard that counts the wall-clock time until it is dropped as parallel.
pub struct ParallelSection<'a> {
    counters: &'a Counters,
    /// `None` inside another.
    start: Option<Instant>,
}

impl Drop for ParallelSection<'_> {
    fn drop(&mut self) {
        self.counters.open_sections.fetch_sub(1, Relaxed);
        let nanoseconds = self.start.map_or(0, |start| start.elapsed().as_nanos());
        self.counters
            .parallel
            .fetch_add(nanoseconds as u64, Relaxed);
    }
}

impl Counters {
    pub fn parallel_section(&self) -> ParallelSection<'_> {
        let is_outermost = self.open_sections.fetch_add(1, Relaxed) == 0;
        ParallelSection {
            counters: self,
            start: is_outermost.then(Instant::now),
        }
    }

    /// Runs work that no second thread can share, within a parallel section.
    pub fn in_order<R>(&self, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.in_order
            .fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        result
    }

    pub fn add(&self, stage: Stage, nanoseconds: u64) {
        self.nanoseconds[stage as usize].fetch_add(nanoseconds, Relaxed);
    }

    pub fn seconds(&self, stage: Stage) -> f64 {
        self.nanoseconds[stage as usize].load(Relaxed) as f64 / 1e9
    }

    pub fn timed<R>(&self, stage: Stage, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.add(stage, start.elapsed().as_nanos() as u64);
        result
    }
}
