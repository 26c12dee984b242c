//! Any part of an archived array into a sink, touching only the tiles, the levels and the cuts that
//! it needs.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::collector::{StripCollector, write_in_parts};
use super::context::Context;
use super::kept_tiles::KeptTiles;
use super::ordered;
use super::region::Region;
use super::tile_reader::{LostTile, TileReader, TileRequest, TileSamples};
use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::base::{
    Access, Block, Error, Result, SampleType, Scalar, Shape, Sink, Window, invalid,
    sequential_sink, with_scalar,
};
use crate::compute::counters::Stage;
use crate::compute::executor::at_once;
use crate::offload::dispatcher::TileDispatcher;

/// A [`Region`] checked against its array.
pub struct Selection<'a> {
    /// Its level may be finer than the one asked for.
    tiles: TileReader<'a>,
    pub array: usize,
    header: &'a ArrayHeader,
    pub window: Window,
    pub channels: Vec<usize>,
    pub stride: usize,
    /// The band groups that have any of the channels, each with the span of those among its own.
    groups: BTreeMap<usize, Range<usize>>,
    widens: bool,
}

/// The part of the output that comes from one window of tiles.
struct Piece {
    output: Window,
    strip: Arc<StripCollector>,
    /// Its place in that strip.
    index: usize,
    /// The tile of each band group.
    requests: Vec<TileRequest>,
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
        let mut groups: BTreeMap<usize, Range<usize>> = BTreeMap::new();
        for channel in &channels {
            let own = channel % header.tile.channels;
            let span = groups
                .entry(channel / header.tile.channels)
                .or_insert(own..own);
            *span = span.start.min(own)..span.end.max(own + 1);
        }
        let level = region
            .level
            .min((window.x | window.y).trailing_zeros())
            .min(header.spec(window, 0).coarsest_overview());
        Ok(Self {
            tiles: TileReader {
                context,
                reader,
                kept: None,
                array: region.array,
                level,
            },
            array: region.array,
            header,
            window,
            channels,
            stride: 1 << region.level,
            groups,
            widens: region.widens,
        })
    }

    /// Has it read tiles from those that are kept, and keep those that it reads again.
    pub fn keeping(mut self, kept: Option<&'a KeptTiles>) -> Self {
        self.tiles.kept = kept;
        self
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
        self.tiles.reader.named(self.decode_strips(sink, lost))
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
                    requests: Vec::new(),
                };
                Vec::from_iter(columns.iter().enumerate().map(piece))
            };
            Vec::from_iter(columns.chunks(per_strip).map(strip_of))
        })
    }

    fn decode_strips(&self, sink: &dyn Sink, mut lost: Option<&mut Vec<LostTile>>) -> Result<()> {
        let context = self.tiles.context;
        context.expect(self.shape().samples())?;
        let executor = context.executor;
        let budget = context.budget(self.header);
        let mut strips = self.strips(budget.strip_width / self.header.tile.width);
        let produce = || {
            let mut pieces = strips.next().unwrap_or_default();
            for piece in &mut pieces {
                let (x, y) = self.corner(piece.output);
                let request = |(&group, channels): (&usize, &Range<usize>)| {
                    self.tiles
                        .request(self.header.tiling().tile_at(x, y, group), channels.clone())
                };
                piece.requests = self.groups.iter().map(request).collect();
            }
            self.tiles
                .fetch_ahead(pieces.iter_mut().flat_map(|piece| &mut piece.requests))?;
            Ok(pieces)
        };
        let salvages = lost.is_some();
        let dispatcher = TileDispatcher::start(executor, self.shape().samples());
        let in_flight = || budget.in_flight_beside(dispatcher.demand());
        let is_sequential = sink.access() == Access::Sequential;
        // The task that completes a strip writes it, unless the sink must have its strips in order.
        let decode = async |mut piece: Piece| {
            let tiles = self
                .read_tiles(&dispatcher, std::mem::take(&mut piece.requests), salvages)
                .await?;
            let (block, damage) = self.assemble(piece.output, tiles);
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
        let context = self.tiles.context;
        let mut tiles = 0..self.header.tiling().tile_count();
        let mut totals = vec![0.0; self.header.shape.channels];
        let outcome = ordered::run(
            context.executor,
            context.budget(self.header).in_flight,
            || Ok(tiles.next()),
            |tile| {
                Ok((
                    tile,
                    self.tiles
                        .decode_on_cpu(tile, self.header.spec_of(tile).cut_count())?
                        .channel_bytes,
                ))
            },
            |(tile, own)| {
                let stored = self.tiles.reader.arrays[self.array].tiles[tile]
                    .map_or(0.0, |location| location.len as f64);
                let shared = (stored - own.iter().sum::<f64>()) / own.len() as f64;
                totals[self.header.tiling().channels_of(tile)]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(total, own)| *total += own + shared);
                context.check_cancelled()
            },
        );
        self.tiles.reader.named(outcome.map(|()| totals))
    }

    /// Reads the tiles of one window. An overview is always decoded on the CPU, since no checksum could vouch
    /// for a GPU's.
    async fn read_tiles(
        &self,
        dispatcher: &TileDispatcher<'_>,
        requests: Vec<TileRequest>,
        salvages: bool,
    ) -> Result<Vec<TileSamples>> {
        if self.tiles.level > 0 || dispatcher.demand().depth == 0 {
            let on_cpu = |request| at_once(self.tiles.read(request, None, salvages));
            return self
                .tiles
                .context
                .executor
                .map(requests, on_cpu)
                .into_iter()
                .collect();
        }
        let mut tiles = Vec::new();
        for request in requests {
            tiles.push(self.tiles.read(request, Some(dispatcher), salvages).await?);
        }
        Ok(tiles)
    }

    /// Takes a piece of the output from its tiles. What is lost of those is filled with nodata, or else with zeros.
    fn assemble(&self, output: Window, mut tiles: Vec<TileSamples>) -> (Block, Vec<LostTile>) {
        let (header, level) = (self.header, self.tiles.level);
        let shape = output.with_channels(self.channels.len());
        let lost = tiles
            .iter_mut()
            .filter_map(|tile| tile.lost.take())
            .collect();
        let first = tiles[0].first_channel;
        let is_in_order = self
            .channels
            .iter()
            .copied()
            .eq(first..first + shape.channels);
        let is_output =
            |block: &mut Block| block.shape == shape && self.stride == 1 << level && is_in_order;
        if let Some(block) = tiles[0].block.take_if(is_output) {
            return (block, lost);
        }
        let (x, y) = self.corner(output);
        let corner = (
            (x % header.tile.width) >> level,
            (y % header.tile.height) >> level,
        );
        let mut out = Block::zeroed(header.sample_type, shape);
        for (index, &channel) in self.channels.iter().enumerate() {
            let tile = &tiles[tiles.partition_point(|tile| tile.first_channel <= channel) - 1];
            let own = channel - tile.first_channel;
            match (
                tile.block
                    .as_ref()
                    .filter(|block| own < block.shape.channels),
                header.nodata[channel],
            ) {
                (Some(block), _) => out.paste(
                    index,
                    shape.whole(),
                    (block, own),
                    corner,
                    self.stride >> level,
                ),
                (None, Some(nodata)) => {
                    with_scalar!(header.sample_type, T => out.plane_mut(index).fill(T::from_ordinal(nodata)))
                }
                (None, None) => {}
            }
        }
        (out, lost)
    }

    /// The scene's pixel at the corner of `output`.
    fn corner(&self, output: Window) -> (usize, usize) {
        (
            self.window.x + output.x * self.stride,
            self.window.y + output.y * self.stride,
        )
    }
}
