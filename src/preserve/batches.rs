//! Works through extents on all cores, in batches that are each worth a task.

use std::path::Path;

use super::filters::deflate::MAX_LIBDEFLATE_LEN;
use crate::api::Engine;
use crate::base::{ReadAt, Result, Slice};
use crate::disk::Workspace;

/// A batch ends at this many plain bytes. It is fixed because the search for a recipe starts from
/// the last one in its batch, and an archive must not depend on the threads.
const BATCH_BYTES: u64 = 2 << 20;

/// Returns the temporary space for the steps of one extent. Each thread has two or three in hand.
pub fn extent_workspace(engine: &Engine, folder: &Path) -> Workspace {
    Workspace::new(folder, (engine.memory() / (8 * engine.threads())) as u64)
}

/// Returns the temporary space for all slots, or for all recipes. It stays in use while the tiles
/// take their share of the memory budget, so it gets less.
pub fn slots_workspace(engine: &Engine, folder: &Path) -> Workspace {
    Workspace::new(folder, (engine.memory() / 16) as u64)
}

/// Returns how many batches of this size may be in hand. Those beyond the threads keep a thread
/// busy while an earlier and longer batch holds up the order.
fn batches_in_flight(memory: usize, threads: usize, batch_bytes: usize) -> usize {
    // libdeflate holds an extent's plain and packed bytes whole, and each has a copy beside it.
    let working = 4 * batch_bytes;
    match memory.checked_sub(threads * working) {
        // A batch that no thread has holds at most its result.
        Some(spare) => threads + (spare / batch_bytes).min(2 * threads),
        None => (memory / working).max(1),
    }
}

/// Runs `work` on batches of items, and passes the results to `consume` in order. `plain_len` gives
/// the number of an item's plain bytes.
pub fn for_each_batch<I: Sync, O: Send>(
    engine: &Engine,
    items: &[I],
    plain_len: impl Fn(&I) -> u64 + Sync,
    work: impl Fn(&[I]) -> Result<O> + Sync,
    mut consume: impl FnMut(O) -> Result<()> + Send,
) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    // Progress counts samples, and most have two bytes.
    let samples = |items: &[I]| items.iter().map(|item| plain_len(item) as usize / 2).sum();
    engine.expect(samples(items))?;
    let largest = items
        .iter()
        .map(&plain_len)
        .filter(|&plain_len| plain_len <= MAX_LIBDEFLATE_LEN)
        .max();
    let batch_bytes = largest.unwrap_or(0).max(BATCH_BYTES) as usize;
    let in_flight = batches_in_flight(engine.memory(), engine.threads(), batch_bytes);
    let mut rest = items;
    let next_batch = || {
        let mut bytes = 0;
        let count = rest.iter().take_while(|item| {
            let is_wanted = bytes < BATCH_BYTES;
            bytes += plain_len(item).max(1024);
            is_wanted
        });
        let count = count.count();
        Ok(rest.split_off(..count).filter(|batch| !batch.is_empty()))
    };
    engine.run_ordered(
        in_flight,
        next_batch,
        |batch| Ok((work(batch)?, samples(batch))),
        |(result, samples)| {
            consume(result)?;
            engine.advance(samples)
        },
    )
}

/// A reader that lets the work be stopped in the middle of a long extent.
pub struct Cancellable<'a> {
    pub bytes: Slice<'a>,
    pub engine: &'a Engine,
}

impl ReadAt for Cancellable<'_> {
    fn len(&self) -> u64 {
        self.bytes.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if self.len() > BATCH_BYTES {
            self.engine.advance(0)?;
        }
        self.bytes.read_at(offset, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_wait_in_the_memory_that_the_working_ones_leave() {
        let in_flight = |memory: usize| batches_in_flight(memory, 2, 25);
        assert_eq!(
            [10, 199, 200, 250, 384, 9999].map(in_flight),
            [1, 1, 2, 4, 6, 6]
        );
    }
}
