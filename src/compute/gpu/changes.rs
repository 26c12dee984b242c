//! Lets tasks wait for a device without holding a thread, until it is ready or has failed.

use std::future::poll_fn;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::task::{Poll, Waker};

use crate::base::error::{Error, Result};

#[derive(Default)]
pub struct Changes {
    waiting: Mutex<Vec<Waker>>,
    /// The first thing that went wrong. A GPU that has failed once is not used again.
    failure: OnceLock<String>,
}

impl Changes {
    /// Every waiting task looks again. They are few, and a look is cheap.
    pub fn announce(&self) {
        let waiting =
            std::mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner));
        waiting.into_iter().for_each(Waker::wake);
    }

    pub fn fail(&self, why: String) {
        self.failure.get_or_init(|| why);
        self.announce();
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.get().cloned()
    }

    pub fn check(&self) -> Result<()> {
        self.failure().map_or(Ok(()), |why| Err(Error::Device(why)))
    }

    pub async fn until<R>(&self, mut ready: impl FnMut() -> Option<R>) -> Result<R> {
        poll_fn(|context| {
            // This comes first, so that no change can slip in unseen after the look.
            self.waiting
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(context.waker().clone());
            self.check()?;
            ready().map_or(Poll::Pending, |result| {
                Poll::Ready(self.check().map(|()| result))
            })
        })
        .await
    }
}
