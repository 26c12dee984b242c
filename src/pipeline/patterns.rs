//! Measures the fixed pattern that an array's tiles share, on one line of tiles across it.

use super::context::Context;
use super::groups::for_each_group;
use super::survey::Survey;
use super::tiles::Tiles;
use crate::archive::header::ArrayHeader;
use crate::base::{Block, Options, Result, Source, Window};
use crate::codec::pattern::{Along, SharedPatterns};
use crate::codec::tile;
use crate::compute::counters::Stage;

/// The direction and the coded bytes of one tile's pattern.
type CodedPattern = (Along, Vec<u8>);

/// A shared pattern is stored twice, so it takes this many tiles to beat one in each.
const MIN_TILES_TO_SHARE: usize = 3;

/// A search for the offsets and gains that all of an array's columns, or rows, keep along their
/// length.
pub struct PatternSearch<'a> {
    pub context: Context<'a>,
    pub options: &'a Options,
    pub header: &'a ArrayHeader,
}

impl PatternSearch<'_> {
    /// Looks for a pattern for the HGI method, whose source may give its rows only once and in
    /// order. So only the top tiles are looked at, and a pattern of rows is left to each tile.
    pub fn in_top_tiles(&self, tiles: &mut Tiles) -> Result<Option<SharedPatterns>> {
        if self.tiles_sharing(Along::Columns) < MIN_TILES_TO_SHARE || !self.is_wanted() {
            return Ok(None);
        }
        let middle = self.middle_of(0);
        let allowed = &[Along::Columns];
        let along = match tiles.top_tile(middle.x)? {
            Some(block) => self.direction(middle, block, allowed)?,
            None => self.direction(middle, &self.read(tiles.source, middle)?, allowed)?,
        };
        along
            .map(|along| self.in_line(tiles.source, middle, along))
            .transpose()
    }

    /// Looks for a pattern for the DCT method, whose tiles have no patterns of their own.
    pub fn in_middle_tiles(&self, source: &dyn Source) -> Result<Option<SharedPatterns>> {
        if !self.is_wanted() {
            return Ok(None);
        }
        let middle = self.middle_of(self.header.shape.height / 2);
        let along = self.direction(middle, &self.read(source, middle)?, &Along::ALL)?;
        along
            .map(|along| self.in_line(source, middle, along))
            .transpose()
    }

    fn tiles_sharing(&self, along: Along) -> usize {
        along
            .length(self.header.shape)
            .div_ceil(along.length(self.header.tile))
    }

    fn is_wanted(&self) -> bool {
        self.options.looks_for_patterns() && !self.header.sample_type.is_complex()
    }

    fn middle_of(&self, row: usize) -> Window {
        let tiling = self.header.tiling();
        tiling.window_of(tiling.tile_at(self.header.shape.width / 2, row, 0))
    }

    /// Looks at one tile, and returns the direction in which the others are worth measuring.
    fn direction(&self, window: Window, block: &Block, allowed: &[Along]) -> Result<Option<Along>> {
        let shape = self.header.shape;
        let is_small =
            |along: &Along| along.elements(shape) * shape.channels <= SharedPatterns::MAX_ELEMENTS;
        let allowed = Vec::from_iter(allowed.iter().copied().filter(is_small));
        Ok(self
            .measure(window, block, &allowed)?
            .into_iter()
            .flatten()
            .next()
            .unzip()
            .0)
    }

    fn in_line(&self, source: &dyn Source, middle: Window, along: Along) -> Result<SharedPatterns> {
        let header = self.header;
        let line = along.pick(
            Window {
                x: 0,
                width: header.shape.width,
                ..middle
            },
            Window {
                y: 0,
                height: header.shape.height,
                ..middle
            },
        );
        let windows = Vec::from_iter(line.pieces(header.tile.width, header.tile.height));
        let mut coded = Vec::new();
        // A fit holds its tile in floats, twice over, so these are fewer than a pass has in flight.
        for windows in windows.chunks(self.context.budget(header).in_flight.div_ceil(3)) {
            let blocks = windows
                .iter()
                .map(|&window| Ok((window, self.read(source, window)?)));
            let measure = |(window, block): (Window, Block)| self.measure(window, &block, &[along]);
            for found in self
                .context
                .executor
                .map(blocks.collect::<Result<_>>()?, measure)
            {
                coded.extend(
                    found?
                        .into_iter()
                        .map(|found| found.unzip().1.unwrap_or_default()),
                );
            }
            self.context.check_cancelled()?;
        }
        Ok(SharedPatterns { along, coded })
    }

    fn read(&self, source: &dyn Source, window: Window) -> Result<Block> {
        self.context
            .executor
            .timed(Stage::Read, || source.read_whole(window))
    }

    /// Measures the pattern of each band group of one window.
    fn measure(
        &self,
        window: Window,
        block: &Block,
        allowed: &[Along],
    ) -> Result<Vec<Option<CodedPattern>>> {
        let executor = self.context.executor;
        let measure = |group: usize, part: &Block| {
            let spec = self.header.spec(window, group);
            tile::shared_pattern(executor, &spec, self.options, part, allowed, |along| {
                self.tiles_sharing(along)
            })
        };
        for_each_group(executor, self.header, block, measure)
    }
}

/// The survey's sample as the DCT will see it, once the header's patterns are taken out.
pub fn corrected_sample(context: Context, header: &ArrayHeader, survey: &Survey) -> Result<Block> {
    let tiling = header.tiling();
    let mut sample = survey.sample.clone();
    for &(in_scene, in_sample) in &survey.pieces {
        let tile = tiling.window_of(tiling.tile_at(in_scene.x, in_scene.y, 0));
        for (group, channels) in tiling.band_groups().enumerate() {
            let Some(pattern) =
                tile::decode_shared_pattern(context.executor, &header.spec(tile, group))?
            else {
                continue;
            };
            let mut part = sample.crop(in_sample, channels.clone());
            pattern.remove_roughly(
                &mut part,
                in_scene.within(tile),
                [survey.span.low, survey.span.high],
            );
            for (from, to) in channels.enumerate() {
                sample.paste(to, in_sample, (&part, from), (0, 0), 1);
            }
        }
    }
    Ok(sample)
}
