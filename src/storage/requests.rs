//! Runs many small requests side by side, since each is mostly a wait.

use crate::base::Result;

const AT_ONCE: usize = 16;

/// Returns the results in the order of the items.
pub fn side_by_side<T: Sync, R: Send>(
    items: &[T],
    request: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let in_turn = |share: &[T]| share.iter().map(&request).collect::<Result<Vec<R>>>();
    std::thread::scope(|scope| {
        let shares = items.chunks(items.len().div_ceil(AT_ONCE).max(1));
        let threads = Vec::from_iter(shares.map(|share| scope.spawn(move || in_turn(share))));
        let mut results = Vec::new();
        for thread in threads {
            results.extend(
                thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
            );
        }
        Ok(results)
    })
}
