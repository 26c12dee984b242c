//! Readers of a cube that are made of other readers.

use half::f16;

use super::chunked::{ChunkedSource, RasterReader, Reopen};
use crate::base::{Block, Result, SampleType, Shape, Source, Window};

impl RasterReader for ChunkedSource {
    fn layout(&self) -> (SampleType, Shape) {
        Source::layout(self)
    }

    fn chunk(&self) -> Shape {
        self.chunk
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        ChunkedSource::read_box(self, window, channels)
    }
}

/// Cubes of one type and size, with the channels of each after those of the one before.
pub struct Stacked<R>(pub Vec<R>);

impl<R: RasterReader> RasterReader for Stacked<R> {
    fn layout(&self) -> (SampleType, Shape) {
        let (sample_type, shape) = self.0[0].layout();
        (
            sample_type,
            Shape {
                channels: shape.channels * self.0.len(),
                ..shape
            },
        )
    }

    fn chunk(&self) -> Shape {
        self.0[0].chunk()
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        if let [only] = &mut self.0[..] {
            return only.read_box(window, channels);
        }
        let (sample_type, each) = self.0[0].layout();
        let mut block = Block::scratch(sample_type, window.with_channels(channels.len()));
        for (index, channel) in channels.iter().enumerate() {
            let band =
                self.0[channel / each.channels].read_box(window, &[channel % each.channels])?;
            block.paste(index, block.shape.whole(), (&band, 0), (0, 0), 1);
        }
        Ok(block)
    }
}

/// A reader whose samples are given as `sample_type`. Only half floats and float32 can stand for each other.
pub struct Retyped<R> {
    pub reader: R,
    pub sample_type: SampleType,
}

/// Returns the half float that a float32 was widened from. A NaN keeps its bits.
fn narrowed(wide: f32) -> f16 {
    let bits = wide.to_bits();
    match wide.is_nan() {
        true => f16::from_bits((bits >> 16 & 0xfc00 | bits >> 13 & 0x3ff) as u16),
        false => f16::from_f32_const(wide),
    }
}

impl<R: RasterReader> RasterReader for Retyped<R> {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.reader.layout().1)
    }

    fn chunk(&self) -> Shape {
        self.reader.chunk()
    }

    fn reopener(&self) -> Option<Reopen> {
        self.reader
            .reopener()
            .filter(|_| self.sample_type == self.reader.layout().0)
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        let block = self.reader.read_box(window, channels)?;
        if block.sample_type == self.sample_type {
            return Ok(block);
        }
        if self.sample_type != SampleType::F16 {
            return Ok(block.widened());
        }
        let mut narrow = Block::scratch(SampleType::F16, block.shape);
        for (to, &from) in narrow.samples_mut().iter_mut().zip(block.samples()) {
            *to = narrowed(from);
        }
        Ok(narrow)
    }
}
