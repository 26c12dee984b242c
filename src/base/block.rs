//! Blocks of samples in memory.

use std::ops::Range;

use bytemuck::Pod;
use half::f16;

use super::buffer::Buffer;
use super::error::{Error, Result};
use super::sample::{SampleType, with_size};
use super::shape::{Shape, Window};

/// Samples of any type, channel after channel, in the host's byte order.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub sample_type: SampleType,
    pub shape: Shape,
    bytes: Buffer<u8>,
}

impl Block {
    pub fn zeroed(sample_type: SampleType, shape: Shape) -> Self {
        Self {
            sample_type,
            shape,
            bytes: Buffer::zeroed(shape.samples() * sample_type.size()),
        }
    }

    /// Allocates a block of zeros, or fails if there is no memory for it.
    pub fn try_zeroed(sample_type: SampleType, shape: Shape) -> Result<Self> {
        let bytes =
            Buffer::try_zeroed(shape.samples() * sample_type.size()).ok_or_else(out_of_memory)?;
        Ok(Self {
            sample_type,
            shape,
            bytes,
        })
    }

    /// Allocates a block whose samples are arbitrary, for a caller that writes all of them.
    pub fn scratch(sample_type: SampleType, shape: Shape) -> Self {
        Self {
            sample_type,
            shape,
            bytes: Buffer::scratch(shape.samples() * sample_type.size()),
        }
    }

    /// Zeroed blocks that fill a window, `width` wide but for the last.
    pub fn side_by_side(
        sample_type: SampleType,
        window: Window,
        width: usize,
        channels: usize,
    ) -> Vec<Self> {
        let pieces = window.pieces(width, window.height);
        pieces
            .map(|piece| Self::zeroed(sample_type, piece.with_channels(channels)))
            .collect()
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    pub fn samples<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(self.bytes())
    }

    pub fn samples_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(self.bytes_mut())
    }

    #[inline(always)]
    pub fn plane<T: Pod>(&self, channel: usize) -> &[T] {
        let size = self.shape.pixels() * self.sample_type.size();
        bytemuck::cast_slice(&self.bytes()[channel * size..][..size])
    }

    #[inline(always)]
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

    /// Fills `to` of one channel with every `stride`-th sample of a channel of `source`, from
    /// `corner` on.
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
                let from = source.0.row(source.1, corner.1 + y * stride);
                let from = &bytemuck::cast_slice::<u8, T>(from)[corner.0..];
                let row = self.row_mut(channel, to.y + y);
                let row = &mut bytemuck::cast_slice_mut::<u8, T>(row)[to.columns()];
                if stride == 1 {
                    row.copy_from_slice(&from[..to.width]);
                } else {
                    for (to, from) in row.iter_mut().zip(from.iter().step_by(stride)) {
                        *to = *from;
                    }
                }
            }
        })
    }

    /// Copies blocks that lie side by side into this one, from the corner of `window` on.
    pub fn paste_row(&mut self, mut window: Window, blocks: &[Block]) {
        for block in blocks {
            window.width = block.shape.width;
            for channel in 0..block.shape.channels {
                self.paste(channel, window, (block, channel), (0, 0), 1);
            }
            window.x += window.width;
        }
    }

    pub fn crop(&self, window: Window, channels: Range<usize>) -> Block {
        let mut part = Block::scratch(self.sample_type, window.with_channels(channels.len()));
        for (to, from) in channels.enumerate() {
            part.paste(
                to,
                part.shape.whole(),
                (self, from),
                (window.x, window.y),
                1,
            );
        }
        part
    }

    /// Turns half floats into float32, which holds every one. Other samples stay as they are.
    pub fn widened(self) -> Block {
        if self.sample_type != SampleType::F16 {
            return self;
        }
        let mut wide = Block::scratch(SampleType::F32, self.shape);
        for (to, from) in wide
            .samples_mut::<f32>()
            .iter_mut()
            .zip(self.samples::<f16>())
        {
            *to = from.to_f32_const();
        }
        wide
    }

    /// Complex samples as two real channels each, the real part first.
    pub fn split_complex(&self) -> Block {
        let shape = Shape {
            channels: self.shape.channels * 2,
            ..self.shape
        };
        let mut parts = Block::zeroed(self.sample_type.scalar(), shape);
        with_size!(parts.sample_type.size(), T => for channel in 0..shape.channels {
            let from = self.plane::<T>(channel / 2).iter().skip(channel % 2).step_by(2);
            parts.plane_mut::<T>(channel).iter_mut().zip(from).for_each(|(to, from)| *to = *from);
        });
        parts
    }

    /// The inverse of [`Block::split_complex`].
    pub fn join_complex(&self, complex: SampleType) -> Block {
        let mut joined = Block::zeroed(
            complex,
            Shape {
                channels: self.shape.channels / 2,
                ..self.shape
            },
        );
        with_size!(self.sample_type.size(), T => for channel in 0..self.shape.channels {
            let to = joined.plane_mut::<T>(channel / 2).iter_mut().skip(channel % 2).step_by(2);
            to.zip(self.plane::<T>(channel)).for_each(|(to, from)| *to = *from);
        });
        joined
    }
}

/// Allocates zeros for a size that comes from a file or a caller, and so may be beyond this
/// machine.
pub fn try_zeroed<T: Pod>(len: usize) -> Result<Vec<T>> {
    bytemuck::try_zeroed_vec(len).map_err(|()| out_of_memory())
}

fn out_of_memory() -> Error {
    Error::Io(std::io::ErrorKind::OutOfMemory.into())
}
