//! Any part of an archived array into a sink, touching only the tiles and levels that it needs.

use std::sync::Arc;

use super::collector::{StripCollector, write_in_parts};
use super::context::Context;
use super::ordered;
use super::region::Region;
use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::archive::section;
use crate::base::{
    Access, Block, Error, Result, SampleType, Scalar, Shape, Sink, Window, intact, invalid,
    sequential_sink, with_scalar,
};
use crate::codec::backend::{Backend, Cpu};
use crate::codec::tile::{self, DecodedTile};
use crate::compute::counters::Stage;
use crate::compute::executor::at_once;
use crate::offload::dispatcher::TileDispatcher;

/// A [`Region`] checked against its array.
pub struct Selection<'a> {
    context: Context<'a>,
    reader: &'a Reader,
    pub array: usize,
    header: &'a ArrayHeader,
    pub window: Window,
    pub channels: Vec<usize>,
    pub stride: usize,
    /// The level that is decoded, which may be finer than the one asked for.
    level: u32,
    groups: Vec<usize>,
    widens: bool,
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

/// The part of the output that comes from one window of tiles.
struct Piece {
    output: Window,
    strip: Arc<StripCollector>,
    /// Its place in that strip.
    index: usize,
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
            widens: region.widens,
        })
    }

    /// Returns the shape of the output.
    pub fn shape(&self) -> Shape {
        Shape::new(
            self.window.width.div_ceil(self.stride),
            self.window.height.div_ceil(self.stride),
            self.channels.len(),
        )
    }

    /// Returns the type of the output's samples.
    pub fn sample_type(&self) -> SampleType {
        if self.widens {
            self.header.sample_type.widened()
        } else {
            self.header.sample_type
        }
    }

    /// Returns the shape of the whole array that the selection is part of.
    pub fn array_shape(&self) -> Shape {
        self.header.shape
    }

    /// Returns the size of the array's tiles.
    pub fn tile(&self) -> Shape {
        self.header.tile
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

    /// Decodes the selection into a sink. It fails at the first damaged tile, unless there is a
    /// `lost` list to note that in. The tile is then filled with nodata, or else with zeros.
    pub fn decode(&self, sink: &dyn Sink, lost: Option<&mut Vec<LostTile>>) -> Result<()> {
        self.reader.named(self.decode_strips(sink, lost))
    }

    /// The output in strips, each with its pieces.
    fn strips(&self, per_strip: usize) -> impl Iterator<Item = Vec<Piece>> + Send {
        let shape = self.shape();
        let columns =
            Vec::from_iter(self.spans(self.window.x, shape.width, self.header.tile.width));
        let rows = self.spans(self.window.y, shape.height, self.header.tile.height);
        rows.flat_map(move |(y, height)| {
            let strip_of = |columns: &[(usize, usize)]| {
                let width = columns.iter().map(|(_, width)| width).sum();
                let strip = Arc::new(StripCollector::new(
                    Window {
                        x: columns[0].0,
                        y,
                        width,
                        height,
                    },
                    columns.len(),
                ));
                let piece = |(index, &(x, width)): (usize, &(usize, usize))| Piece {
                    output: Window::new(x, y, width, height),
                    strip: strip.clone(),
                    index,
                };
                Vec::from_iter(columns.iter().enumerate().map(piece))
            };
            Vec::from_iter(columns.chunks(per_strip).map(strip_of))
        })
    }

    fn decode_strips(&self, sink: &dyn Sink, mut lost: Option<&mut Vec<LostTile>>) -> Result<()> {
        let context = self.context;
        context.expect(self.shape().samples())?;
        let executor = context.executor;
        let budget = context.budget(self.header);
        let mut strips = self.strips(budget.strip_width / self.header.tile.width);
        let produce = || Ok(strips.next().unwrap_or_default());
        let salvages = lost.is_some();
        let dispatcher = TileDispatcher::start(executor, self.shape().samples());
        let in_flight = || budget.in_flight_beside(dispatcher.demand());
        let is_sequential = sink.access() == Access::Sequential;
        // The task that completes a strip writes it, unless the sink must have its strips in order.
        let decode = async |piece: Piece| {
            let (block, damage) = self.decode_piece(&dispatcher, piece.output).await?;
            if let Some(first) = damage.first().filter(|_| !salvages) {
                return Err(Error::Damaged(first.to_string()));
            }
            let block = if self.widens { block.widened() } else { block };
            let mut unwritten = piece.strip.add(piece.index, block);
            if let Some(blocks) = unwritten.take_if(|_| !is_sequential) {
                write_in_parts(executor, sink, piece.strip.window, &blocks)?;
            }
            Ok((piece, unwritten, damage))
        };
        let consume = |(piece, unwritten, damage): (Piece, Option<Vec<Block>>, Vec<LostTile>)| {
            if let Some(blocks) = unwritten {
                let write = || sink.write_whole(piece.strip.window, &blocks);
                executor.timed(Stage::Write, write)?;
            }
            if let Some(lost) = &mut lost {
                lost.extend(damage);
            }
            let samples = piece.output.with_channels(self.channels.len()).samples();
            dispatcher.note(samples);
            context.advance(samples).map(|()| None)
        };
        ordered::run_tasks(executor, in_flight, produce, decode, consume)
    }

    pub fn to_block(&self) -> Result<Block> {
        let mut block = Block::try_zeroed(self.sample_type(), self.shape())?;
        let paste = |window: Window, blocks: &[Block]| {
            block.paste_row(window, blocks);
            Ok(())
        };
        self.decode(&sequential_sink(paste), None)?;
        Ok(block)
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
            || Ok(tiles.next()),
            |tile| Ok((tile, at_once(self.decode_tile(&Cpu, tile))?.channel_bytes)),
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

    async fn decode_tile(&self, backend: &dyn Backend, tile: usize) -> Result<DecodedTile> {
        let executor = self.context.executor;
        let spec = self.header.spec(
            self.header.tiling().window_of(tile),
            tile % self.header.tiling().band_groups().len(),
        );
        let stored = executor.timed(Stage::Read, || {
            self.reader
                .tile(self.array, tile, spec.parts_for(self.level))
        })?;
        let parts = executor.timed(Stage::Arrange, || stored.section.parts())?;
        let decoded = tile::decode_on(executor, backend, &spec, &parts, self.level).await?;
        let is_right = self.level > 0 || section::agree(stored.checksum, decoded.checksum);
        intact(is_right, "its decoded samples fail their checksum").map(|()| decoded)
    }

    /// Decodes the tiles of one window. An overview is always decoded on the CPU, since no checksum
    /// could vouch for a GPU's.
    async fn decode_tiles(
        &self,
        dispatcher: &TileDispatcher<'_>,
        tiles: &[usize],
    ) -> Vec<Result<DecodedTile>> {
        let on_cpu = |tile: usize| at_once(self.decode_tile(&Cpu, tile));
        if self.level > 0 || dispatcher.demand().depth == 0 {
            return self.context.executor.map(tiles.to_vec(), on_cpu);
        }
        let mut decoded = Vec::new();
        for &tile in tiles {
            let on_gpu = |gpu| self.decode_tile(gpu, tile);
            decoded.push(dispatcher.run(|| on_cpu(tile), on_gpu).await);
        }
        decoded
    }

    async fn decode_piece(
        &self,
        dispatcher: &TileDispatcher<'_>,
        output: Window,
    ) -> Result<(Block, Vec<LostTile>)> {
        let header = self.header;
        let shape = output.with_channels(self.channels.len());
        let (x, y) = self.corner(output);
        let tiles = Vec::from_iter(
            self.groups
                .iter()
                .map(|&group| header.tiling().tile_at(x, y, group)),
        );
        let window = header.tiling().window_of(tiles[0]);
        let mut blocks = Vec::new();
        let mut lost = Vec::new();
        for (&tile, decoded) in tiles
            .iter()
            .zip(self.decode_tiles(dispatcher, &tiles).await)
        {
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
