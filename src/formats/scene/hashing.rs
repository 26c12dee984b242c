//! Hashes a file from the reads that others make of it, so that it is not read a second time.
//!
//! SHA-256 takes bytes only in order. Those that come early wait in memory. Once too many do, the
//! hasher reads the missing ones itself, as it must for most of a large band-sequential file.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::base::{PIECE_LEN, Result};

/// A function that reads the file without telling the hasher.
pub type Fetch<'a> = &'a dyn Fn(u64, &mut [u8]) -> Result<()>;

/// The hash of the file's first `len` bytes.
#[derive(Default)]
struct HashState {
    hasher: Sha256,
    len: u64,
}

impl HashState {
    /// Takes what is new of bytes that start no later than its end.
    fn extend(&mut self, offset: u64, bytes: &[u8]) {
        let new = bytes
            .get((self.len - offset) as usize..)
            .unwrap_or_default();
        self.hasher.update(new);
        self.len += new.len() as u64;
    }

    fn read_up_to(&mut self, end: u64, fetch: Fetch) -> Result<()> {
        let mut buffer = vec![0; end.saturating_sub(self.len).min(PIECE_LEN as u64) as usize];
        while self.len < end {
            let piece = &mut buffer[..(end - self.len).min(PIECE_LEN as u64) as usize];
            fetch(self.len, piece)?;
            self.extend(self.len, piece);
        }
        Ok(())
    }
}

/// Bytes that were read before the hash had come as far as them.
#[derive(Default)]
struct PendingPieces {
    /// The pieces, by their offset and length.
    pieces: BTreeMap<(u64, usize), Vec<u8>>,
    bytes: usize,
}

/// Computes a file's SHA-256 from reads that come in any order, from any thread.
pub struct ReadHasher {
    hashed: Mutex<HashState>,
    pending: Mutex<PendingPieces>,
    /// The most bytes that may wait.
    max_pending: usize,
}

impl ReadHasher {
    pub fn new(max_pending: usize) -> Self {
        Self {
            hashed: Mutex::default(),
            pending: Mutex::default(),
            max_pending,
        }
    }

    /// Takes in the bytes of one read.
    pub fn see(&self, offset: u64, bytes: &[u8], fetch: Fetch) -> Result<()> {
        if let Some(mut hashed) = self.hashed.try_lock().filter(|hashed| offset <= hashed.len) {
            hashed.extend(offset, bytes);
            return self.catch_up(&mut hashed, self.max_pending, fetch);
        }
        let mut pending = self.pending.lock();
        if pending
            .pieces
            .insert((offset, bytes.len()), bytes.to_vec())
            .is_none()
        {
            pending.bytes += bytes.len();
        }
        let is_full = pending.bytes > self.max_pending;
        drop(pending);
        if is_full {
            self.catch_up(&mut self.hashed.lock(), self.max_pending, fetch)
        } else {
            Ok(())
        }
    }

    /// Hashes the pieces whose turn has come, and more until no more than `max_pending` bytes wait.
    fn catch_up(&self, hashed: &mut HashState, max_pending: usize, fetch: Fetch) -> Result<()> {
        loop {
            let mut pending = self.pending.lock();
            let is_full = pending.bytes > max_pending;
            let Some(first) = pending
                .pieces
                .first_entry()
                .filter(|first| is_full || first.key().0 <= hashed.len)
            else {
                return Ok(());
            };
            let ((offset, len), bytes) = first.remove_entry();
            pending.bytes -= len;
            drop(pending);
            hashed.read_up_to(offset, fetch)?;
            hashed.extend(offset, &bytes);
        }
    }

    /// Reads whatever nobody has, up to `len`.
    pub fn finish(&self, len: u64, fetch: Fetch) -> Result<Sha256> {
        let mut hashed = self.hashed.lock();
        self.catch_up(&mut hashed, 0, fetch)?;
        hashed.read_up_to(len, fetch)?;
        Ok(hashed.hasher.clone())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn any_order_of_reads_gives_the_hash_and_a_near_one_needs_no_more() {
        let mut random = fastrand::Rng::with_seed(5);
        let file = Vec::from_iter((0..50_000).map(|_| random.u8(..)));
        for (window, max_pending, reads_again) in
            [(1, 0, false), (8, 8000, false), (100, 3000, true)]
        {
            let fetched = Cell::new(0);
            let fetch = |offset: u64, buffer: &mut [u8]| {
                fetched.set(fetched.get() + buffer.len());
                buffer.copy_from_slice(&file[offset as usize..][..buffer.len()]);
                Ok(())
            };
            let mut offsets = Vec::from_iter((0..file.len()).step_by(500));
            offsets
                .chunks_mut(window)
                .for_each(|near| random.shuffle(near));
            let hasher = ReadHasher::new(max_pending);
            for offset in offsets {
                let overlapping = &file[offset..file.len().min(offset + 600)];
                hasher.see(offset as u64, overlapping, &fetch).unwrap();
            }
            assert_eq!(
                hasher.finish(50_000, &fetch).unwrap().finalize(),
                Sha256::digest(&file)
            );
            assert_eq!(fetched.get() > 0, reads_again);
        }
    }
}
