//! Moves samples between blocks and the bytes where a [`Placement`] puts them, in as few reads and
//! writes as it allows.

use std::ops::Range;
use std::sync::RwLock;

use bytemuck::Pod;

use super::block::Block;
use super::error::Result;
use super::placement::{CHANNEL, Placement, X, Y};
use super::positional::{ReadAt, WriteAt};
use super::prefetch::prefetch;
use super::sample::with_size;
use super::shape::Window;
use super::tile_row::TileRow;

/// Large enough to hide a system call, and small enough to stay in the cache.
const MAX_TRANSFER_LEN: u64 = 256 << 10;
/// Copying this many unwanted bytes costs about as much as another system call.
pub const AFFORDABLE_GAP: u64 = 2048;
/// Interleaved pixels are transposed this many at a time, so that their spectra stay in the
/// first-level cache.
const TRANSPOSE_PIXELS: usize = 64;
/// A run is asked for this many planes before it is copied, which covers the wait for memory.
const PLANES_AHEAD: usize = 16;

/// Blocks that lie side by side and fill a window.
pub struct Strip<'a, B> {
    pub window: Window,
    /// The array's channel for each of the blocks' channels.
    pub channels: &'a [usize],
    pub blocks: B,
}

impl<'a, B> Strip<'a, B> {
    pub fn new(window: Window, channels: &'a [usize], blocks: B) -> Self {
        Self {
            window,
            channels,
            blocks,
        }
    }
}

/// A run of one row that is in a single block.
struct Segment {
    block: usize,
    /// The bytes that it takes in each of the block's planes.
    in_plane: Range<usize>,
    /// From the placement's address, in the first of its channels.
    offset: usize,
}

impl Placement {
    /// Halves the box along its outermost axis until each part is worth one read or write.
    fn for_each_transfer(
        self,
        channels: &[usize],
        gap: u64,
        visit: &mut dyn FnMut(Placement) -> Result<()>,
    ) -> Result<()> {
        if !channels
            .iter()
            .any(|channel| self.along(CHANNEL).contains(channel))
        {
            return Ok(());
        }
        let gaps = self.bytes() / self.run_len() - 1;
        let is_worth_it =
            self.span() <= MAX_TRANSFER_LEN && self.span() - self.bytes() <= gap * gaps;
        let Some(axis) = self.long_axes().next_back().filter(|_| !is_worth_it) else {
            return visit(self);
        };
        let middle = self.origin[axis] + self.size[axis] / 2;
        let halves = [
            self.clipped(axis, 0..middle),
            self.clipped(axis, middle..usize::MAX),
        ];
        halves
            .into_iter()
            .flatten()
            .try_for_each(|half| half.for_each_transfer(channels, gap, visit))
    }

    /// Calls `visit` with each part of the box that has some of these channels, and with its bytes.
    pub fn read_parts(
        self,
        channels: &[usize],
        from: &dyn ReadAt,
        buffer: &mut Vec<u8>,
        mut visit: impl FnMut(Placement, &[u8]),
    ) -> Result<()> {
        self.for_each_transfer(channels, AFFORDABLE_GAP, &mut |part| {
            let bytes = at_least(buffer, part.span());
            from.read_at(part.address, bytes)?;
            visit(part, bytes);
            Ok(())
        })
    }

    /// Fills the samples of the strip that are in this box.
    pub fn read(
        self,
        strip: &mut Strip<&mut [Block]>,
        buffer: &mut Vec<u8>,
        from: &dyn ReadAt,
    ) -> Result<()> {
        let Some(wanted) = self.within(strip.window) else {
            return Ok(());
        };
        wanted.read_parts(strip.channels, from, buffer, |part, bytes| {
            part.scatter(bytes, strip)
        })
    }

    /// The inverse of [`Placement::read`]; the strip must have each of the box's channels. Short
    /// gaps between samples are read first, and written back as they were. Another thread
    /// may have samples there, so all that write to one file share `write_lock`.
    pub fn write(
        self,
        strip: &Strip<&[Block]>,
        buffer: &mut Vec<u8>,
        to: &dyn WriteAt,
        write_lock: &RwLock<()>,
    ) -> Result<()> {
        let Some(wanted) = self.within(strip.window) else {
            return Ok(());
        };
        wanted.for_each_transfer(strip.channels, AFFORDABLE_GAP, &mut |part| {
            let bytes = at_least(buffer, part.span());
            if part.span() > part.bytes() {
                let _alone = write_lock.write();
                to.read_at(part.address, bytes)?;
                part.gather(strip, bytes);
                return to.write_at(part.address, bytes);
            }
            part.gather(strip, bytes);
            let _with_others = write_lock.read();
            to.write_at(part.address, bytes)
        })
    }

    /// Lists each of the box's channels that the strip has, with its index in the strip and its
    /// offset in the box.
    fn planes(&self, channels: &[usize]) -> Vec<(usize, usize)> {
        let inside = channels
            .iter()
            .enumerate()
            .filter(|(_, channel)| self.along(CHANNEL).contains(channel));
        inside
            .map(|(index, channel)| {
                (
                    index,
                    (channel - self.origin[CHANNEL]) * self.strides[CHANNEL] as usize,
                )
            })
            .collect()
    }

    fn is_row_unbroken(&self) -> bool {
        self.size[X] == 1 || self.strides[X] == self.sample_type.size() as u64
    }

    fn for_each_segment(&self, window: Window, widths: &[usize], mut visit: impl FnMut(Segment)) {
        let size = self.sample_type.size();
        let longest = if self.is_row_unbroken() {
            self.size[X]
        } else {
            TRANSPOSE_PIXELS
        };
        for y in self.along(Y) {
            let row = if self.is_bottom_up {
                self.along(Y).end - 1 - y
            } else {
                y - self.origin[Y]
            };
            let mut left = window.x;
            for (block, &width) in widths.iter().enumerate() {
                let end = self.along(X).end.min(left + width);
                for x in (self.origin[X].max(left)..end).step_by(longest) {
                    let first = (y - window.y) * width + x - left;
                    visit(Segment {
                        block,
                        in_plane: first * size..(first + longest.min(end - x)) * size,
                        offset: row * self.strides[Y] as usize
                            + (x - self.origin[X]) * self.strides[X] as usize,
                    });
                }
                left += width;
            }
        }
    }

    /// Like [`Placement::scatter`], into blocks that other threads fill too.
    pub fn scatter_among(&self, bytes: &[u8], channels: &[usize], blocks: &TileRow) {
        let planes = &self.planes(channels);
        blocks.for_each(self.along(X), |window, block| {
            if let Some(part) = self.within(window) {
                let bytes = &bytes[(part.address - self.address) as usize..];
                part.scatter_planes(bytes, planes, window, std::slice::from_mut(block));
            }
        });
    }

    /// `bytes` start at the box's address, and the box is within the strip's window.
    pub fn scatter(&self, bytes: &[u8], strip: &mut Strip<&mut [Block]>) {
        self.scatter_planes(
            bytes,
            &self.planes(strip.channels),
            strip.window,
            strip.blocks,
        );
    }

    fn scatter_planes(
        &self,
        bytes: &[u8],
        planes: &[(usize, usize)],
        window: Window,
        blocks: &mut [Block],
    ) {
        let widths: Vec<usize> = blocks.iter().map(|block| block.shape.width).collect();
        let stride = self.strides[X] as usize;
        self.for_each_segment(window, &widths, |segment| {
            let block = &mut blocks[segment.block];
            let plane_len = block.shape.pixels() * block.sample_type.size();
            let samples = block.bytes_mut();
            for (number, &(index, offset)) in planes.iter().enumerate() {
                if let Some(&(later, _)) = planes.get(number + PLANES_AHEAD) {
                    prefetch(&samples[later * plane_len..][segment.in_plane.clone()]);
                }
                let from = &bytes[segment.offset + offset..];
                let to = &mut samples[index * plane_len..][segment.in_plane.clone()];
                if self.is_row_unbroken() {
                    to.copy_from_slice(&from[..to.len()]);
                } else {
                    with_size!(self.sample_type.size(), T => pick::<T>(from, stride, to));
                }
                self.swap(to);
            }
        });
    }

    /// The inverse of [`Placement::scatter`].
    pub fn gather(&self, strip: &Strip<&[Block]>, bytes: &mut [u8]) {
        let planes = self.planes(strip.channels);
        let widths: Vec<usize> = strip.blocks.iter().map(|block| block.shape.width).collect();
        let stride = self.strides[X] as usize;
        let mut swapped = Vec::new();
        self.for_each_segment(strip.window, &widths, |segment| {
            let block = &strip.blocks[segment.block];
            let plane_len = block.shape.pixels() * block.sample_type.size();
            let samples = block.bytes();
            for (number, &(index, offset)) in planes.iter().enumerate() {
                if let Some(&(later, _)) = planes.get(number + PLANES_AHEAD) {
                    prefetch(&samples[later * plane_len..][segment.in_plane.clone()]);
                }
                let mut from = &samples[index * plane_len..][segment.in_plane.clone()];
                if self.is_big_endian {
                    from.clone_into(&mut swapped);
                    self.swap(&mut swapped);
                    from = &swapped;
                }
                let to = &mut bytes[segment.offset + offset..];
                if self.is_row_unbroken() {
                    to[..from.len()].copy_from_slice(from);
                } else {
                    with_size!(self.sample_type.size(), T => spread::<T>(from, stride, to));
                }
            }
        });
    }

    fn swap(&self, samples: &mut [u8]) {
        if self.is_big_endian {
            swap_bytes(samples, self.sample_type.scalar().size());
        }
    }
}

/// Reverses each number of `size` bytes.
pub fn swap_bytes(numbers: &mut [u8], size: usize) {
    fn each<const N: usize>(numbers: &mut [u8], swap: impl Fn([u8; N]) -> [u8; N]) {
        for number in numbers.as_chunks_mut().0 {
            *number = swap(*number);
        }
    }
    match size {
        2 => each(numbers, |bytes| u16::from_be_bytes(bytes).to_le_bytes()),
        4 => each(numbers, |bytes| u32::from_be_bytes(bytes).to_le_bytes()),
        8 => each(numbers, |bytes| u64::from_be_bytes(bytes).to_le_bytes()),
        _ => {}
    }
}

fn at_least(buffer: &mut Vec<u8>, len: u64) -> &mut [u8] {
    buffer.resize(buffer.len().max(len as usize), 0);
    &mut buffer[..len as usize]
}

/// The last sample has no whole stride after it, so it is copied apart.
#[inline(always)]
fn pick<T: Pod>(from: &[u8], stride: usize, to: &mut [u8]) {
    let size = size_of::<T>();
    assert!(stride >= size);
    let (others, last) = to.split_at_mut(to.len() - size);
    last.copy_from_slice(&from[others.len() / size * stride..][..size]);
    for (to, from) in others.chunks_exact_mut(size).zip(from.chunks_exact(stride)) {
        to.copy_from_slice(&from[..size]);
    }
}

#[inline(always)]
fn spread<T: Pod>(from: &[u8], stride: usize, to: &mut [u8]) {
    let size = size_of::<T>();
    assert!(stride >= size);
    let (others, last) = from.split_at(from.len() - size);
    to[others.len() / size * stride..][..size].copy_from_slice(last);
    for (from, to) in others.chunks_exact(size).zip(to.chunks_exact_mut(stride)) {
        to[..size].copy_from_slice(from);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::RwLock;

    use super::*;
    use crate::base::placement::tests::random_placement;

    #[test]
    fn each_sample_goes_to_its_address_and_no_other_byte_changes() {
        let mut random = fastrand::Rng::with_seed(32);
        for _ in 0..400 {
            let placement = random_placement(&mut random);
            let [width, height, count] = placement.size;
            let original: Vec<u8> = (0..placement.end()).map(|_| random.u8(..)).collect();
            let (x, y) = (random.usize(..width), random.usize(..height));
            let window = Window {
                x,
                y,
                width: width - x,
                height: random.usize(1..=height - y),
            };
            let mut channels = Vec::from_iter(0..count);
            random.shuffle(&mut channels);
            let mut blocks = Block::side_by_side(placement.sample_type, window, 3, count);
            let mut strip = Strip::new(window, &channels, &mut blocks[..]);
            placement
                .read(&mut strip, &mut Vec::new(), &original)
                .unwrap();

            let size = placement.sample_type.size();
            let mut blanked = original.clone();
            for (index, &channel) in channels.iter().enumerate() {
                for pixel in window.pieces(1, 1) {
                    let row = if placement.is_bottom_up {
                        height - 1 - pixel.y
                    } else {
                        pixel.y
                    };
                    let steps = [pixel.x, row, channel].into_iter().zip(placement.strides);
                    let at = placement.address as usize
                        + steps
                            .map(|(steps, stride)| steps * stride as usize)
                            .sum::<usize>();
                    let mut expected = original[at..at + size].to_vec();
                    if placement.is_big_endian {
                        expected
                            .chunks_mut(placement.sample_type.scalar().size())
                            .for_each(<[u8]>::reverse);
                    }
                    let line = blocks[(pixel.x - x) / 3].row(index, pixel.y - y);
                    assert_eq!(line[(pixel.x - x) % 3 * size..][..size], expected);
                    blanked[at..at + size].fill(0);
                }
            }
            let file = RwLock::new(blanked);
            let strip = Strip::new(window, &channels, &blocks[..]);
            placement
                .write(&strip, &mut Vec::new(), &file, &RwLock::new(()))
                .unwrap();
            assert!(file.into_inner().unwrap() == original);
        }
    }
}
