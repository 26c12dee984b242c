//! Shares one pass's tiles between the GPU and the CPU, and checks the GPU's work as it goes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::probe::ThroughputProbe;
use crate::base::{Error, Result};
use crate::codec::backend::Backend;
use crate::codec::tile::{DecodedTile, EncodedTile};
use crate::compute::accelerator::{Accelerator, WRONG_ANSWER};
use crate::compute::executor::Executor;
use crate::compute::gpu::Gpu;

/// The CPU redoes the GPU's first tile of each pass, and then one in this many.
const CHECK_INTERVAL: usize = 32;

/// Gives each tile of one pass over an array to the GPU or to the CPU.
pub struct TileDispatcher<'a> {
    accelerator: Option<&'a Accelerator>,
    probe: Mutex<ThroughputProbe>,
    /// The tiles that the GPU has been given, and those that it has now.
    given: AtomicUsize,
    in_hand: AtomicUsize,
    first_check: usize,
}

/// How many tiles a GPU can use at the moment.
#[derive(Clone, Copy, Default)]
pub struct GpuDemand {
    /// How many tiles it takes at once; 0 if there is none to give them to.
    pub depth: usize,
    /// Every tile goes to the GPU, since the user asked for it.
    pub takes_all: bool,
}

/// A tile's result that can be compared with the CPU's.
pub trait CrossChecked {
    /// Whether a checksum vouches for each result on its own, so that one wrong result casts no
    /// doubt on the others.
    const IS_SELF_CHECKED: bool;

    fn is_same(&self, other: &Self) -> bool;
}

impl<'a> TileDispatcher<'a> {
    pub fn start(executor: &'a Executor, samples: usize) -> Self {
        let accelerator = executor.accelerator.as_deref();
        if let Some(accelerator) = accelerator {
            accelerator.expect(samples / executor.threads());
        }
        Self {
            accelerator,
            probe: Mutex::new(ThroughputProbe::new(executor.threads(), Instant::now())),
            given: AtomicUsize::new(0),
            first_check: if executor.is_timed {
                CHECK_INTERVAL / 2
            } else {
                0
            },
            in_hand: AtomicUsize::new(0),
        }
    }

    fn probe(&self) -> MutexGuard<'_, ThroughputProbe> {
        self.probe.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn demand(&self) -> GpuDemand {
        self.active_gpu()
            .map_or(GpuDemand::default(), |(accelerator, gpu)| GpuDemand {
                depth: gpu.depth(),
                takes_all: !accelerator.is_optional,
            })
    }

    fn active_gpu(&self) -> Option<(&'a Accelerator, &'a Gpu)> {
        let accelerator = self.accelerator?;
        let is_on_trial = accelerator.is_optional && accelerator.is_faster.get().is_none();
        Some((
            accelerator,
            accelerator
                .working()
                .filter(|_| !is_on_trial || self.probe().uses_gpu())?,
        ))
    }

    /// Records that the next tile in order has finished, which is how the devices' speeds are
    /// measured.
    pub fn note(&self, samples: usize) {
        if let Some(accelerator) = self
            .accelerator
            .filter(|accelerator| accelerator.is_optional)
        {
            let depth = accelerator.working().map(Gpu::depth);
            if let Some(is_faster) = self.probe().note(samples, depth, Instant::now()) {
                accelerator.is_faster.get_or_init(|| is_faster);
            }
        }
    }

    /// Does one tile's work with `on_gpu`, with `on_cpu`, or with both to compare them.
    pub async fn run<R: CrossChecked, F: Future<Output = Result<R>>>(
        &self,
        on_cpu: impl Fn() -> Result<R>,
        on_gpu: impl FnOnce(&'a dyn Backend) -> F,
    ) -> Result<R> {
        // A core that finds the device full takes the tile itself, if it may.
        let has_capacity = |(accelerator, gpu): &(&Accelerator, &Gpu)| {
            !accelerator.is_optional || self.in_hand.load(Relaxed) < gpu.depth()
        };
        let Some((accelerator, gpu)) = self.active_gpu().filter(has_capacity) else {
            return on_cpu();
        };
        let is_checked = self.given.fetch_add(1, Relaxed) % CHECK_INTERVAL == self.first_check;
        self.in_hand.fetch_add(1, Relaxed);
        let outcome = on_gpu(as_backend(gpu)).await;
        self.in_hand.fetch_sub(1, Relaxed);
        let made = match outcome {
            Ok(made) if !is_checked => return Ok(made),
            Ok(made) => Some(made),
            Err(Error::Device(_)) if accelerator.is_optional => return on_cpu(),
            // Either the tile is damaged or the device is wrong, and the CPU can tell which.
            Err(Error::Damaged(_)) => None,
            Err(other) => return Err(other),
        };
        let expected = on_cpu()?;
        if made.is_some_and(|made| made.is_same(&expected)) {
            return Ok(expected);
        }
        accelerator.distrust();
        match accelerator.is_optional && R::IS_SELF_CHECKED {
            true => Ok(expected),
            false => Err(Error::Device(WRONG_ANSWER.into())),
        }
    }

    /// Fails if tiles that nothing vouches for came from a device that has been caught since, even
    /// in another pass.
    pub fn check(&self) -> Result<()> {
        let is_tainted = self.given.load(Relaxed) > 0
            && self.accelerator.is_some_and(Accelerator::has_miscomputed);
        if is_tainted {
            Err(Error::Device(WRONG_ANSWER.into()))
        } else {
            Ok(())
        }
    }
}

impl CrossChecked for Vec<EncodedTile> {
    const IS_SELF_CHECKED: bool = false;

    fn is_same(&self, other: &Self) -> bool {
        self.iter()
            .zip(other)
            .all(|(own, other)| own.parts == other.parts && own.checksums == other.checksums)
    }
}

impl CrossChecked for DecodedTile {
    const IS_SELF_CHECKED: bool = true;

    fn is_same(&self, other: &Self) -> bool {
        self.block == other.block
    }
}

#[cfg(feature = "gpu")]
fn as_backend(gpu: &Gpu) -> &dyn Backend {
    gpu
}

#[cfg(not(feature = "gpu"))]
fn as_backend(gpu: &Gpu) -> &dyn Backend {
    match *gpu {}
}
