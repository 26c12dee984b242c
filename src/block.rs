//! Shapes, windows, and blocks of samples in memory.

use std::ops::Range;

use bytemuck::Pod;

use crate::error::Result;
use crate::sample::{SampleType, with_size};

/// The size of a cube. In memory it is channel after channel, each row after row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Columns.
    pub width: usize,
    /// Rows.
    pub height: usize,
    /// Spectral channels (bands).
    pub channels: usize,
}

impl Shape {
    pub(crate) fn pixels(self) -> usize {
        self.width * self.height
    }

    pub(crate) fn samples(self) -> usize {
        self.pixels() * self.channels
    }

    pub(crate) fn whole(self) -> Window {
        Window { x: 0, y: 0, width: self.width, height: self.height }
    }
}

/// A rectangle of pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub x: usize,
    pub y: usize,
    pub width: usize,
    pub height: usize,
}

impl Window {
    pub fn columns(self) -> Range<usize> {
        self.x..self.x + self.width
    }

    pub fn rows(self) -> Range<usize> {
        self.y..self.y + self.height
    }

    pub fn with_channels(self, channels: usize) -> Shape {
        Shape { width: self.width, height: self.height, channels }
    }

    /// The same rectangle, measured from the corner of `outer`.
    pub fn within(self, outer: Window) -> Window {
        Window { x: self.x - outer.x, y: self.y - outer.y, ..self }
    }

    /// Pieces of at most `width` by `height`, row after row.
    pub fn pieces(self, width: usize, height: usize) -> impl Iterator<Item = Window> + Clone {
        self.rows().step_by(height).flat_map(move |y| {
            self.columns().step_by(width).map(move |x| Window {
                x,
                y,
                width: width.min(self.columns().end - x),
                height: height.min(self.rows().end - y),
            })
        })
    }
}

/// Samples of any type, channel after channel, in the host's byte order.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub sample_type: SampleType,
    pub shape: Shape,
    /// Words rather than bytes, so that the storage is aligned for every sample type.
    words: Vec<u64>,
}

impl Block {
    pub fn zeroed(sample_type: SampleType, shape: Shape) -> Self {
        Self { sample_type, shape, words: vec![0; (shape.samples() * sample_type.size()).div_ceil(8)] }
    }

    /// For a size that comes from a file or a caller, and may be beyond this machine.
    pub fn try_zeroed(sample_type: SampleType, shape: Shape) -> Result<Self> {
        let words = bytemuck::try_zeroed_vec((shape.samples() * sample_type.size()).div_ceil(8));
        Ok(Self {
            sample_type,
            shape,
            words: words.map_err(|()| std::io::Error::from(std::io::ErrorKind::OutOfMemory))?,
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.shape.samples() * self.sample_type.size()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[..self.shape.samples() * self.sample_type.size()]
    }

    pub fn samples<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(self.bytes())
    }

    pub fn samples_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(self.bytes_mut())
    }

    pub fn plane<T: Pod>(&self, channel: usize) -> &[T] {
        let size = self.shape.pixels() * self.sample_type.size();
        bytemuck::cast_slice(&self.bytes()[channel * size..][..size])
    }

    pub fn plane_mut<T: Pod>(&mut self, channel: usize) -> &mut [T] {
        let size = self.shape.pixels() * self.sample_type.size();
        bytemuck::cast_slice_mut(&mut self.bytes_mut()[channel * size..][..size])
    }

    pub fn row(&self, channel: usize, y: usize) -> &[u8] {
        let size = self.shape.width * self.sample_type.size();
        &self.bytes()[(channel * self.shape.height + y) * size..][..size]
    }

    pub fn row_mut(&mut self, channel: usize, y: usize) -> &mut [u8] {
        let size = self.shape.width * self.sample_type.size();
        let start = (channel * self.shape.height + y) * size;
        &mut self.bytes_mut()[start..][..size]
    }

    /// Fills `to` of one channel with every `stride`-th sample of a channel of `source`, from `corner` on.
    pub fn paste(
        &mut self,
        channel: usize,
        to: Window,
        source: (&Block, usize),
        corner: (usize, usize),
        stride: usize,
    ) {
        with_size!(self.sample_type.size(), T => {
            for y in 0..to.height {
                let from = &bytemuck::cast_slice::<u8, T>(source.0.row(source.1, corner.1 + y * stride))[corner.0..];
                let row = &mut bytemuck::cast_slice_mut::<u8, T>(self.row_mut(channel, to.y + y))[to.columns()];
                if stride == 1 {
                    row.copy_from_slice(&from[..to.width]);
                } else {
                    row.iter_mut().zip(from.iter().step_by(stride)).for_each(|(to, from)| *to = *from);
                }
            }
        })
    }

    pub fn crop(&self, window: Window, channels: Range<usize>) -> Block {
        let mut part = Block::zeroed(self.sample_type, window.with_channels(channels.len()));
        for (to, from) in channels.enumerate() {
            part.paste(to, part.shape.whole(), (self, from), (window.x, window.y), 1);
        }
        part
    }

    /// Complex samples as two real channels each, the real part first.
    pub fn split_complex(&self) -> Block {
        let shape = Shape { channels: self.shape.channels * 2, ..self.shape };
        let mut parts = Block::zeroed(self.sample_type.scalar(), shape);
        with_size!(parts.sample_type.size(), T => for channel in 0..shape.channels {
            let from = self.plane::<T>(channel / 2).iter().skip(channel % 2).step_by(2);
            parts.plane_mut::<T>(channel).iter_mut().zip(from).for_each(|(to, from)| *to = *from);
        });
        parts
    }

    /// The inverse of [`Block::split_complex`].
    pub fn join_complex(&self, complex: SampleType) -> Block {
        let mut joined = Block::zeroed(complex, Shape { channels: self.shape.channels / 2, ..self.shape });
        with_size!(self.sample_type.size(), T => for channel in 0..self.shape.channels {
            let to = joined.plane_mut::<T>(channel / 2).iter_mut().skip(channel % 2).step_by(2);
            to.zip(self.plane::<T>(channel)).for_each(|(to, from)| *to = *from);
        });
        joined
    }
}

/// Equally long rows of plain numbers, usually one for each channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Planes<T> {
    pub data: Vec<T>,
    /// The length of each plane.
    pub len: usize,
}

impl<T: Pod> Planes<T> {
    pub fn zeroed(count: usize, len: usize) -> Self {
        Self { data: bytemuck::zeroed_vec(count * len), len }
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

impl<T> std::ops::Index<usize> for Planes<T> {
    type Output = [T];
    #[inline(always)]
    fn index(&self, plane: usize) -> &[T] {
        &self.data[plane * self.len..][..self.len]
    }
}

impl<T> std::ops::IndexMut<usize> for Planes<T> {
    #[inline(always)]
    fn index_mut(&mut self, plane: usize) -> &mut [T] {
        &mut self.data[plane * self.len..][..self.len]
    }
}
