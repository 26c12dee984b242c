//! Tells a caller how far the work has come, and lets it stop the work.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::{Error, Result};

/// How far the work has come, in samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What has been done.
    pub done: u64,
    /// What is known to be needed. It grows with each array, and when another pass is needed.
    pub total: u64,
}

/// A caller's progress function.
type Listener = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// Adds up the samples that are done and expected, and passes the sums to a progress function.
pub struct ProgressTracker {
    done: AtomicU64,
    total: AtomicU64,
    report: Box<Listener>,
}

impl ProgressTracker {
    pub fn new(report: Box<Listener>) -> Self {
        Self {
            done: AtomicU64::new(0),
            total: AtomicU64::new(0),
            report,
        }
    }

    pub fn add(&self, done: u64, total: u64) -> Result<()> {
        let progress = Progress {
            done: self.done.fetch_add(done, Relaxed) + done,
            total: self.total.fetch_add(total, Relaxed) + total,
        };
        match (self.report)(progress) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Interrupted),
        }
    }
}
