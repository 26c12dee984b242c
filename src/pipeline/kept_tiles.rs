//! Keeps decoded tiles in a temporary file, for a reader that comes back to them.
//!
//! A channel can only be decoded with those before it. So a loop over the bands of a scene that does not fit in
//! memory would decode half of the scene for each band. With this, it decodes the scene about twice.
//!
//! A tile that is read once costs no disk. One that is read again is kept as far as it was decoded. Once its reads have
//! together decoded as much as all of it, the next decodes all of it. That is never more than twice the work that was needed.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::archive::reader::Reader;
use crate::base::{Block, SampleType, Shape};
use crate::codec::tile::spec::TileSpec;

/// A tile at one level: its array, its number and that level.
pub type TileKey = (usize, usize, u32);

/// The decoded tiles of one archive.
pub struct KeptTiles {
    /// The most bytes that the file may have.
    limit: u64,
    /// The share of each tile's channels that fits, if all tiles are to be kept.
    share: f64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    tiles: HashMap<TileKey, History>,
    file: Option<File>,
    /// The bytes that the tiles' slots take.
    len: u64,
    /// The file could not be made or written, so nothing more is kept.
    has_failed: bool,
}

/// What has become of one tile.
#[derive(Default)]
struct History {
    decodes: usize,
    /// The sum of the cuts that those decoded.
    decoded_cuts: usize,
    /// Its slot's offset, and the channels that are in it.
    slot: Option<(u64, Range<usize>)>,
}

/// How a tile's wanted channels are to be had.
pub enum Plan {
    Read,
    /// By decoding this many cuts. Any channels that are named are then kept.
    Decode(usize, Option<Range<usize>>),
}

impl KeptTiles {
    pub fn new(reader: &Reader, limit: u64) -> Self {
        let bytes = reader
            .arrays
            .iter()
            .map(|array| (array.header.shape.samples() * array.header.sample_type.size()) as f64);
        // The overviews add up to a third.
        let share = (limit as f64 / (bytes.sum::<f64>() * 4.0 / 3.0)).min(1.0);
        Self {
            limit,
            share,
            state: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns how many channels a tile's slot holds.
    fn slot_channels(&self, spec: &TileSpec) -> usize {
        (spec.shape.channels as f64 * self.share) as usize
    }

    /// `wanted` counts the tile's own channels.
    pub fn plan(&self, key: TileKey, spec: &TileSpec, wanted: Range<usize>) -> Plan {
        let mut state = self.state();
        let fits = !state.has_failed && wanted.len() <= self.slot_channels(spec);
        let history = state.tiles.entry(key).or_default();
        if history
            .slot
            .as_ref()
            .is_some_and(|(_, kept)| kept.start <= wanted.start && wanted.end <= kept.end)
        {
            return Plan::Read;
        }
        // Windows of all channels often overlap once, as a warp's do, and are then never asked for again.
        let keeps = fits
            && history.decodes
                >= if wanted.len() == spec.shape.channels {
                    2
                } else {
                    1
                };
        // The slot starts at the wanted channels if it cannot have all, since a loop goes on upward.
        let first = wanted
            .start
            .min(spec.shape.channels - self.slot_channels(spec));
        let slot_end = first + self.slot_channels(spec);
        let end = if keeps && history.decoded_cuts >= spec.cut_count() {
            slot_end
        } else {
            wanted.end
        };
        let cuts = end.div_ceil(spec.cut_len);
        history.decodes += 1;
        history.decoded_cuts += cuts;
        Plan::Decode(
            cuts,
            keeps.then(|| first..slot_end.min(spec.channels_in(cuts))),
        )
    }

    /// Writes some of a decoded tile's channels into its slot. A failure only means that they are decoded again.
    pub fn keep(&self, key: TileKey, spec: &TileSpec, block: &Block, channels: Range<usize>) {
        let plane_len = block.shape.pixels() * block.sample_type.size();
        let slot_len = (self.slot_channels(spec) * plane_len) as u64;
        let state = &mut *self.state();
        let history = state.tiles.entry(key).or_default();
        let (offset, kept) = match history.slot.take() {
            Some(slot) => slot,
            None if state.len + slot_len > self.limit => return,
            None => {
                state.len += slot_len;
                (state.len - slot_len, 0..0)
            }
        };
        let first_new = if kept.start == channels.start {
            kept.end.clamp(channels.start, channels.end)
        } else {
            channels.start
        };
        let mut write = || -> io::Result<()> {
            let file = match &mut state.file {
                Some(file) => file,
                none => none.insert(tempfile::tempfile()?),
            };
            file.seek(SeekFrom::Start(
                offset + ((first_new - channels.start) * plane_len) as u64,
            ))?;
            file.write_all(&block.bytes()[first_new * plane_len..channels.end * plane_len])
        };
        match write() {
            Ok(()) => history.slot = Some((offset, channels)),
            // The space goes back to whatever else needs a full disk.
            Err(_) => {
                *state = State {
                    has_failed: true,
                    ..State::default()
                }
            }
        }
    }

    /// Reads the channels from `first` on, as a block of this type and shape, if they are still kept.
    pub fn read(
        &self,
        key: TileKey,
        first: usize,
        (sample_type, shape): (SampleType, Shape),
    ) -> Option<Block> {
        let mut block = Block::scratch(sample_type, shape);
        let state = self.state();
        let (offset, kept) = state.tiles.get(&key)?.slot.as_ref()?;
        let skipped = first
            .checked_sub(kept.start)
            .filter(|_| first + shape.channels <= kept.end)?;
        let mut file = state.file.as_ref()?;
        file.seek(SeekFrom::Start(
            offset + (skipped * shape.pixels() * sample_type.size()) as u64,
        ))
        .ok()?;
        file.read_exact(block.bytes_mut()).ok().map(|()| block)
    }
}
