//! Keeps the threads that are not waiting for the GPU to the number of cores allowed.

use std::cell::Cell;
use std::sync::{Condvar, Mutex, PoisonError};

thread_local!(static HOLDS_CORE: Cell<bool> = const { Cell::new(false) });

/// A counting semaphore.
pub struct Cores {
    free: Mutex<usize>,
    freed: Condvar,
}

/// Puts things back as they were, even after a panic.
struct PutBack<'a>(&'a Cores, bool);

impl Drop for PutBack<'_> {
    fn drop(&mut self) {
        self.0.set(self.1);
    }
}

impl Cores {
    pub fn new(count: usize) -> Self {
        Self {
            free: Mutex::new(count),
            freed: Condvar::new(),
        }
    }

    /// Returns whether this thread held a core before.
    fn set(&self, holds: bool) -> bool {
        let held = HOLDS_CORE.replace(holds);
        let free = self.free.lock().unwrap_or_else(PoisonError::into_inner);
        if held != holds {
            let mut free = self
                .freed
                .wait_while(free, |free| holds && *free == 0)
                .unwrap_or_else(PoisonError::into_inner);
            *free = if holds { *free - 1 } else { *free + 1 };
            self.freed.notify_one();
        }
        held
    }

    pub fn hold<R>(&self, work: impl FnOnce() -> R) -> R {
        let _restore = PutBack(self, self.set(true));
        work()
    }

    /// Lets another thread have this one's core while it waits.
    #[cfg(feature = "gpu")]
    pub fn lend<R>(&self, wait: impl FnOnce() -> R) -> R {
        let _restore = PutBack(self, self.set(false));
        wait()
    }
}
