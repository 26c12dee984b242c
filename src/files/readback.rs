//! Checks that what GDAL wrote reads back as the samples that it was given.

use super::chunked::Chunks;
use crate::api::plumbing::{Block, Sink, Window};
use crate::api::{Error, Result};

/// A checksum of each channel of each strip that was written.
#[derive(Default)]
pub struct Fingerprints(Vec<(Window, Vec<u32>)>);

pub struct Fingerprinting<'a> {
    prints: &'a mut Fingerprints,
    inner: &'a mut dyn Sink,
}

/// Of a channel of blocks that lie side by side.
fn checksum(blocks: &[Block], channel: usize) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for y in 0..blocks[0].shape.height {
        for block in blocks {
            hasher.update(block.row(channel, y));
        }
    }
    hasher.finalize()
}

impl Sink for Fingerprinting<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        let channels = 0..blocks[0].shape.channels;
        self.prints.0.push((
            window,
            channels.map(|channel| checksum(&blocks, channel)).collect(),
        ));
        self.inner.write(window, blocks)
    }
}

impl Fingerprints {
    pub fn around<'a>(&'a mut self, inner: &'a mut dyn Sink) -> Fingerprinting<'a> {
        Fingerprinting {
            prints: self,
            inner,
        }
    }

    /// Whether the file's channels are those that were written from `first` on. A format may add
    /// channels after them, such as alpha.
    pub fn matches(&self, file: &mut dyn Chunks, first: usize) -> Result<bool> {
        for (window, checksums) in &self.0 {
            let channels = Vec::from_iter(0..file.layout().1.channels.min(checksums.len() - first));
            let block = [file.read_box(*window, &channels)?];
            if channels
                .iter()
                .any(|&channel| checksum(&block, channel) != checksums[first + channel])
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn check(&self, file: &mut dyn Chunks, format: &str) -> Result<()> {
        if self.matches(file, 0)? {
            Ok(())
        } else {
            Err(misread(format))
        }
    }
}

pub fn misread(format: &str) -> Error {
    Error::Invalid(format!(
        "what GDAL wrote as {format} does not read back as the same samples"
    ))
}
