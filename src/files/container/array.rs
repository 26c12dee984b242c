//! An array of any number of dimensions, seen as a cube.
//!
//! One dimension may be the channels. Of the others, the last is the columns, and all before it
//! are the rows.

use crate::api::metadata::Variable;
use crate::api::plumbing::{Block, RawLayout, Sink, Window, joined};
use crate::api::{Interleave, Result, SampleType, Shape};
use crate::files::chunked::Chunks;
use crate::files::gdal::multidim::array::Slab;
use crate::files::gdal::multidim::handles::{ArrayHandle, KeepOpen};

pub struct Axes {
    sizes: Vec<usize>,
    channel: Option<usize>,
    /// Outermost first; the last is the columns.
    pub spatial: Vec<usize>,
}

impl Axes {
    pub fn of(variable: &Variable) -> Self {
        let sizes: Vec<usize> = variable
            .dimensions
            .iter()
            .map(|dimension| dimension.size as usize)
            .collect();
        let channel = variable.channel_axis.filter(|&axis| axis < sizes.len());
        Self {
            spatial: (0..sizes.len())
                .filter(|&axis| Some(axis) != channel)
                .collect(),
            sizes,
            channel,
        }
    }

    pub fn shape(&self) -> Shape {
        let mut sizes = self.spatial.iter().map(|&axis| self.sizes[axis]);
        let width = sizes.next_back().unwrap_or(1);
        Shape {
            width,
            height: sizes.fold(1, usize::saturating_mul),
            channels: self.channel.map_or(1, |axis| self.sizes[axis]),
        }
    }

    /// The order of the samples within one slab.
    fn interleave(&self) -> Interleave {
        match self
            .channel
            .map(|channel| self.spatial.iter().filter(|&&axis| axis > channel).count())
        {
            Some(0) => Interleave::Bip,
            Some(1) => Interleave::Bil,
            _ => Interleave::Bsq,
        }
    }

    /// The slabs that make up a window, each with its own part of the window.
    fn slabs(&self, window: Window, channels: std::ops::Range<usize>) -> Vec<(Window, Slab)> {
        let mut slabs = Vec::new();
        let mut y = window.y;
        while y < window.rows().end {
            let mut slab = Slab {
                start: vec![0; self.sizes.len()],
                count: vec![1; self.sizes.len()],
            };
            let mut place = |axis: usize, start: usize, count: usize| {
                (slab.start[axis], slab.count[axis]) = (start as u64, count)
            };
            self.channel
                .into_iter()
                .for_each(|axis| place(axis, channels.start, channels.len()));
            let mut outer = y;
            let mut height = 1;
            for (depth, &axis) in self.spatial.iter().rev().enumerate() {
                if depth == 0 {
                    place(axis, window.x, window.width);
                    continue;
                }
                if depth == 1 {
                    height = (self.sizes[axis] - y % self.sizes[axis]).min(window.rows().end - y);
                }
                place(
                    axis,
                    outer % self.sizes[axis],
                    if depth == 1 { height } else { 1 },
                );
                outer /= self.sizes[axis];
            }
            slabs.push((
                Window {
                    x: 0,
                    y: y - window.y,
                    width: window.width,
                    height,
                },
                slab,
            ));
            y += height;
        }
        slabs
    }
}

pub struct CubeView {
    pub array: ArrayHandle,
    pub axes: Axes,
    pub sample_type: SampleType,
    pub chunks: Vec<u64>,
    /// Declared last, so that it is dropped after the array.
    pub _file: Option<KeepOpen>,
}

impl Chunks for CubeView {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.axes.shape())
    }

    fn chunk(&self) -> Shape {
        let size = |axis: Option<&usize>| {
            axis.and_then(|&axis| self.chunks.get(axis))
                .map_or(1, |&size| size as usize)
        };
        Shape {
            width: size(self.axes.spatial.last()),
            height: size(self.axes.spatial.iter().nth_back(1)),
            channels: size(self.axes.channel.as_ref()),
        }
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        let span = channels.iter().copied().min().unwrap_or(0)
            ..channels.iter().max().map_or(0, |last| last + 1);
        let within_span: Vec<usize> = channels
            .iter()
            .map(|channel| channel - span.start)
            .collect();
        let mut block = Block::zeroed(self.sample_type, window.with_channels(channels.len()));
        for (part, slab) in self.axes.slabs(window, span.clone()) {
            // GDAL is only quick when it need not reorder, so the slab is read as it lies.
            let mut bytes = vec![0; slab.len() * self.sample_type.size()];
            self.array.read(&slab, self.sample_type, &mut bytes)?;
            let layout = RawLayout::plain(
                self.sample_type,
                part.with_channels(span.len()),
                self.axes.interleave(),
            );
            let turned = layout
                .read_memory(&bytes, layout.shape.whole(), &within_span, part.width)
                .remove(0);
            if part.height == window.height {
                return Ok(turned);
            }
            (0..channels.len())
                .for_each(|channel| block.paste(channel, part, (&turned, channel), (0, 0), 1));
        }
        Ok(block)
    }
}

impl Sink for CubeView {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        let strip = joined(blocks);
        let channels = 0..strip.shape.channels;
        for (part, slab) in self.axes.slabs(window, channels.clone()) {
            let layout = RawLayout::plain(
                self.sample_type,
                part.with_channels(channels.len()),
                self.axes.interleave(),
            );
            let mut bytes = vec![0; layout.end() as usize];
            let cropped = (part.height < window.height).then(|| strip.crop(part, channels.clone()));
            let blocks = std::slice::from_ref(cropped.as_ref().unwrap_or(&strip));
            layout.write_memory(&mut bytes, layout.shape.whole(), blocks);
            self.array.write(&slab, self.sample_type, &bytes)?;
        }
        Ok(())
    }
}
