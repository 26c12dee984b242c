//! Measures the fixed pattern that an array's tiles share, on one line of tiles across it.

use super::context::Context;
use super::groups::for_each_group;
use super::strips::Source;
use super::survey::Survey;
use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::options::Options;
use crate::base::shape::Window;
use crate::codec::pattern::{Along, SharedPatterns};
use crate::codec::tile;
use crate::compute::counters::Stage;
use crate::format::header::ArrayHeader;

/// A shared pattern is stored twice, so it takes this many tiles to beat one in each.
const FEWEST_TO_SHARE: usize = 3;

pub struct PatternSearch<'a> {
    pub context: Context<'a>,
    pub options: &'a Options,
    pub header: &'a ArrayHeader,
}

impl PatternSearch<'_> {
    /// For the HGI method, whose source may give its rows only once and in order. So only the top
    /// tiles are looked at, and a pattern of rows is left to each tile.
    pub fn in_top_tiles(&self, source: &mut dyn Source) -> Result<Option<SharedPatterns>> {
        if self.tiles_sharing(Along::Columns) < FEWEST_TO_SHARE {
            return Ok(None);
        }
        self.through(source, 0, &[Along::Columns])
    }

    /// For the DCT method, whose tiles have no patterns of their own.
    pub fn in_middle_tiles(&self, source: &mut dyn Source) -> Result<Option<SharedPatterns>> {
        self.through(source, self.header.shape.height / 2, &Along::ALL)
    }

    fn tiles_sharing(&self, along: Along) -> usize {
        along
            .length(self.header.shape)
            .div_ceil(along.length(self.header.tile))
    }

    /// One tile in the middle of `row` decides whether the others in line with it are read.
    fn through(
        &self,
        source: &mut dyn Source,
        row: usize,
        allowed: &[Along],
    ) -> Result<Option<SharedPatterns>> {
        let header = self.header;
        if !self.options.looks_for_patterns() || header.sample_type.is_complex() {
            return Ok(None);
        }
        let is_small = |along: &Along| {
            along.elements(header.shape) * header.shape.channels <= SharedPatterns::MOST_ELEMENTS
        };
        let allowed = Vec::from_iter(allowed.iter().copied().filter(is_small));
        let tiling = header.tiling();
        let middle = tiling.window_of(tiling.tile_at(header.shape.width / 2, row, 0));
        let block = self.read(source, middle)?;
        let found = self.measure(middle, &block, &allowed)?;
        let Some(along) = found.iter().flatten().map(|found| found.0).next() else {
            return Ok(None);
        };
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
        Ok(Some(SharedPatterns { along, coded }))
    }

    fn read(&self, source: &mut dyn Source, window: Window) -> Result<Block> {
        self.context
            .executor
            .timed(Stage::Read, || source.read_whole(window))
    }

    /// For each band group.
    fn measure(
        &self,
        window: Window,
        block: &Block,
        allowed: &[Along],
    ) -> Result<Vec<Option<(Along, Vec<u8>)>>> {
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
