//! Uncompressed cubes in BSQ, BIL or BIP order, in as few reads and writes as their layout allows.

use std::fs::File;
use std::io::SeekFrom;
use std::os::unix::fs::FileExt;

use crate::archive::reader::Input;
use crate::block::{Block, Shape, Window};
use crate::error::Result;
use crate::pipeline::{Sink, Source};
use crate::sample::{SampleType, with_size};

/// Large enough to hide a system call, and small enough to stay in the cache.
const TRANSFER: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interleave {
    Bsq,
    Bil,
    Bip,
}

impl Interleave {
    pub fn named(name: &str) -> Option<Self> {
        [Self::Bsq, Self::Bil, Self::Bip].into_iter().find(|known| known.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        ["bsq", "bil", "bip"][self as usize]
    }
}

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
struct Run {
    offset: u64,
    /// The index among the chosen channels, and the row within the window.
    lines: Vec<(usize, usize)>,
}

impl RawLayout {
    pub fn plain(sample_type: SampleType, shape: Shape, interleave: Interleave) -> Self {
        Self { sample_type, shape, interleave, offset: 0, is_big_endian: false }
    }

    /// Where the samples end.
    pub fn end(&self) -> u64 {
        let sizes = [self.shape.width, self.shape.height, self.shape.channels, self.sample_type.size()];
        sizes.iter().fold(1u64, |bytes, &size| bytes.saturating_mul(size as u64)).saturating_add(self.offset)
    }

    /// The bytes from one pixel to the next within a line.
    fn pixel_size(&self) -> usize {
        self.sample_type.size() * if self.interleave == Interleave::Bip { self.shape.channels } else { 1 }
    }

    fn runs(&self, window: Window, channels: &[usize]) -> Vec<Run> {
        let (rows, count) = (0..window.height, channels.len());
        let lines: Vec<(usize, usize)> = match self.interleave {
            Interleave::Bsq => (0..count).flat_map(|index| rows.clone().map(move |y| (index, y))).collect(),
            Interleave::Bil => rows.flat_map(|y| (0..count).map(move |index| (index, y))).collect(),
            Interleave::Bip => rows.map(|y| (0, y)).collect(),
        };
        let (mut runs, line_size) = (Vec::<Run>::new(), window.width * self.pixel_size());
        for (index, y) in lines {
            let line = match self.interleave {
                Interleave::Bsq => channels[index] * self.shape.height + window.y + y,
                Interleave::Bil => (window.y + y) * self.shape.channels + channels[index],
                Interleave::Bip => window.y + y,
            };
            let offset = self.offset + ((line * self.shape.width + window.x) * self.pixel_size()) as u64;
            match runs.last_mut().map(|run| (run.lines.len() * line_size, run)) {
                Some((size, run)) if size < TRANSFER && run.offset + size as u64 == offset => {
                    run.lines.push((index, y))
                }
                _ => runs.push(Run { offset, lines: vec![(index, y)] }),
            }
        }
        runs
    }

    fn swap_bytes(&self, bytes: &mut [u8]) {
        if self.is_big_endian {
            with_size!(self.sample_type.scalar().size(), T => bytemuck::cast_slice_mut::<u8, T>(bytes).iter_mut().for_each(|value| value.reverse()));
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
        let (line_size, mut buffer) = (window.width * self.pixel_size(), Vec::new());
        for run in self.runs(window, channels) {
            buffer.resize(buffer.len().max(run.lines.len() * line_size), 0);
            let bytes = &mut buffer[..run.lines.len() * line_size];
            fetch(run.offset, bytes)?;
            self.swap_bytes(bytes);
            for (mut line, (index, y)) in bytes.chunks_exact(line_size).zip(run.lines) {
                for block in &mut *blocks {
                    let part = line.split_off(..block.shape.width * self.pixel_size()).unwrap_or_default();
                    match self.interleave {
                        Interleave::Bip => {
                            with_size!(self.sample_type.size(), T => from_pixels::<T>(bytemuck::cast_slice(part), channels, block, y))
                        }
                        _ => block.row_mut(index, y).copy_from_slice(part),
                    }
                }
            }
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
        let (line_size, mut buffer) = (window.width * self.pixel_size(), Vec::new());
        for run in self.runs(window, channels) {
            buffer.resize(buffer.len().max(run.lines.len() * line_size), 0);
            let bytes = &mut buffer[..run.lines.len() * line_size];
            for (mut line, (index, y)) in bytes.chunks_exact_mut(line_size).zip(run.lines) {
                for block in blocks {
                    let part = line.split_off_mut(..block.shape.width * self.pixel_size()).unwrap_or_default();
                    match self.interleave {
                        Interleave::Bip => {
                            with_size!(self.sample_type.size(), T => to_pixels::<T>(block, y, bytemuck::cast_slice_mut(part)))
                        }
                        _ => part.copy_from_slice(block.row(index, y)),
                    }
                }
            }
            self.swap_bytes(bytes);
            store(run.offset, bytes)?;
        }
        Ok(())
    }
}

/// Pixels are turned this many at a time, so that their spectra stay in the first cache.
const TURN: usize = 64;

fn from_pixels<T: bytemuck::Pod>(pixels: &[T], channels: &[usize], block: &mut Block, y: usize) {
    let (Shape { width, height, .. }, samples) = (block.shape, block.samples_mut::<T>());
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
    let Shape { width, height, channels } = block.shape;
    for (start, spectra) in (0..).step_by(TURN).zip(pixels.chunks_mut(TURN * channels)) {
        for (channel, plane) in (0..channels).zip(block.samples::<T>().chunks_exact(width * height)) {
            spectra
                .chunks_exact_mut(channels)
                .zip(&plane[y * width + start..])
                .for_each(|(spectrum, from)| spectrum[channel] = *from);
        }
    }
}

pub struct RawSource {
    pub file: Box<dyn Input>,
    pub layout: RawLayout,
    pub channels: Vec<usize>,
}

impl Source for RawSource {
    fn sample_type(&self) -> SampleType {
        self.layout.sample_type
    }

    fn shape(&self) -> Shape {
        Shape { channels: self.channels.len(), ..self.layout.shape }
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let empty = |piece: Window| Block::zeroed(self.layout.sample_type, piece.with_channels(self.channels.len()));
        let mut blocks: Vec<Block> = window.pieces(width, window.height).map(empty).collect();
        self.layout.read(window, &self.channels, &mut blocks, |offset, bytes| {
            self.file.seek(SeekFrom::Start(offset))?;
            Ok(self.file.read_exact(bytes)?)
        })?;
        Ok(blocks)
    }
}

pub struct RawSink<'a> {
    pub file: &'a File,
    pub layout: RawLayout,
}

impl Sink for RawSink<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.layout.write(window, &Vec::from_iter(0..self.layout.shape.channels), &blocks, |offset, bytes| {
            Ok(self.file.write_all_at(bytes, offset)?)
        })
    }
}
