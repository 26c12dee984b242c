//! Files of uncompressed samples as sources and sinks.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::api::plumbing::{Block, Input, RawLayout, Sink, Source, Window};
use crate::api::{Result, SampleType, Shape};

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
        Shape {
            channels: self.channels.len(),
            ..self.layout.shape
        }
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let mut blocks =
            Block::side_by_side(self.layout.sample_type, window, width, self.channels.len());
        self.layout
            .read(window, &self.channels, &mut blocks, |offset, bytes| {
                Ok(self.file.fill_at(offset, bytes)?)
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
        self.layout.write(
            window,
            &self.layout.shape.all_channels(),
            &blocks,
            |offset, bytes| Ok(self.file.write_all_at(bytes, offset)?),
        )
    }
}
