//! Any part of an archived array into a sink, touching only the tiles and levels that it needs.

use super::context::Context;
use super::ordered;
use super::region::Region;
use super::strips::Sink;
use crate::base::block::Block;
use crate::base::error::{Error, Result, intact, invalid};
use crate::base::sample::{Scalar, with_scalar};
use crate::base::shape::{Shape, Window};
use crate::codec::tile::{self, DecodedTile};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::format::header::ArrayHeader;
use crate::format::reader::{Reader, StoredTile};
use crate::format::section;

/// A [`Region`] checked against its array.
pub struct Selection<'a> {
    context: Context<'a>,
    reader: &'a Reader,
    pub array: usize,
    pub header: &'a ArrayHeader,
    pub window: Window,
    pub channels: Vec<usize>,
    pub stride: usize,
    /// The level that is decoded, which may be finer than the one asked for.
    level: u32,
    groups: Vec<usize>,
}

/// A tile that could not be decoded.
#[derive(Debug)]
pub struct LostTile {
    pub description: String,
    pub cause: String,
}

impl std::fmt::Display for LostTile {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}: {}", self.description, self.cause)
    }
}

/// One tile window's share of the output.
struct Piece {
    output: Window,
    tiles: Vec<(usize, Result<StoredTile>)>,
    ends_strip: bool,
}

impl<'a> Selection<'a> {
    pub fn new(context: Context<'a>, reader: &'a Reader, region: &Region) -> Result<Self> {
        let Some(header) = reader.arrays.get(region.array).map(|array| &array.header) else {
            return invalid(format!(
                "there is no array {}; the archive has {}",
                region.array,
                reader.arrays.len()
            ));
        };
        let shape = header.shape;
        let window = region.window.unwrap_or(header.shape.whole());
        let fits = |start: usize, size: usize, limit: usize| {
            size > 0 && start.checked_add(size).is_some_and(|end| end <= limit)
        };
        if !fits(window.x, window.width, shape.width)
            || !fits(window.y, window.height, shape.height)
        {
            let Window {
                x,
                y,
                width,
                height,
            } = window;
            return invalid(format!(
                "the window {x},{y},{width},{height} is empty or outside the {}x{} scene",
                shape.width, shape.height
            ));
        }
        let channels = region
            .channels
            .clone()
            .unwrap_or_else(|| (0..shape.channels).collect());
        if channels.is_empty() || channels.iter().any(|&channel| channel >= shape.channels) {
            return invalid(format!(
                "a channel is out of range, or none is chosen; the scene has {}",
                shape.channels
            ));
        }
        if region.level > 30 {
            return invalid(format!("level {} is beyond the largest, 30", region.level));
        }
        let mut groups: Vec<usize> = channels
            .iter()
            .map(|channel| channel / header.tile.channels)
            .collect();
        groups.sort_unstable();
        groups.dedup();
        let level = region
            .level
            .min((window.x | window.y).trailing_zeros())
            .min(header.spec(window, 0).coarsest_overview());
        Ok(Self {
            context,
            reader,
            array: region.array,
            header,
            window,
            channels,
            stride: 1 << region.level,
            level,
            groups,
        })
    }

    /// Of the output.
    pub fn shape(&self) -> Shape {
        Shape {
            width: self.window.width.div_ceil(self.stride),
            height: self.window.height.div_ceil(self.stride),
            channels: self.channels.len(),
        }
    }

    pub fn has_all_channels(&self) -> bool {
        self.channels
            .iter()
            .copied()
            .eq(0..self.header.shape.channels)
    }

    pub fn has_all_pixels(&self) -> bool {
        self.window == self.header.shape.whole() && self.stride == 1
    }

    /// The output's runs of rows or columns that fall in one tile.
    fn spans(
        &self,
        start: usize,
        count: usize,
        tile: usize,
    ) -> impl Iterator<Item = (usize, usize)> + use<> {
        let stride = self.stride;
        let mut next = 0;
        std::iter::from_fn(move || {
            let first = next;
            next = (((start + first * stride) / tile + 1) * tile - start)
                .div_ceil(stride)
                .min(count);
            (first < count).then_some((first, next - first))
        })
    }

    /// Fails at the first damaged tile, unless there is a list to note it in. It is then filled
    /// with nodata, or else zeros.
    pub fn decode(&self, sink: &mut dyn Sink, lost: Option<&mut Vec<LostTile>>) -> Result<()> {
        self.reader.named(self.decode_strips(sink, lost))
    }

    fn decode_strips(
        &self,
        sink: &mut dyn Sink,
        mut lost: Option<&mut Vec<LostTile>>,
    ) -> Result<()> {
        let context = self.context;
        context.expect(self.shape().samples())?;
        let executor = context.executor;
        let budget = context.budget(self.header);
        let shape = self.shape();
        let per_strip = budget.strip_width / self.header.tile.width;
        let mut outputs = self
            .spans(self.window.y, shape.height, self.header.tile.height)
            .flat_map(|(y, height)| {
                let columns = self
                    .spans(self.window.x, shape.width, self.header.tile.width)
                    .enumerate();
                columns.map(move |(index, (x, width))| {
                    (
                        Window {
                            x,
                            y,
                            width,
                            height,
                        },
                        (index + 1) % per_strip == 0 || x + width == shape.width,
                    )
                })
            });
        let mut strip: Vec<Block> = Vec::new();
        ordered::run(
            executor,
            budget.in_flight,
            || {
                Ok(Vec::from_iter(outputs.next().map(
                    |(output, ends_strip)| {
                        executor.timed(Stage::Read, || self.fetch(output, ends_strip))
                    },
                )))
            },
            |piece| {
                Ok((
                    piece.output,
                    piece.ends_strip,
                    self.decode_piece(executor, piece)?,
                ))
            },
            |(output, ends_strip, (block, damage))| {
                match (&mut lost, damage.first()) {
                    (Some(lost), _) => lost.extend(damage),
                    (None, Some(first)) => return Err(Error::Damaged(first.to_string())),
                    (None, None) => {}
                }
                let samples = block.shape.samples();
                strip.push(block);
                if ends_strip {
                    let width = strip.iter().map(|block| block.shape.width).sum();
                    executor.timed(Stage::Write, || {
                        sink.write(
                            Window {
                                x: output.columns().end - width,
                                width,
                                ..output
                            },
                            std::mem::take(&mut strip),
                        )
                    })?;
                }
                context.advance(samples)
            },
        )
    }

    pub fn to_block(&self) -> Result<Block> {
        let mut block = Block::try_zeroed(self.header.sample_type, self.shape())?;
        self.decode(&mut block, None).map(|()| block)
    }

    /// The stored bytes of each of the array's channels. A tile's masks and weights are shared
    /// equally.
    pub fn channel_bytes(&self) -> Result<Vec<f64>> {
        let context = self.context;
        let mut tiles = 0..self.header.tiling().tile_count();
        let mut totals = vec![0.0; self.header.shape.channels];
        let outcome = ordered::run(
            context.executor,
            context.budget(self.header).in_flight,
            || {
                Ok(Vec::from_iter(tiles.next().map(|tile| {
                    (tile, self.reader.tile(self.array, tile, usize::MAX))
                })))
            },
            |(tile, stored)| {
                Ok((
                    tile,
                    self.decode_tile(context.executor, tile, stored)?
                        .channel_bytes,
                ))
            },
            |(tile, own)| {
                let stored = self.reader.arrays[self.array].tiles[tile]
                    .map_or(0.0, |location| location.len as f64);
                let shared = (stored - own.iter().sum::<f64>()) / own.len() as f64;
                totals[self.header.tiling().channels_of(tile)]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(total, own)| *total += own + shared);
                context.check_cancelled()
            },
        );
        self.reader.named(outcome.map(|()| totals))
    }

    /// The scene's pixel at the corner of `output`.
    fn corner(&self, output: Window) -> (usize, usize) {
        (
            self.window.x + output.x * self.stride,
            self.window.y + output.y * self.stride,
        )
    }

    fn fetch(&self, output: Window, ends_strip: bool) -> Piece {
        let (x, y) = self.corner(output);
        let parts = self.header.spec(output, 0).parts_for(self.level);
        let tiles = self
            .groups
            .iter()
            .map(|&group| self.header.tiling().tile_at(x, y, group));
        Piece {
            output,
            tiles: tiles
                .map(|tile| (tile, self.reader.tile(self.array, tile, parts)))
                .collect(),
            ends_strip,
        }
    }

    fn decode_tile(
        &self,
        executor: &Executor,
        tile: usize,
        stored: Result<StoredTile>,
    ) -> Result<DecodedTile> {
        let stored = stored?;
        let spec = self.header.spec(
            self.header.tiling().window_of(tile),
            tile % self.header.tiling().band_groups().len(),
        );
        let decoded = tile::decode(
            executor,
            &spec,
            &executor.timed(Stage::Arrange, || stored.section.parts())?,
            self.level,
        )?;
        let is_right = self.level > 0
            || executor.timed(Stage::Arrange, || {
                section::matches(stored.checksum, decoded.block.bytes())
            });
        intact(is_right, "its decoded samples fail their checksum").map(|()| decoded)
    }

    fn decode_piece(&self, executor: &Executor, piece: Piece) -> Result<(Block, Vec<LostTile>)> {
        let header = self.header;
        let shape = piece.output.with_channels(self.channels.len());
        let window = header.tiling().window_of(piece.tiles[0].0);
        let (x, y) = self.corner(piece.output);
        let mut blocks = Vec::new();
        let mut lost = Vec::new();
        for (tile, decoded) in executor.map(piece.tiles, |(tile, stored)| {
            (tile, self.decode_tile(executor, tile, stored))
        }) {
            match decoded.map(|decoded| decoded.block) {
                Ok(block)
                    if block.shape == shape
                        && self.stride == 1 << self.level
                        && self.has_all_channels() =>
                {
                    return Ok((block, lost));
                }
                Ok(block) => blocks.push(Some(block)),
                Err(Error::Damaged(cause)) => {
                    lost.push(LostTile {
                        description: self.describe(tile),
                        cause,
                    });
                    blocks.push(None);
                }
                Err(other) => return Err(other),
            }
        }
        let mut out = Block::zeroed(header.sample_type, shape);
        let corner = ((x - window.x) >> self.level, (y - window.y) >> self.level);
        for (index, &channel) in self.channels.iter().enumerate() {
            match (
                &blocks[self
                    .groups
                    .partition_point(|&group| group < channel / header.tile.channels)],
                header.nodata[channel],
            ) {
                (Some(block), _) => out.paste(
                    index,
                    shape.whole(),
                    (block, channel % header.tile.channels),
                    corner,
                    self.stride >> self.level,
                ),
                (None, Some(nodata)) => {
                    with_scalar!(header.sample_type, T => {
                        out.plane_mut(index).fill(T::from_ordinal(nodata))
                    })
                }
                (None, None) => {}
            }
        }
        Ok((out, lost))
    }

    fn describe(&self, tile: usize) -> String {
        let Window {
            x,
            y,
            width,
            height,
        } = self.header.tiling().window_of(tile);
        let channels = self.header.tiling().channels_of(tile);
        let array = if self.reader.arrays.len() > 1 {
            format!(" of array {}", self.array)
        } else {
            String::new()
        };
        format!(
            "tile {tile}{array} (window {x},{y},{width},{height}, channels {}-{})",
            channels.start + 1,
            channels.end
        )
    }
}
