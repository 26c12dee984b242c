//! Where the time and the bytes went.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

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

/// What has been done since the executor started.
#[derive(Default)]
pub struct Counters {
    /// Summed over the threads.
    nanoseconds: [AtomicU64; Stage::ALL.len()],
    pub dispatches: AtomicU64,
    pub batches: AtomicU64,
    /// To the GPU and back.
    pub bytes_moved: AtomicU64,
}

impl Counters {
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
