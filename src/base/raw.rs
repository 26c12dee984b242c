//! Uncompressed cubes in BSQ, BIL or BIP order, in as few reads and writes as their layout allows.

use super::block::Block;
use super::error::Result;
use super::sample::{SampleType, with_size};
use super::shape::{Interleave, Shape, Window};

/// Large enough to hide a system call, and small enough to stay in the cache.
const TRANSFER: usize = 256 << 10;

#[derive(Clone, Copy, Debug)]
pub struct RawLayout {
    pub sample_type: SampleType,
    pub shape: Shape,
    pub interleave: Interleave,
    pub offset: u64,
    pub is_big_endian: bool,
}

/// Lines that follow one another in the file. A line is one row of one of the chosen channels, or
/// in BIP order one row of them all.
struct Transfer {
    offset: u64,
    /// The index among the chosen channels, and the row within the window.
    lines: Vec<(usize, usize)>,
    line_size: usize,
}

impl Transfer {
    fn len(&self) -> usize {
        self.lines.len() * self.line_size
    }
}

impl RawLayout {
    pub fn plain(sample_type: SampleType, shape: Shape, interleave: Interleave) -> Self {
        Self {
            sample_type,
            shape,
            interleave,
            offset: 0,
            is_big_endian: false,
        }
    }

    /// Where the samples end.
    pub fn end(&self) -> u64 {
        let sizes = [
            self.shape.width,
            self.shape.height,
            self.shape.channels,
            self.sample_type.size(),
        ];
        sizes
            .iter()
            .fold(1u64, |bytes, &size| bytes.saturating_mul(size as u64))
            .saturating_add(self.offset)
    }

    /// The bytes from one pixel to the next within a line.
    fn pixel_size(&self) -> usize {
        self.sample_type.size()
            * if self.interleave == Interleave::Bip {
                self.shape.channels
            } else {
                1
            }
    }

    fn transfers(&self, window: Window, channels: &[usize]) -> Vec<Transfer> {
        let rows = 0..window.height;
        let count = channels.len();
        let lines: Vec<(usize, usize)> = match self.interleave {
            Interleave::Bsq => (0..count)
                .flat_map(|index| rows.clone().map(move |y| (index, y)))
                .collect(),
            Interleave::Bil => rows
                .flat_map(|y| (0..count).map(move |index| (index, y)))
                .collect(),
            Interleave::Bip => rows.map(|y| (0, y)).collect(),
        };
        let mut transfers = Vec::<Transfer>::new();
        let line_size = window.width * self.pixel_size();
        for (index, y) in lines {
            let line = match self.interleave {
                Interleave::Bsq => channels[index] * self.shape.height + window.y + y,
                Interleave::Bil => (window.y + y) * self.shape.channels + channels[index],
                Interleave::Bip => window.y + y,
            };
            let offset =
                self.offset + ((line * self.shape.width + window.x) * self.pixel_size()) as u64;
            match transfers.last_mut() {
                Some(last)
                    if last.len() < TRANSFER && last.offset + last.len() as u64 == offset =>
                {
                    last.lines.push((index, y))
                }
                _ => transfers.push(Transfer {
                    offset,
                    lines: vec![(index, y)],
                    line_size,
                }),
            }
        }
        transfers
    }

    fn swap_bytes(&self, bytes: &mut [u8]) {
        if self.is_big_endian {
            with_size!(self.sample_type.scalar().size(), T => {
                for value in bytemuck::cast_slice_mut::<u8, T>(bytes) {
                    value.reverse();
                }
            });
        }
    }

    /// Fills blocks that lie side by side in `window`. `fetch` reads at an offset.
    pub fn read(
        &self,
        window: Window,
        channels: &[usize],
        blocks: &mut [Block],
        mut fetch: impl FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        for transfer in self.transfers(window, channels) {
            buffer.resize(buffer.len().max(transfer.len()), 0);
            let bytes = &mut buffer[..transfer.len()];
            fetch(transfer.offset, bytes)?;
            self.swap_bytes(bytes);
            self.scatter(&transfer, bytes, channels, blocks);
        }
        Ok(())
    }

    /// The inverse of [`RawLayout::read`]. In BIP order the blocks must have every channel.
    pub fn write(
        &self,
        window: Window,
        channels: &[usize],
        blocks: &[Block],
        mut store: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        for transfer in self.transfers(window, channels) {
            buffer.resize(buffer.len().max(transfer.len()), 0);
            let bytes = &mut buffer[..transfer.len()];
            self.gather(&transfer, blocks, bytes);
            self.swap_bytes(bytes);
            store(transfer.offset, bytes)?;
        }
        Ok(())
    }

    /// Cuts a window of a cube in memory, in the host's byte order, into blocks `width` wide.
    pub fn read_memory(
        &self,
        cube: &[u8],
        window: Window,
        channels: &[usize],
        width: usize,
    ) -> Vec<Block> {
        let mut blocks = Block::side_by_side(self.sample_type, window, width, channels.len());
        for transfer in self.transfers(window, channels) {
            self.scatter(
                &transfer,
                &cube[transfer.offset as usize..],
                channels,
                &mut blocks,
            );
        }
        blocks
    }

    /// The inverse of [`RawLayout::read_memory`], for every channel.
    pub fn write_memory(&self, cube: &mut [u8], window: Window, blocks: &[Block]) {
        for transfer in self.transfers(window, &self.shape.all_channels()) {
            self.gather(&transfer, blocks, &mut cube[transfer.offset as usize..]);
        }
    }

    fn scatter(&self, transfer: &Transfer, bytes: &[u8], channels: &[usize], blocks: &mut [Block]) {
        for (mut line, &(index, y)) in bytes.chunks_exact(transfer.line_size).zip(&transfer.lines) {
            for block in &mut *blocks {
                let part = line
                    .split_off(..block.shape.width * self.pixel_size())
                    .unwrap_or_default();
                match self.interleave {
                    Interleave::Bip => with_size!(self.sample_type.size(), T => {
                        from_pixels::<T>(bytemuck::cast_slice(part), channels, block, y)
                    }),
                    _ => block.row_mut(index, y).copy_from_slice(part),
                }
            }
        }
    }

    fn gather(&self, transfer: &Transfer, blocks: &[Block], bytes: &mut [u8]) {
        for (mut line, &(index, y)) in bytes
            .chunks_exact_mut(transfer.line_size)
            .zip(&transfer.lines)
        {
            for block in blocks {
                let part = line
                    .split_off_mut(..block.shape.width * self.pixel_size())
                    .unwrap_or_default();
                match self.interleave {
                    Interleave::Bip => with_size!(self.sample_type.size(), T => {
                        to_pixels::<T>(block, y, bytemuck::cast_slice_mut(part))
                    }),
                    _ => part.copy_from_slice(block.row(index, y)),
                }
            }
        }
    }
}

/// Pixels are turned this many at a time, so that their spectra stay in the first cache.
const TURN: usize = 64;

fn from_pixels<T: bytemuck::Pod>(pixels: &[T], channels: &[usize], block: &mut Block, y: usize) {
    let Shape { width, height, .. } = block.shape;
    let samples = block.samples_mut::<T>();
    let depth = pixels.len() / width;
    for (start, spectra) in (0..).step_by(TURN).zip(pixels.chunks(TURN * depth)) {
        let count = spectra.len() / depth;
        for (plane, &channel) in samples.chunks_exact_mut(width * height).zip(channels) {
            assert!(channel < depth);
            plane[y * width + start..][..count]
                .iter_mut()
                .zip(spectra.chunks_exact(depth))
                .for_each(|(to, spectrum)| *to = spectrum[channel]);
        }
    }
}

fn to_pixels<T: bytemuck::Pod>(block: &Block, y: usize, pixels: &mut [T]) {
    let Shape {
        width,
        height,
        channels,
    } = block.shape;
    for (start, spectra) in (0..).step_by(TURN).zip(pixels.chunks_mut(TURN * channels)) {
        for (channel, plane) in (0..channels).zip(block.samples::<T>().chunks_exact(width * height))
        {
            spectra
                .chunks_exact_mut(channels)
                .zip(&plane[y * width + start..])
                .for_each(|(spectrum, from)| spectrum[channel] = *from);
        }
    }
}
