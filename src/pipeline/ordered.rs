//! Overlaps reading, working and writing, and keeps the order.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::compute::executor::Executor;

/// Calls `produce` for more items until it returns none, runs `work` on at most `in_flight` of them
/// at once, and hands the results to `consume` in order.
///
/// Reading and writing happen on one of the pool's own threads, which does tiles' work in between,
/// so the process uses no more cores than it was given.
pub fn run<I: Send, O: Send>(
    executor: &Executor,
    in_flight: usize,
    mut produce: impl FnMut() -> Result<Vec<I>> + Send,
    work: impl Fn(I) -> Result<O> + Sync,
    mut consume: impl FnMut(O) -> Result<()> + Send,
) -> Result<()> {
    let work = &work;
    executor.pool().scope_fifo(move |scope| {
        let (sender, results) = mpsc::channel();
        let mut waiting = VecDeque::new();
        let mut finished = BTreeMap::new();
        let mut started = 0;
        let mut consumed = 0;
        let mut is_exhausted = false;
        loop {
            finished.extend(results.try_iter());
            while let Some(result) = finished.remove(&consumed) {
                executor.on_core(|| consume(result?))?;
                consumed += 1;
            }
            while started - consumed < in_flight && !is_exhausted {
                let Some(item) = waiting.pop_front() else {
                    waiting.extend(executor.on_core(&mut produce)?);
                    is_exhausted = waiting.is_empty();
                    continue;
                };
                let sender = sender.clone();
                let number = started;
                scope.spawn_fifo(move |_| {
                    // Without an answer for every item the loop would wait for ever.
                    let result = catch_unwind(AssertUnwindSafe(|| executor.on_core(|| work(item))));
                    let result =
                        result.unwrap_or_else(|_| Err(Error::Internal("stopped a tile".into())));
                    sender.send((number, result)).ok();
                });
                started += 1;
            }
            if consumed == started {
                return Ok(());
            }
            // Beside a GPU a tile would keep this thread waiting, so it takes one only when no
            // result comes, as when every thread of the pool is another caller's loop.
            let result = if executor.has_gpu() {
                results.recv_timeout(Duration::from_millis(50)).ok()
            } else {
                None
            };
            if result.is_none() && rayon::yield_now() != Some(rayon::Yield::Executed) {
                finished.extend(results.recv_timeout(Duration::from_micros(300)));
            }
            finished.extend(result);
        }
    })
}
