//! Checks that what GDAL wrote reads back as the samples that it was given.

use crate::api::metadata::Raster;
use crate::base::{Block, Error, Result, Sink, Window, sequential_sink};
use crate::formats::chunked::RasterReader;

/// A checksum of each channel of each strip that was written.
#[derive(Default)]
pub struct StripChecksums(Vec<(Window, Vec<u32>)>);

/// Returns the CRC-32 of one channel of blocks that lie side by side.
fn checksum(blocks: &[Block], channel: usize) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for y in 0..blocks[0].shape.height {
        for block in blocks {
            hasher.update(block.row(channel, y));
        }
    }
    hasher.finalize()
}

impl StripChecksums {
    /// Returns a sink that records the checksums of each strip, and then passes it to `write`.
    pub fn sink(
        &mut self,
        mut write: impl FnMut(Window, &[Block]) -> Result<()> + Send,
    ) -> impl Sink {
        sequential_sink(move |window, blocks| {
            let channels = 0..blocks[0].shape.channels;
            let checksums = channels.map(|channel| checksum(blocks, channel));
            self.0.push((window, checksums.collect()));
            write(window, blocks)
        })
    }

    /// Whether the file's channels are those that were written from `first` on. A format may add
    /// channels after them, such as alpha.
    pub fn matches(&self, file: &mut dyn RasterReader, first: usize) -> Result<bool> {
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

    pub fn check(&self, file: &mut dyn RasterReader, format: &str) -> Result<()> {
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

/// Whether a file that was read back has the map that it was given, to the digits that a text keeps.
pub fn has_same_transform(wanted: &Raster, found: &Raster) -> bool {
    let Some((wanted, found)) = wanted.geo_transform.zip(found.geo_transform) else {
        return wanted.geo_transform.is_none();
    };
    let pixel = wanted[1].hypot(wanted[4]);
    let tolerances = [1e-2, 1e-5, 1e-5].map(|share| share * pixel);
    (0..6).all(|index| (wanted[index] - found[index]).abs() <= tolerances[index % 3])
}
