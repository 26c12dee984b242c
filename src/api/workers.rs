//! An engine's threads and GPU, which belong to one process.

use std::process;
use std::sync::OnceLock;

use crate::base::{Device, Error, Result};
use crate::compute::adapters::accelerator_for;
use crate::compute::executor::Executor;
use crate::compute::simd::Isa;

/// An engine's executor, with the process that it was started in. A forked process has its parent's
/// memory but none of its threads, so it starts an executor of its own.
pub struct Workers {
    device: Device,
    pub threads: usize,
    process: u32,
    /// Started on first use.
    executor: OnceLock<Executor>,
    /// A GPU's driver does not survive a fork, and cannot be opened again after one.
    lost_gpu: bool,
    in_child: OnceLock<Box<Workers>>,
}

impl Workers {
    pub fn new(device: Device, threads: usize) -> Self {
        Self {
            device,
            threads,
            process: process::id(),
            executor: OnceLock::new(),
            lost_gpu: false,
            in_child: OnceLock::new(),
        }
    }

    pub fn around(executor: Executor) -> Self {
        let device = match &executor.accelerator {
            Some(accelerator) if accelerator.is_optional => Device::Auto,
            Some(_) => Device::Gpu,
            None => Device::Cpu,
        };
        let workers = Self::new(device, executor.threads());
        workers.executor.get_or_init(|| executor);
        workers
    }

    /// Returns the workers of the calling process. It takes no lock in the process that made them,
    /// so a fork can leave none held.
    fn of_this_process(&self) -> &Self {
        if self.process == process::id() {
            return self;
        }
        let child = self.in_child.get_or_init(|| {
            let mut workers = Self::new(Device::Cpu, self.threads);
            workers.lost_gpu = self.lost_gpu || self.device == Device::Gpu;
            Box::new(workers)
        });
        child.of_this_process()
    }

    pub fn started(&self) -> Option<&Executor> {
        self.of_this_process().executor.get()
    }

    pub fn executor(&self) -> Result<&Executor> {
        let own = self.of_this_process();
        if own.lost_gpu {
            return Err(Error::Device(
                "it was opened before this process forked, and cannot be used after that".into(),
            ));
        }
        if let Some(executor) = own.executor.get() {
            return Ok(executor);
        }
        let executor = Executor::new(Isa::best(), accelerator_for(own.device, None)?, own.threads)?;
        Ok(own.executor.get_or_init(|| executor))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        if self.process != process::id() {
            // Stopping the parent's threads from here could wait for ever on one of their locks.
            std::mem::forget(self.executor.take());
        }
    }
}
