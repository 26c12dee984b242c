//! Rows of plain numbers, which is all that the kernels and coders see of a tile.

use bytemuck::Pod;

use super::buffer::Buffer;

/// Equally long rows of plain numbers, usually one for each channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Planes<T: Pod> {
    pub data: Buffer<T>,
    /// The length of each plane.
    pub len: usize,
}

impl<T: Pod> Planes<T> {
    pub fn zeroed(count: usize, len: usize) -> Self {
        Self {
            data: Buffer::zeroed(count * len),
            len,
        }
    }

    /// Allocates planes whose values are arbitrary, for a caller that writes all that it will read.
    pub fn scratch(count: usize, len: usize) -> Self {
        Self {
            data: Buffer::scratch(count * len),
            len,
        }
    }

    pub fn count(&self) -> usize {
        self.data.len().checked_div(self.len).unwrap_or(0)
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, T> {
        self.data.chunks_exact(self.len.max(1))
    }

    pub fn iter_mut(&mut self) -> std::slice::ChunksExactMut<'_, T> {
        self.data.chunks_exact_mut(self.len.max(1))
    }
}

impl<T: Pod> std::ops::Index<usize> for Planes<T> {
    type Output = [T];
    #[inline(always)]
    fn index(&self, plane: usize) -> &[T] {
        &self.data[plane * self.len..][..self.len]
    }
}

impl<T: Pod> std::ops::IndexMut<usize> for Planes<T> {
    #[inline(always)]
    fn index_mut(&mut self, plane: usize) -> &mut [T] {
        &mut self.data[plane * self.len..][..self.len]
    }
}
