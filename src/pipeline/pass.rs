//! One pass over an array: every tile, with one header.

use super::context::Context;
use super::groups::{for_each_group, group_of};
use super::ordered::DeferredWrite;
use super::patterns::PatternSearch;
use super::tiles::Tiles;
use crate::archive::header::ArrayHeader;
use crate::archive::metadata::raster::Raster;
use crate::archive::writer::{ChecksummedTile, PendingParts, SectionWriter};
use crate::base::{Block, Options, Result, Source, Window};
use crate::codec::backend::Backend;
use crate::codec::tile::{self, EncodedTile};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::offload::dispatcher::TileDispatcher;

/// One array that is to be encoded, with all that decides how.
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
        source: &dyn Source,
        header: &ArrayHeader,
        writer: &mut SectionWriter,
    ) -> Result<f64> {
        let mut tiles = Tiles::new(self.context, source, header)?;
        let mut header = header.clone();
        if header.dct.is_none() {
            header.patterns = None;
            header.patterns = self.pattern_search(&header).in_top_tiles(&mut tiles)?;
        }
        writer.start_array(self.number, &header, false)?;
        self.write_tiles(tiles, &header, writer)
    }

    pub(super) fn pattern_search<'a>(&'a self, header: &'a ArrayHeader) -> PatternSearch<'a> {
        PatternSearch {
            context: self.context,
            options: self.options,
            header,
        }
    }

    pub(super) fn write_tiles(
        &self,
        tiles: Tiles,
        header: &ArrayHeader,
        writer: &mut SectionWriter,
    ) -> Result<f64> {
        self.context.expect(header.shape.samples())?;
        let executor = self.context.executor;
        let mut squared_error = 0.0;
        let dispatcher = TileDispatcher::start(executor, header.shape.samples());
        let encode = async |window: Window, block: Block| {
            let (options, block) = (self.options, &block);
            let on_cpu = || encode_window(executor, header, options, window, block);
            let on_gpu = |gpu| encode_window_on(executor, gpu, header, options, window, block);
            let tiles = dispatcher.run(on_cpu, on_gpu).await?;
            let checksummed = executor.timed(Stage::Write, || {
                Vec::from_iter(tiles.into_iter().map(ChecksummedTile::new))
            });
            Ok((checksummed, block.shape.samples()))
        };
        tiles.for_each(
            || dispatcher.demand(),
            encode,
            |(tiles, samples)| {
                dispatcher.note(samples);
                let mut left = Vec::new();
                for tile in tiles {
                    squared_error += tile.encoded.squared_error;
                    left.extend(executor.timed(Stage::Write, || writer.write_tile(tile))?);
                }
                self.context.advance(samples)?;
                let has_deferred = !left.is_empty();
                let deferred: DeferredWrite =
                    Box::new(|| left.into_iter().try_for_each(PendingParts::write));
                Ok(has_deferred.then_some(deferred))
            },
        )?;
        dispatcher.check().map(|()| squared_error)
    }
}

/// A tile for each band group of the block, which is at `window`.
pub(super) fn encode_window(
    executor: &Executor,
    header: &ArrayHeader,
    options: &Options,
    window: Window,
    block: &Block,
) -> Result<Vec<EncodedTile>> {
    for_each_group(executor, header, block, |group, part| {
        tile::encode(executor, &header.spec(window, group), options, part)
    })
}

/// Like [`encode_window`], on a back end that may wait, and so one band group after another.
async fn encode_window_on(
    executor: &Executor,
    backend: &dyn Backend,
    header: &ArrayHeader,
    options: &Options,
    window: Window,
    block: &Block,
) -> Result<Vec<EncodedTile>> {
    let mut tiles = Vec::new();
    for (group, channels) in header.tiling().band_groups().enumerate() {
        let part = group_of(block, channels);
        tiles.push(
            tile::encode_on(
                executor,
                backend,
                &header.spec(window, group),
                options,
                &part,
            )
            .await?,
        );
    }
    Ok(tiles)
}
