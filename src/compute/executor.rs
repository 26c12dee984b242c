//! Where the work runs: a pool of threads, an instruction set, and perhaps a GPU.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rayon::prelude::*;

use super::accelerator::Accelerator;
use super::counters::{Counters, Stage};
use super::simd::Isa;
use crate::base::{Error, Result};

/// The threads, the instruction set and the device that a job may use.
pub struct Executor {
    isa: Isa,
    pool: rayon::ThreadPool,
    pub accelerator: Option<Arc<Accelerator>>,
    /// Entropy coding stays on the CPU beside a GPU.
    pub codes_on_cpu: bool,
    /// For a benchmark, which compares all bytes itself. The CPU then redoes the middle one of each
    /// run of a GPU's tiles and not the first, so that a short job pays what a long one does.
    pub is_timed: bool,
    pub counters: Arc<Counters>,
}

pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, Into::into)
}

/// The result of work that was given no GPU, and so never waits.
pub fn at_once<R>(work: impl Future<Output = Result<R>>) -> Result<R> {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => Err(Error::Internal(
            "waited for a GPU that it does not have".into(),
        )),
    }
}

impl Executor {
    pub fn new(isa: Isa, accelerator: Option<Arc<Accelerator>>, threads: usize) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|error| Error::Io(std::io::Error::other(error)))?;
        Ok(Self {
            isa,
            pool,
            accelerator,
            codes_on_cpu: false,
            is_timed: false,
            counters: Arc::default(),
        })
    }

    /// Another executor on the same GPU, with its own threads and counters.
    pub fn sibling(&self, threads: usize) -> Result<Self> {
        Ok(Self {
            codes_on_cpu: self.codes_on_cpu,
            ..Self::new(self.isa, self.accelerator.clone(), threads)?
        })
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    pub fn pool(&self) -> &rayon::ThreadPool {
        &self.pool
    }

    pub fn timed<R>(&self, stage: Stage, work: impl FnOnce() -> R) -> R {
        self.counters.timed(stage, work)
    }

    /// Runs `work` on each item, on all of the threads, and returns the results in order.
    pub fn map<I: Send, O: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(I) -> O + Sync + Send,
    ) -> Vec<O> {
        if items.len() < 2 {
            return items.into_iter().map(work).collect();
        }
        let _parallel = self.counters.parallel_section();
        self.pool
            .install(|| items.into_par_iter().map(work).collect())
    }
}
