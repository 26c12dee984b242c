//! An array that a format's library reads or writes, seen as a cube.

use crate::base::{Block, RawLayout, Result, SampleType, Shape, Window, joined};
use crate::formats::chunked::RasterReader;
use crate::formats::gdal::multidim::handles::ArrayHandle;
use crate::formats::locate::axes::{Axes, SlabReader};

/// An array of any number of dimensions, with the axes that make a cube of it.
pub struct CubeView<A> {
    pub array: A,
    pub axes: Axes,
    pub sample_type: SampleType,
    pub chunks: Vec<u64>,
}

impl RasterReader for CubeView<SlabReader> {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.axes.shape())
    }

    fn chunk(&self) -> Shape {
        let size = |axis: Option<&usize>| {
            axis.and_then(|&axis| self.chunks.get(axis))
                .map_or(1, |&size| size as usize)
        };
        Shape::new(
            size(self.axes.spatial.last()),
            size(self.axes.spatial.iter().nth_back(1)),
            size(self.axes.channel.as_ref()),
        )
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
            (self.array)(&slab, self.sample_type, &mut bytes)?;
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

impl CubeView<ArrayHandle> {
    /// Writes one strip.
    pub fn write(&mut self, window: Window, blocks: &[Block]) -> Result<()> {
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
