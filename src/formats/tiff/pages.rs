//! Reads the equal pages of a TIFF through GDAL, as the channels of one cube.

use std::path::{Path, PathBuf};

use crate::base::{Block, Result, SampleType, Shape, Window, invalid};
use crate::disk::with_suffix;
use crate::formats::chunked::RasterReader;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::raster::Bands;

/// A reader of several pages that have the same shape and type.
pub struct Pages {
    pub path: PathBuf,
    /// The offset of each page's directory.
    pub addresses: Vec<u64>,
    pub sample_type: SampleType,
    pub page: Shape,
}

impl RasterReader for Pages {
    fn layout(&self) -> (SampleType, Shape) {
        (
            self.sample_type,
            Shape {
                channels: self.page.channels * self.addresses.len(),
                ..self.page
            },
        )
    }

    /// Opening a page costs enough that each is best read whole.
    fn chunk(&self) -> Shape {
        self.page
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        let mut block = Block::zeroed(self.sample_type, window.with_channels(channels.len()));
        let each = self.page.channels;
        let mut done = 0;
        for run in channels.chunk_by(|a, b| a / each == b / each) {
            let name = with_suffix(
                Path::new(&format!("GTIFF_DIR:off:{}:", self.addresses[run[0] / each])),
                &self.path,
            );
            let mut page = Bands::of(Dataset::open(&name)?)?;
            if page.layout() != (self.sample_type, self.page) {
                return invalid("its pages are not as alike as they declare");
            }
            let read = page.read_box(
                window,
                &Vec::from_iter(run.iter().map(|channel| channel % each)),
            )?;
            block.bytes_mut()[done..][..read.bytes().len()].copy_from_slice(read.bytes());
            done += read.bytes().len();
        }
        Ok(block)
    }
}
