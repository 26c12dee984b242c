//! Lets tasks wait for a device without holding a thread, until it is ready or has failed.

use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Poll, Waker};

use crate::base::{Error, Result};

/// An event that a task waits for. Waking a thread costs the host time, so no other event wakes it.
#[derive(Clone, Copy, PartialEq)]
pub enum Awaited {
    FreedMemory,
    /// The end of a tile's program. The number is the host address of the tile's allocation.
    Answer(usize),
}

/// The tasks that wait for a device, and the failure that ends all waiting.
#[derive(Default)]
pub struct WaitList {
    waiting: Mutex<Vec<(Awaited, Waker)>>,
    /// The first thing that went wrong. A GPU that has failed once is not used again.
    failure: OnceLock<String>,
}

impl WaitList {
    fn waiting(&self) -> MutexGuard<'_, Vec<(Awaited, Waker)>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn announce(&self, change: Awaited) {
        let woken = Vec::from_iter(self.waiting().extract_if(.., |entry| entry.0 == change));
        woken.into_iter().for_each(|(_, waker)| waker.wake());
    }

    pub fn fail(&self, why: String) {
        self.failure.get_or_init(|| why);
        let woken = std::mem::take(&mut *self.waiting());
        woken.into_iter().for_each(|(_, waker)| waker.wake());
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.get().cloned()
    }

    pub fn check(&self) -> Result<()> {
        self.failure().map_or(Ok(()), |why| Err(Error::Device(why)))
    }

    pub async fn until<R>(
        &self,
        change: Awaited,
        mut ready: impl FnMut() -> Option<R>,
    ) -> Result<R> {
        poll_fn(|context| {
            // This comes first, so that no change can slip in unseen after the look.
            self.waiting().push((change, context.waker().clone()));
            self.check()?;
            let Some(result) = ready() else {
                return Poll::Pending;
            };
            self.waiting()
                .retain(|(_, waker)| !waker.will_wake(context.waker()));
            Poll::Ready(self.check().map(|()| result))
        })
        .await
    }
}
