//! Gets the wanted channels of one tile: from the kept tiles, or by fetching and decoding just enough of it.

use std::ops::Range;

use super::context::Context;
use super::kept_tiles::{KeptTiles, Plan};
use crate::archive::fetch::StoredTile;
use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::archive::section;
use crate::base::{Block, Error, Result, Shape, Window, intact};
use crate::codec::backend::{Backend, Cpu};
use crate::codec::tile::spec::Portion;
use crate::codec::tile::{self, DecodedTile, overview_shape};
use crate::compute::counters::Stage;
use crate::compute::executor::at_once;
use crate::offload::dispatcher::TileDispatcher;

/// A tile, or its later channels, that could not be decoded.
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

/// The reader of one array's tiles at one level.
#[derive(Clone, Copy)]
pub struct TileReader<'a> {
    pub context: Context<'a>,
    pub reader: &'a Reader,
    pub kept: Option<&'a KeptTiles>,
    pub array: usize,
    pub level: u32,
}

/// A tile that is about to be read.
pub struct TileRequest {
    tile: usize,
    /// From the first to the last of its own channels that are wanted.
    channels: Range<usize>,
    plan: Plan,
    /// Its bytes, if they were fetched with other tiles'.
    fetched: Option<Result<StoredTile>>,
}

/// What could be had of a tile.
pub struct TileSamples {
    /// It is `None` if nothing could.
    pub block: Option<Block>,
    /// The array's channel that is the block's first.
    pub first_channel: usize,
    pub lost: Option<LostTile>,
}

impl<'a> TileReader<'a> {
    fn header(self) -> &'a ArrayHeader {
        &self.reader.arrays[self.array].header
    }

    fn portion(self, cuts: usize) -> Portion {
        Portion {
            level: self.level,
            cuts,
        }
    }

    /// `channels` counts the tile's own.
    pub fn request(self, tile: usize, channels: Range<usize>) -> TileRequest {
        let spec = self.header().spec_of(tile);
        let plan = match self.kept {
            Some(kept) => kept.plan((self.array, tile, self.level), &spec, channels.clone()),
            None => Plan::Decode(channels.end.div_ceil(spec.cut_len), None),
        };
        TileRequest {
            tile,
            channels,
            plan,
            fetched: None,
        }
    }

    /// Fetches a remote archive's tiles together. A local one's are read by the tasks that decode them.
    pub fn fetch_ahead<'r>(
        self,
        requests: impl Iterator<Item = &'r mut TileRequest>,
    ) -> Result<()> {
        if !self.reader.input.is_remote() {
            return Ok(());
        }
        let wanted = |request: &'r mut TileRequest| match request.plan {
            Plan::Decode(cuts, _) => Some(((request.tile, self.portion(cuts)), request)),
            Plan::Read => None,
        };
        let (portions, requests): (Vec<_>, Vec<_>) = requests.filter_map(wanted).unzip();
        let fetched = self
            .context
            .executor
            .timed(Stage::Read, || self.reader.tiles(self.array, &portions))?;
        for (request, stored) in requests.into_iter().zip(fetched) {
            request.fetched = Some(stored);
        }
        Ok(())
    }

    fn fetch(self, tile: usize, cuts: usize) -> Result<StoredTile> {
        let fetch = || self.reader.tiles(self.array, &[(tile, self.portion(cuts))]);
        self.context.executor.timed(Stage::Read, fetch)?.remove(0)
    }

    async fn decode(
        self,
        backend: &dyn Backend,
        tile: usize,
        cuts: usize,
        stored: &StoredTile,
    ) -> Result<DecodedTile> {
        let executor = self.context.executor;
        let parts = executor.timed(Stage::Arrange, || stored.parts())?;
        let spec = self.header().spec_of(tile);
        let decoded = tile::decode_on(executor, backend, &spec, &parts, self.portion(cuts)).await?;
        let mut checksums = stored.checksums.iter().zip(&decoded.checksums);
        let is_right =
            self.level > 0 || checksums.all(|(&stored, &found)| section::agree(stored, found));
        intact(is_right, "its decoded samples fail their checksum").map(|()| decoded)
    }

    pub fn decode_on_cpu(self, tile: usize, cuts: usize) -> Result<DecodedTile> {
        at_once(self.decode(&Cpu, tile, cuts, &self.fetch(tile, cuts)?))
    }

    /// Without a `dispatcher`, it is decoded on the CPU. With `salvages`, a damaged tile gives its intact cuts.
    pub async fn read(
        self,
        request: TileRequest,
        dispatcher: Option<&TileDispatcher<'_>>,
        salvages: bool,
    ) -> Result<TileSamples> {
        let TileRequest {
            tile,
            channels,
            plan,
            fetched,
        } = request;
        let (spec, key) = (self.header().spec_of(tile), (self.array, tile, self.level));
        let first_channel = self.header().tiling().channels_of(tile).start;
        let needed = channels.end.div_ceil(spec.cut_len);
        let (cuts, to_keep) = match plan {
            Plan::Decode(cuts, to_keep) => (cuts, to_keep),
            Plan::Read => {
                let shape = Shape {
                    channels: channels.len(),
                    ..overview_shape(spec.shape, self.level)
                };
                let block = self
                    .kept
                    .and_then(|kept| kept.read(key, channels.start, (spec.sample_type, shape)));
                if block.is_some() {
                    return Ok(TileSamples {
                        block,
                        first_channel: first_channel + channels.start,
                        lost: None,
                    });
                }
                (needed, None)
            }
        };
        let decode = async {
            let stored = &fetched.unwrap_or_else(|| self.fetch(tile, cuts))?;
            let on_cpu = || at_once(self.decode(&Cpu, tile, cuts, stored));
            match dispatcher {
                Some(dispatcher) => {
                    dispatcher
                        .run(on_cpu, |gpu| self.decode(gpu, tile, cuts, stored))
                        .await
                }
                None => on_cpu(),
            }
        };
        let cause = match decode.await {
            Ok(DecodedTile { block, .. }) => {
                if let Some((kept, channels)) = self.kept.zip(to_keep) {
                    kept.keep(key, &spec, &block, channels);
                }
                return Ok(TileSamples {
                    block: Some(block),
                    first_channel,
                    lost: None,
                });
            }
            Err(Error::Damaged(cause)) => cause,
            Err(other) => return Err(other),
        };
        // The damage may lie in a cut that was only decoded to be kept.
        let fewest = if salvages { 1 } else { needed };
        let block = (fewest..cuts.min(needed + 1))
            .rev()
            .find_map(|cuts| Some(self.decode_on_cpu(tile, cuts).ok()?.block));
        let intact = block.as_ref().map_or(0, |block| block.shape.channels);
        let lost = (intact < channels.end).then(|| LostTile {
            description: self.describe(tile, intact),
            cause,
        });
        Ok(TileSamples {
            block,
            first_channel,
            lost,
        })
    }

    /// Describes a tile without its first channels, which are `intact`.
    fn describe(self, tile: usize, intact: usize) -> String {
        let Window {
            x,
            y,
            width,
            height,
        } = self.header().tiling().window_of(tile);
        let channels = self.header().tiling().channels_of(tile);
        let array = if self.reader.arrays.len() > 1 {
            format!(" of array {}", self.array)
        } else {
            String::new()
        };
        format!(
            "tile {tile}{array} (window {x},{y},{width},{height}, channels {}-{})",
            channels.start + intact + 1,
            channels.end
        )
    }
}
