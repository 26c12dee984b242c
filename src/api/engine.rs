//! Where work runs, in how much memory, and who is told of it.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::workers::Workers;
use crate::base::{Device, Error, Options, Result};
use crate::compute::accelerator::{Accelerator, WRONG_ANSWER};
use crate::compute::adapters::accelerator_for;
use crate::compute::executor::{Executor, available_threads};
use crate::compute::gpu::Gpu;
use crate::compute::simd::Isa;
use crate::pipeline::context::Context;
use crate::pipeline::progress::{Progress, ProgressTracker};

/// The memory budget for each thread, unless the caller gives one.
const MEMORY_PER_THREAD: usize = 192 << 20;

/// The memory for each tile that waits for a GPU, and the least and the most for all of them.
const MEMORY_PER_WAITING_TILE: usize = 32 << 20;
const MEMORY_FOR_A_GPU: [usize; 2] = [1 << 30, u32::MAX as usize];

/// A pool of threads and perhaps a GPU, to use for any number of archives.
///
/// Clones are cheap and share both. Any thread may use an engine, and so may a forked process,
/// which starts threads of its own. A GPU does not survive a fork: [`Device::Auto`] then means
/// the CPU, and [`Device::Gpu`] is an error.
///
/// ```
/// use std::ops::ControlFlow;
/// use hsc::{Device, Engine, Error, Options, Shape};
///
/// let engine = Engine::new(Device::Cpu, Some(2))?.with_memory(64 << 20);
/// let shape = Shape { width: 8, height: 8, channels: 4 };
/// let bytes = engine.compress(&[7u8; 256], shape, &Options::new())?;
///
/// let impatient = engine.with_progress(|_| ControlFlow::Break(()));
/// let stopped = impatient.compress(&[7u8; 256], shape, &Options::new());
/// assert!(matches!(stopped, Err(Error::Interrupted)));
/// # Ok::<(), hsc::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    workers: Arc<Workers>,
    memory: Option<usize>,
    tracker: Option<Arc<ProgressTracker>>,
}

/// All of the CPU's cores. Their threads start on first use.
impl Default for Engine {
    fn default() -> Self {
        Self::of(Workers::new(Device::Cpu, available_threads()))
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Engine")
            .field("device", &self.device_name())
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// Starts the threads; `None` is one for each core. [`Device::Gpu`] is opened and tested at
    /// once, and [`Device::Auto`] only for a job that is large enough to repay it.
    pub fn new(device: Device, threads: Option<usize>) -> Result<Self> {
        Self::with_gpu(device, None, threads, false)
    }

    /// Like [`Engine::new`], with one adapter in particular. Its name is its PCI address, or its
    /// number from 0 as `hsc devices` lists them.
    pub fn on_adapter(device: Device, adapter: &str, threads: Option<usize>) -> Result<Self> {
        Self::with_gpu(device, Some(adapter), threads, false)
    }

    pub(crate) fn with_gpu(
        device: Device,
        adapter: Option<&str>,
        threads: Option<usize>,
        codes_on_cpu: bool,
    ) -> Result<Self> {
        Options {
            threads,
            ..Options::default()
        }
        .check()?;
        let threads = threads.unwrap_or_else(available_threads);
        let mut executor = Executor::new(Isa::best(), accelerator_for(device, adapter)?, threads)?;
        executor.codes_on_cpu = codes_on_cpu;
        Ok(Self::around(executor))
    }

    fn of(workers: Workers) -> Self {
        Self {
            workers: Arc::new(workers),
            memory: None,
            tracker: None,
        }
    }

    /// The same engine with a budget for the samples that each call has in flight. One tile is
    /// always allowed. The budget changes no archive's bytes.
    pub fn with_memory(&self, bytes: usize) -> Self {
        Self {
            memory: Some(bytes),
            ..self.clone()
        }
    }

    /// The same engine, calling `report` from one of its threads after each tile or so. The counts
    /// add up over all calls through the returned engine. [`ControlFlow::Break`] ends the call in
    /// hand with [`Error::Interrupted`].
    pub fn with_progress(
        &self,
        report: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            tracker: Some(Arc::new(ProgressTracker::new(Box::new(report)))),
            ..self.clone()
        }
    }

    /// The cores that it may use.
    pub fn threads(&self) -> usize {
        self.workers.threads
    }

    /// The budget. By default it is 192 MiB for each thread, and at least two. An engine that may
    /// use a GPU has 1 GiB more, for the tiles that wait for it. Once a large card is open, that grows to 4 GiB.
    pub fn memory(&self) -> usize {
        let for_gpu = if self.accelerator().is_some() {
            let waiting = self
                .gpu()
                .map_or(0, Gpu::depth)
                .saturating_mul(MEMORY_PER_WAITING_TILE);
            waiting.clamp(MEMORY_FOR_A_GPU[0], MEMORY_FOR_A_GPU[1])
        } else {
            0
        };
        self.memory
            .unwrap_or(for_gpu.saturating_add(MEMORY_PER_THREAD * self.threads().max(2)))
    }

    /// Names the device that does the work, in words for a person.
    pub fn device_name(&self) -> String {
        let gpu = self
            .gpu()
            .filter(|gpu| gpu.failure().is_none())
            .map(Gpu::name);
        gpu.unwrap_or_else(|| {
            let threads = self.threads();
            let plural = if threads == 1 { "" } else { "s" };
            format!("CPU ({}, {threads} thread{plural})", Isa::best().name())
        })
    }

    /// Says why the CPU took over from the GPU, if it did. The results are the same.
    pub fn gpu_failure(&self) -> Option<String> {
        self.accelerator()
            .filter(|accelerator| accelerator.is_optional)?
            .failure()
    }

    fn accelerator(&self) -> Option<&Accelerator> {
        self.workers.started()?.accelerator.as_deref()
    }

    pub(super) fn gpu(&self) -> Option<&Gpu> {
        self.accelerator()?.working()
    }

    /// Runs a job that writes an archive, and can start again. If the GPU is caught in a wrong
    /// answer meanwhile, nothing of that run is kept.
    pub(crate) fn discarding_wrong_work<R>(&self, mut job: impl FnMut() -> Result<R>) -> Result<R> {
        let before = self.gpu_dispatches();
        let outcome = job();
        match self
            .accelerator()
            .filter(|accelerator| accelerator.has_miscomputed() && self.gpu_dispatches() > before)
        {
            Some(accelerator) if accelerator.is_optional => job(),
            Some(_) => outcome.and(Err(Error::Device(WRONG_ANSWER.into()))),
            None => outcome,
        }
    }

    /// Returns an engine with the same number of threads, budget and progress function, but no GPU.
    pub(crate) fn on_cpu(&self) -> Self {
        match self.accelerator() {
            Some(_) => Self {
                workers: Arc::new(Workers::new(Device::Cpu, self.threads())),
                ..self.clone()
            },
            None => self.clone(),
        }
    }

    /// The compute dispatches that the GPU has been given so far.
    pub fn gpu_dispatches(&self) -> u64 {
        self.workers
            .started()
            .map_or(0, |executor| executor.counters.dispatches.load(Relaxed))
    }

    /// Returns the executor itself, for the tests of the devices.
    #[cfg(feature = "internals")]
    pub(crate) fn executor(&self) -> Result<&Executor> {
        self.workers.executor()
    }

    pub(crate) fn around(executor: Executor) -> Self {
        Self::of(Workers::around(executor))
    }

    /// Returns an engine with its own threads and counters, which shares the GPU, the budget and
    /// the progress function.
    pub(crate) fn sibling(&self, threads: usize) -> Result<Self> {
        Ok(self.running_on(self.workers.executor()?.sibling(threads)?))
    }

    /// Returns a sibling whose checks of the GPU are spaced as a benchmark needs them.
    pub(crate) fn for_timing(&self, threads: usize) -> Result<Self> {
        let mut executor = self.workers.executor()?.sibling(threads)?;
        executor.is_timed = true;
        Ok(self.running_on(executor))
    }

    fn running_on(&self, executor: Executor) -> Self {
        Self {
            workers: Arc::new(Workers::around(executor)),
            ..self.clone()
        }
    }

    /// Returns this engine with the progress function of another.
    pub(crate) fn with_progress_of(&self, other: &Self) -> Self {
        Self {
            tracker: other.tracker.clone(),
            ..self.clone()
        }
    }

    pub(crate) fn without_progress(&self) -> Self {
        Self {
            tracker: None,
            ..self.clone()
        }
    }

    pub(super) fn context(&self) -> Result<Context<'_>> {
        Ok(Context {
            executor: self.workers.executor()?,
            memory: self.memory(),
            tracker: self.tracker.as_deref(),
        })
    }
}
