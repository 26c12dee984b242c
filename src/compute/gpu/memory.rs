//! The device's memory: a few large buffers, of which each tile allocates a part.
//!
//! The tiles of one buffer can share a dispatch.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wgpu::BufferUsages as Usage;

use super::connection::{Connection, new_buffer};
use super::wait_list::{Awaited, WaitList};

/// One buffer, which is allocated by first fit.
struct Arena {
    buffer: wgpu::Buffer,
    words: usize,
    /// The allocated ranges, in rising order.
    taken: Vec<Range<usize>>,
}

impl Arena {
    fn take(&mut self, words: usize) -> Option<usize> {
        let end_before = |index: usize| {
            index
                .checked_sub(1)
                .map_or(0, |before| self.taken[before].end)
        };
        let start_of = |index: usize| {
            self.taken
                .get(index)
                .map_or(self.words, |region| region.start)
        };
        let index =
            (0..=self.taken.len()).find(|&index| start_of(index) - end_before(index) >= words)?;
        let start = end_before(index);
        self.taken.insert(index, start..start + words);
        Some(start)
    }
}

/// The allocator for a device.
pub struct Memory {
    arenas: Mutex<Vec<Arena>>,
    max_allocations: usize,
    /// The most words in all buffers together.
    max_words: usize,
    wait_list: Arc<WaitList>,
}

/// A range of an arena. It is freed when dropped.
pub struct Allocation {
    pub buffer: wgpu::Buffer,
    pub start: usize,
    memory: Arc<Memory>,
}

impl Memory {
    pub fn new(max_allocations: usize, max_words: usize, wait_list: Arc<WaitList>) -> Self {
        Self {
            arenas: Mutex::default(),
            max_allocations,
            max_words,
            wait_list,
        }
    }

    fn arenas(&self) -> MutexGuard<'_, Vec<Arena>> {
        self.arenas.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Allocates `words`, or returns `None` if another allocation must be freed first.
    pub fn try_allocate(
        self: &Arc<Self>,
        connection: &Connection,
        words: usize,
    ) -> Option<Allocation> {
        let mut arenas = self.arenas();
        let allocated: usize = arenas.iter().map(|arena| arena.taken.len()).sum();
        if allocated >= self.max_allocations {
            return None;
        }
        let allocate_in = |arena: &mut Arena| {
            let start = arena.take(words)?;
            Some(Allocation {
                buffer: arena.buffer.clone(),
                start,
                memory: self.clone(),
            })
        };
        if let Some(region) = arenas.iter_mut().find_map(allocate_in) {
            return Some(region);
        }
        // An empty arena is too small, or it would have served.
        arenas.retain(|arena| !arena.taken.is_empty());
        let left = self
            .max_words
            .saturating_sub(arenas.iter().map(|arena| arena.words).sum());
        if left < words && allocated > 0 {
            return None;
        }
        let size = (words * (self.max_allocations - allocated))
            .min(left)
            .min(connection.largest_buffer)
            .max(words);
        let usage = Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST;
        arenas.push(Arena {
            buffer: new_buffer(&connection.device, size, usage),
            words: size,
            taken: Vec::new(),
        });
        arenas.last_mut().and_then(allocate_in)
    }
}

impl Allocation {
    pub fn answer(self: &Arc<Self>) -> Awaited {
        Awaited::Answer(Arc::as_ptr(self).addr())
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        for arena in self
            .memory
            .arenas()
            .iter_mut()
            .filter(|arena| arena.buffer == self.buffer)
        {
            arena.taken.retain(|region| region.start != self.start);
        }
        self.memory.wait_list.announce(Awaited::FreedMemory);
    }
}
