//! This computer's adapters, for lists and benchmarks. A build without the GPU has none.

use serde::Serialize;

use super::executor::Executor;
use super::simd::Isa;
use crate::base::error::Result;

#[cfg(feature = "gpu")]
use super::gpu::{Gpu, adapter::Adapter};

#[derive(Serialize)]
pub struct ListedAdapter {
    pub name: String,
    pub kind: &'static str,
    pub backend: &'static str,
    pub driver: String,
    /// It runs on the CPU.
    pub software: bool,
    #[cfg(feature = "gpu")]
    #[serde(skip)]
    adapter: Adapter,
}

/// Best first.
#[cfg(feature = "gpu")]
pub fn adapters() -> Vec<ListedAdapter> {
    let listed = |adapter: Adapter| ListedAdapter {
        name: adapter.info.name.clone(),
        kind: adapter.kind(),
        backend: adapter.info.backend.to_str(),
        driver: format!("{} {}", adapter.info.driver, adapter.info.driver_info),
        software: adapter.is_software(),
        adapter,
    };
    Adapter::all().into_iter().map(listed).collect()
}

#[cfg(not(feature = "gpu"))]
pub fn adapters() -> Vec<ListedAdapter> {
    Vec::new()
}

impl ListedAdapter {
    pub fn open(&self, threads: usize) -> Result<Executor> {
        #[cfg(feature = "gpu")]
        let gpu = Some(Gpu::open(self.adapter.clone())?.into());
        #[cfg(not(feature = "gpu"))]
        let gpu = None;
        Executor::with(Isa::best(), gpu, false, threads)
    }
}
