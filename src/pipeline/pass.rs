//! One pass over an array: every tile, with one header.

use super::context::Context;
use super::ordered;
use super::strips::Source;
use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::options::Options;
use crate::codec::tile;
use crate::codec::tile::EncodedTile;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::format::header::ArrayHeader;
use crate::format::metadata::raster::Raster;
use crate::format::writer::SectionWriter;

pub struct ArrayJob<'a> {
    pub context: Context<'a>,
    pub options: &'a Options,
    pub number: usize,
    pub raster: &'a Raster,
    /// The channels that stay lossless whatever the options say; may be empty.
    pub exact: &'a [bool],
    /// Whether a size target must also pay for the archive's metadata and index.
    pub is_whole_archive: bool,
}

impl ArrayJob<'_> {
    /// Writes the whole array with this header, and returns its squared error if that is measured.
    pub(super) fn pass(
        &self,
        source: &mut dyn Source,
        header: &ArrayHeader,
        writer: &mut SectionWriter,
    ) -> Result<f64> {
        writer.start_array(self.number, header, false)?;
        self.write_tiles(source, header, writer)
    }

    pub(super) fn write_tiles(
        &self,
        source: &mut dyn Source,
        header: &ArrayHeader,
        writer: &mut SectionWriter,
    ) -> Result<f64> {
        self.context.expect(header.shape.samples())?;
        let executor = self.context.executor;
        let budget = self.context.budget(header);
        let mut strips = header
            .shape
            .whole()
            .pieces(budget.strip_width, header.tile.height);
        let mut squared_error = 0.0;
        ordered::run(
            executor,
            budget.in_flight,
            || {
                strips.next().map_or(Ok(Vec::new()), |strip| {
                    executor.timed(Stage::Read, || source.read(strip, header.tile.width))
                })
            },
            |block| {
                Ok((
                    encode_window(executor, header, self.options, &block)?,
                    block.shape.samples(),
                ))
            },
            |(tiles, samples)| {
                for tile in tiles {
                    executor.timed(Stage::Write, || writer.write_tile(&tile))?;
                    squared_error += tile.squared_error;
                }
                self.context.advance(samples)
            },
        )?;
        Ok(squared_error)
    }
}

/// A tile for each band group.
pub(super) fn encode_window(
    executor: &Executor,
    header: &ArrayHeader,
    options: &Options,
    block: &Block,
) -> Result<Vec<EncodedTile>> {
    let window = block.shape.whole();
    let tiles = executor.map(
        header.tiling().band_groups().enumerate().collect(),
        |(group, channels)| {
            let part =
                (channels.len() < block.shape.channels).then(|| block.crop(window, channels));
            tile::encode(
                executor,
                &header.spec(window, group),
                options,
                part.as_ref().unwrap_or(block),
            )
        },
    );
    tiles.into_iter().collect()
}
