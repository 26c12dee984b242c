//! What an engine has done so far, for `hsc bench`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::engine::Engine;
use crate::base::Result;
use crate::compute::counters::Stage;
use crate::compute::gpu::Gpu;

/// A copy of an engine's counters at one moment.
pub struct Statistics {
    /// The seconds in each of [`Stage::ALL`], summed over the threads.
    pub stage_seconds: [f64; Stage::ALL.len()],
    /// The wall-clock seconds in which all threads could have had work.
    pub parallel_seconds: f64,
    /// The part of those which one thread spent on work that must be done in order.
    pub in_order_seconds: f64,
    /// The wall-clock seconds that it took to record the GPU's batches.
    pub submit_seconds: f64,
    pub gpu_batches: u64,
    pub gpu_invocations: u64,
    /// The longest chain of the GPU's entropy coder, and its most invocations in one dispatch.
    pub longest_chain: u64,
    pub coder_invocations: u64,
    /// The bytes that went to the GPU or came back from it.
    pub bytes_moved: u64,
}

impl Engine {
    pub(crate) fn statistics(&self) -> Result<Statistics> {
        let counters = &self.context()?.executor.counters;
        let seconds = |nanoseconds: &AtomicU64| nanoseconds.load(Relaxed) as f64 / 1e9;
        Ok(Statistics {
            stage_seconds: Stage::ALL.map(|stage| counters.seconds(stage)),
            parallel_seconds: seconds(&counters.parallel),
            in_order_seconds: seconds(&counters.in_order),
            submit_seconds: seconds(&counters.submitting),
            gpu_batches: counters.batches.load(Relaxed),
            gpu_invocations: counters.invocations.load(Relaxed),
            longest_chain: counters.longest_chain.load(Relaxed),
            coder_invocations: counters.coder_invocations.load(Relaxed),
            bytes_moved: counters.bytes_moved.load(Relaxed),
        })
    }

    /// Calls `measure` once on each of the engine's threads, and adds up the results.
    pub(crate) fn sum_over_threads(&self, measure: fn() -> f64) -> Result<f64> {
        let pool = self.context()?.executor.pool();
        Ok(pool.broadcast(|_| measure()).iter().sum())
    }

    /// Whether the engine's GPU is a software adapter, which runs the shaders on the CPU.
    pub(crate) fn has_software_adapter(&self) -> bool {
        self.gpu().is_some_and(Gpu::is_software)
    }

    /// Whether the kernels are timed by the GPU's own clock.
    pub(crate) fn has_gpu_timestamps(&self) -> bool {
        self.gpu().is_some_and(Gpu::has_timestamps)
    }
}
