//! Large arrays of plain numbers, which tiles hand on to each other instead of to the allocator.
//!
//! A new array costs a fault for each page and a pass of zeros. While a job runs, one that is
//! dropped waits here for the next tile.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::Pod;

/// Vectors are loaded from the start of a buffer on, and so never across two cache lines.
const ALIGNMENT: usize = 64;
/// Smaller buffers are not kept for reuse, since the allocator is quick at those.
const MIN_SPARE_WORDS: usize = 16 << 10;

/// Nothing ever waits for this lock, since a fork may leave it held.
static SPARES: Mutex<Vec<Vec<u64>>> = Mutex::new(Vec::new());
static JOBS: AtomicUsize = AtomicUsize::new(0);

/// Spare buffers are kept while one of these exists.
pub struct Recycling(());

impl Recycling {
    pub fn start() -> Self {
        JOBS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Recycling {
    fn drop(&mut self) {
        if JOBS.fetch_sub(1, Relaxed) == 1
            && let Ok(mut spares) = SPARES.try_lock()
        {
            spares.clear();
        }
    }
}

fn take_spare(words: usize) -> Option<Vec<u64>> {
    let mut spares = (words >= MIN_SPARE_WORDS).then(|| SPARES.try_lock().ok())??;
    let fitting = (0..spares.len()).filter(|&at| (words..2 * words).contains(&spares[at].len()));
    // The latest of the smallest is the likeliest to be in the cache.
    if let Some(best) = fitting.rev().min_by_key(|&at| spares[at].len()) {
        return Some(spares.remove(best));
    }
    // The oldest are freed to make up for the new one, so the spares add little to the peak of memory.
    // One that is far larger stays, or a small request would cost the next large one its buffer.
    let mut freed = 0;
    spares.retain(|spare| {
        let stays = freed >= words || spare.len() > 4 * words;
        freed += if stays { 0 } else { spare.len() };
        stays
    });
    None
}

/// An array that is aligned for vector loads, and whose memory is reused while a job runs.
pub struct Buffer<T> {
    words: Vec<u64>,
    /// The first aligned word.
    start: usize,
    len: usize,
    kind: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    fn words_for(len: usize) -> usize {
        len.saturating_mul(size_of::<T>()).div_ceil(8) + ALIGNMENT / 8
    }

    fn around(words: Vec<u64>, len: usize) -> Self {
        let start = words.as_ptr().addr().wrapping_neg() % ALIGNMENT / 8;
        Self {
            words,
            start,
            len,
            kind: PhantomData,
        }
    }

    /// `None` if the machine has no such memory.
    pub fn try_zeroed(len: usize) -> Option<Self> {
        Some(Self::around(
            bytemuck::try_zeroed_vec(Self::words_for(len)).ok()?,
            len,
        ))
    }

    pub fn zeroed(len: usize) -> Self {
        let Some(spare) = take_spare(Self::words_for(len)) else {
            return Self::around(vec![0; Self::words_for(len)], len);
        };
        let mut buffer = Self::around(spare, len);
        buffer.fill(T::zeroed());
        buffer
    }

    /// Returns a buffer with arbitrary contents, for a caller that writes all that it will read.
    pub fn scratch(len: usize) -> Self {
        let words = Self::words_for(len);
        let mut words = take_spare(words).unwrap_or_else(|| vec![0; words]);
        if cfg!(debug_assertions) {
            // A result that depends on the old contents then fails the tests.
            words.fill(fastrand::u64(..));
        }
        Self::around(words, len)
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        let is_wanted = self.words.len() >= MIN_SPARE_WORDS && JOBS.load(Relaxed) > 0;
        if is_wanted && let Ok(mut spares) = SPARES.try_lock() {
            spares.push(std::mem::take(&mut self.words));
        }
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        let bytes: &[u8] = bytemuck::cast_slice(&self.words[self.start..]);
        bytemuck::cast_slice(&bytes[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.words[self.start..]);
        bytemuck::cast_slice_mut(&mut bytes[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> From<&[T]> for Buffer<T> {
    fn from(values: &[T]) -> Self {
        let mut buffer = Self::scratch(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl<T: Pod> FromIterator<T> for Buffer<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self::from(&Vec::from_iter(values)[..])
    }
}

impl<T: Pod> Default for Buffer<T> {
    fn default() -> Self {
        Self::zeroed(0)
    }
}

impl<T: Pod> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl<T: Pod + PartialEq> PartialEq for Buffer<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Pod + fmt::Debug> fmt::Debug for Buffer<T> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        (**self).fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recycled_buffer_is_aligned_and_can_be_had_as_zeros() {
        let _recycling = Recycling::start();
        for len in [0, 1, 70_001, 70_000, 90_000] {
            let mut buffer = Buffer::<u16>::zeroed(len);
            assert_eq!((buffer.len(), buffer.as_ptr().addr() % ALIGNMENT), (len, 0));
            assert!(buffer.iter().all(|&value| value == 0));
            buffer.fill(7);
        }
    }
}
