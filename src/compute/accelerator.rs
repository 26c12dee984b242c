//! The GPU that an engine may use: when it is opened, and whether it is still worth using.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};

use super::gpu::Gpu;
use crate::base::{Error, Result};

/// `None` if there is no GPU to open.
pub type Opener = Box<dyn FnOnce() -> Result<Option<Gpu>> + Send>;

/// Opening and testing a device takes a core for about a second, and measuring it some more. A job
/// repays that if it has this many samples for each thread, which is about three seconds' work.
pub const SAMPLES_TO_REPAY: usize = 200_000_000;

/// How far the opening of an optional device has come.
enum Opening {
    NotYet(Opener),
    Started(Option<JoinHandle<()>>),
}

/// An engine's GPU. One that the user asked for is open from the start, and an optional one opens
/// in the background once a job is large enough.
pub struct Accelerator {
    /// The CPU may do the work instead.
    pub is_optional: bool,
    /// For each thread, the samples of the smallest job that opens it.
    threshold: usize,
    opening: Mutex<Opening>,
    opened: Arc<OnceLock<Result<Option<Gpu>, String>>>,
    /// Whether work went faster with it, once that has been measured.
    pub is_faster: OnceLock<bool>,
    /// It gave a wrong answer, so nothing that it made can be trusted.
    has_miscomputed: AtomicBool,
}

impl Accelerator {
    pub fn required(gpu: Gpu) -> Self {
        Self {
            is_optional: false,
            threshold: 0,
            opening: Mutex::new(Opening::Started(None)),
            opened: Arc::new(Ok(Some(gpu)).into()),
            is_faster: OnceLock::new(),
            has_miscomputed: AtomicBool::new(false),
        }
    }

    pub fn optional(opener: Opener, threshold: usize) -> Self {
        Self {
            is_optional: true,
            threshold,
            opening: Mutex::new(Opening::NotYet(opener)),
            opened: Arc::default(),
            is_faster: OnceLock::new(),
            has_miscomputed: AtomicBool::new(false),
        }
    }

    /// Starts to open the device if a job is large enough. The CPU works on meanwhile.
    pub fn expect(&self, samples_for_each_thread: usize) {
        if samples_for_each_thread < self.threshold {
            return;
        }
        let mut opening = self.opening.lock().unwrap_or_else(PoisonError::into_inner);
        *opening = match std::mem::replace(&mut *opening, Opening::Started(None)) {
            Opening::NotYet(open) => {
                let opened = self.opened.clone();
                let why = |error: Error| match error {
                    Error::Device(why) => why,
                    other => other.to_string(),
                };
                Opening::Started(
                    thread::Builder::new()
                        .spawn(move || drop(opened.set(open().map_err(why))))
                        .ok(),
                )
            }
            started => started,
        };
    }

    /// Waits for an opening that has started, which has a time limit of its own.
    pub fn finish_opening(&self) {
        if let Opening::Started(thread) =
            &mut *self.opening.lock().unwrap_or_else(PoisonError::into_inner)
        {
            thread.take().map(JoinHandle::join);
        }
    }

    /// Returns the device if it is open, even if it has failed since.
    pub fn device(&self) -> Option<&Gpu> {
        self.opened.get()?.as_ref().ok()?.as_ref()
    }

    /// The device, if work should go to it now. One that is required gets it to report its failure.
    pub fn working(&self) -> Option<&Gpu> {
        let is_good = |gpu: &&Gpu| gpu.failure().is_none() && self.is_faster.get() != Some(&false);
        self.device()
            .filter(|gpu| !self.is_optional || is_good(gpu))
    }

    pub fn failure(&self) -> Option<String> {
        self.opened
            .get()?
            .as_ref()
            .err()
            .cloned()
            .or_else(|| self.device()?.failure())
    }

    pub fn distrust(&self) {
        self.has_miscomputed.store(true, Relaxed);
        if let Some(gpu) = self.device() {
            gpu.fail(WRONG_ANSWER.into());
        }
    }

    pub fn has_miscomputed(&self) -> bool {
        self.has_miscomputed.load(Relaxed)
    }
}

pub const WRONG_ANSWER: &str =
    "it gave another result than the CPU for a tile, so none of its work was kept";

impl Drop for Accelerator {
    fn drop(&mut self) {
        // A driver that is still loading when the process ends may crash it.
        self.finish_opening();
    }
}
