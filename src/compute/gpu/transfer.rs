//! The buffers that both the host and the device can reach. They are used again and again, and
//! results are read where they arrive.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::Pod;
use wgpu::BufferUsages as Usage;

use super::connection::{bytes, new_buffer};
use super::program::DownloadRange;
use crate::compute::kernels::values::ValuePlanes;

/// No transfer buffer is smaller than this, so that small ones can be reused.
const MIN_BUFFER_WORDS: usize = 1 << 14;
/// The oldest spare buffers are freed once they come to more than this.
const MAX_SPARE_BYTES: u64 = 256 << 20;

/// The transfer buffers of one direction that are free for reuse.
pub struct Pool {
    usage: Usage,
    spares: Mutex<Vec<wgpu::Buffer>>,
}

impl Pool {
    /// Makes a pool whose buffers are mapped for writing while they are spare.
    pub fn for_uploads() -> Self {
        Self {
            usage: Usage::MAP_WRITE | Usage::COPY_SRC,
            spares: Mutex::default(),
        }
    }

    pub fn for_downloads() -> Self {
        Self {
            usage: Usage::MAP_READ | Usage::COPY_DST,
            spares: Mutex::default(),
        }
    }

    pub fn take(&self, device: &wgpu::Device, words: usize) -> wgpu::Buffer {
        // An eighth more, since the next tile's may be a little larger.
        let size = (words + words / 8).max(MIN_BUFFER_WORDS);
        let mut spares = self.spares.lock().unwrap_or_else(PoisonError::into_inner);
        let fitting = (0..spares.len())
            .filter(|&at| (bytes(words)..=2 * bytes(size)).contains(&spares[at].size()));
        match fitting.min_by_key(|&at| spares[at].size()) {
            Some(best) => spares.remove(best),
            None => new_buffer(device, size, self.usage),
        }
    }

    pub fn give_back(&self, buffer: wgpu::Buffer) {
        let mut spares = self.spares.lock().unwrap_or_else(PoisonError::into_inner);
        spares.push(buffer);
        while spares.iter().map(wgpu::Buffer::size).sum::<u64>() > MAX_SPARE_BYTES {
            spares.remove(0);
        }
    }
}

/// The words that a program read back. They stay in their mapped buffer until this is dropped.
pub struct Download {
    pub(super) view: Option<wgpu::BufferView>,
    pub(super) buffer: wgpu::Buffer,
    pub(super) pool: Arc<Pool>,
}

impl Download {
    /// Returns a portion as planes of this length, without a copy.
    pub fn values(self: Arc<Self>, part: DownloadRange, plane_len: usize) -> ValuePlanes {
        ValuePlanes::new(Mapped(self, part), plane_len)
    }

    pub fn get<T: Pod>(&self, part: &DownloadRange) -> &[T] {
        let bytes = self.view.as_deref().unwrap_or_default();
        bytemuck::cast_slice(&bytes[4 * part.0.start..4 * part.0.end])
    }
}

/// One portion of a download, which keeps the whole of it mapped.
struct Mapped(Arc<Download>, DownloadRange);

impl Deref for Mapped {
    type Target = [i16];

    fn deref(&self) -> &[i16] {
        self.0.get(&self.1)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.view = None;
        self.buffer.unmap();
        self.pool.give_back(self.buffer.clone());
    }
}
