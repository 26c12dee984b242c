//! Where the work runs: a pool of threads, an instruction set, and perhaps a GPU.

use std::sync::Arc;

use rayon::prelude::*;

use super::counters::{Counters, Stage};
use super::kernels::dct_job::DctJob;
use super::kernels::direction::Direction;
use super::kernels::hgi::{self, HgiJob};
use super::simd::Isa;
use crate::base::error::{Error, Result};
use crate::base::options::Device;

#[cfg(feature = "gpu")]
use crate::compute::gpu::Gpu;
#[cfg(feature = "gpu")]
use crate::compute::gpu::program::Job;
#[cfg(not(feature = "gpu"))]
use std::marker::Sized as Job;

/// Stands in for the GPU in a build without one.
#[cfg(not(feature = "gpu"))]
pub use std::convert::Infallible as Gpu;

/// Tiles that may wait for the GPU while others have the cores. They are what fills a batch.
const WAITING_TILES: usize = 8;

pub struct Executor {
    isa: Isa,
    threads: usize,
    pool: rayon::ThreadPool,
    gpu: Option<Arc<Gpu>>,
    /// Whether the CPU takes over from a GPU that fails.
    falls_back: bool,

    pub counters: Counters,
}

pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, Into::into)
}

impl Executor {
    pub fn new(device: Device, threads: Option<usize>) -> Result<Self> {
        #[cfg(feature = "gpu")]
        let gpu = Gpu::for_device(device)?.map(Arc::new);
        #[cfg(not(feature = "gpu"))]
        let gpu = if device == Device::Gpu {
            return Err(Error::Device("this build has no GPU support".into()));
        } else {
            None
        };
        Self::with(
            Isa::best(),
            gpu,
            device == Device::Auto,
            threads.unwrap_or_else(available_threads),
        )
    }

    pub fn with(isa: Isa, gpu: Option<Arc<Gpu>>, falls_back: bool, threads: usize) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads + if gpu.is_some() { WAITING_TILES } else { 0 })
            .build();
        let pool = pool.map_err(|error| Error::Io(std::io::Error::other(error)))?;
        Ok(Self {
            isa,
            threads,
            pool,
            gpu,
            falls_back,

            counters: Counters::default(),
        })
    }

    /// Another executor on the same GPU, with its own threads and counters.
    pub fn sibling(&self, threads: usize) -> Result<Self> {
        Self::with(self.isa, self.gpu.clone(), self.falls_back, threads)
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn pool(&self) -> &rayon::ThreadPool {
        &self.pool
    }

    pub fn has_gpu(&self) -> bool {
        self.gpu.is_some()
    }

    /// The GPU, for as long as it does the work.
    pub fn gpu_name(&self) -> Option<String> {
        #[cfg(feature = "gpu")]
        return self
            .gpu
            .as_ref()
            .filter(|gpu| gpu.failure().is_none())
            .map(|gpu| gpu.adapter.to_string());
        #[cfg(not(feature = "gpu"))]
        None
    }

    /// Whether kernel times come from the GPU's own clock.
    pub fn has_timestamps(&self) -> bool {
        #[cfg(feature = "gpu")]
        return self
            .gpu
            .as_ref()
            .is_some_and(|gpu| gpu.connection.has_timestamps());
        #[cfg(not(feature = "gpu"))]
        false
    }

    /// Why the CPU had to take over, if it did.
    pub fn gpu_failure(&self) -> Option<String> {
        #[cfg(feature = "gpu")]
        return self.gpu.as_ref()?.failure().filter(|_| self.falls_back);
        #[cfg(not(feature = "gpu"))]
        None
    }

    pub fn timed<R>(&self, stage: Stage, work: impl FnOnce() -> R) -> R {
        self.counters.timed(stage, work)
    }

    /// Parallel within a tile, except beside a GPU, where the spare threads have no core to run on.
    pub fn map<I: Send, O: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(I) -> O + Sync + Send,
    ) -> Vec<O> {
        if self.has_gpu() || items.len() < 2 {
            return items.into_iter().map(work).collect();
        }
        let _parallel = self.counters.parallel_stretch();
        self.pool
            .install(|| items.into_par_iter().map(work).collect())
    }

    pub fn encode_hgi(&self, job: &mut HgiJob) -> Result<()> {
        self.run(job, Direction::Encode, hgi::encode)
    }

    pub fn decode_hgi(&self, job: &mut HgiJob) -> Result<()> {
        self.run(job, Direction::Decode, hgi::decode)
    }

    pub fn encode_dct(&self, job: &mut DctJob) -> Result<()> {
        self.run(job, Direction::Encode, |isa, job| job.encode(isa))
    }

    pub fn decode_dct(&self, job: &mut DctJob) -> Result<()> {
        self.run(job, Direction::Decode, |isa, job| job.decode(isa))
    }

    #[cfg_attr(not(feature = "gpu"), allow(unused_variables))]
    fn run<J: Job>(
        &self,
        job: &mut J,
        direction: Direction,
        on_cpu: fn(Isa, &mut J),
    ) -> Result<()> {
        #[cfg(feature = "gpu")]
        while let Some(gpu) = self
            .gpu
            .as_ref()
            .filter(|gpu| !self.falls_back || gpu.failure().is_none())
        {
            let (program, plan) = self.timed(Stage::Upload, || job.program(direction));
            match gpu.run(program, &self.counters) {
                Ok(words) if self.timed(Stage::ReadBack, || job.finish(self.isa, plan, &words)) => {
                    return Ok(());
                }
                Ok(_) => {}
                Err(error) if !self.falls_back => return Err(error),
                // The job is untouched, and the CPU gives the same bytes.
                Err(_) => break,
            }
        }
        self.timed(Stage::Kernels, || on_cpu(self.isa, job));
        Ok(())
    }
}
