//! Where a dataset's samples are in its file, and through which filters.

use std::collections::{BTreeMap, HashSet};
use std::ffi::{c_int, c_uint};
use std::ops::Range;
use std::ptr::null_mut;

use super::object::{Handle, MAX_DIMENSIONS, call, padded};
use super::rewrite::Anchor;
use super::values::{DataObject, NumberType};
use crate::api::metadata::Text;
use crate::base::{ReadAt, Result};
use crate::formats::locate::grid::{ChunkGrid, StoredChunk};
use crate::preserve::{ByteFilter, Chain};

const CONTIGUOUS: c_int = 1;
const CHUNKED: c_int = 2;
const VIRTUAL: c_int = 3;
const NO_ADDRESS: u64 = u64::MAX;
/// Up to 1.14, the library goes through a dataset's whole index to give one chunk's address. Beyond
/// this many chunks that takes longer than compressing them.
const MANY_CHUNKS: usize = 2048;

/// One of a dataset's filters, which may not be one that hsc can undo itself.
pub struct Hdf5Filter {
    pub id: c_int,
    pub name: Text,
    pub own: Option<ByteFilter>,
}

/// A dataset's creation properties.
pub struct Storage<'a> {
    dataset: &'a DataObject,
    properties: Handle,
    layout: c_int,
}

/// The bytes of an HDF5 file, with the length of the user block that comes before its own data.
pub struct Hdf5Bytes<'a> {
    pub bytes: &'a dyn ReadAt,
    pub user_block: u64,
}

impl<'a> Storage<'a> {
    pub fn of(dataset: &'a DataObject) -> Result<Self> {
        let properties = dataset.handle.get(|hdf5| hdf5.H5Dget_create_plist)?;
        Ok(Self {
            dataset,
            layout: properties.ask(|hdf5| hdf5.H5Pget_layout)?,
            properties,
        })
    }

    pub fn is_in_other_files(&self) -> Result<bool> {
        Ok(self.layout == VIRTUAL || self.properties.ask(|hdf5| hdf5.H5Pget_external_count)? > 0)
    }

    /// Returns the size of a chunk along each dimension, or nothing if the dataset has no chunks.
    pub fn chunk(&self) -> Result<Vec<u64>> {
        if self.layout != CHUNKED {
            return Ok(Vec::new());
        }
        let mut sizes = [0; MAX_DIMENSIONS];
        // SAFETY: the library is told how many sizes the list holds.
        let rank = call(|hdf5| unsafe {
            (hdf5.H5Pget_chunk)(
                self.properties.0,
                MAX_DIMENSIONS as c_int,
                sizes.as_mut_ptr(),
            )
        })?;
        Ok(sizes.into_iter().take(rank as usize).collect())
    }

    fn filters(&self) -> Result<Vec<Hdf5Filter>> {
        let filter = |index: c_int| {
            let mut name = [0u8; 64];
            let mut parameter: c_uint = 0;
            let mut count = 1;
            // SAFETY: the library is told how long the buffers for the parameters and the name are.
            let id = call(|hdf5| unsafe {
                (hdf5.H5Pget_filter2)(
                    self.properties.0,
                    index as c_uint,
                    null_mut(),
                    &mut count,
                    &mut parameter,
                    name.len(),
                    name.as_mut_ptr().cast(),
                    null_mut(),
                )
            })?;
            let own = match id {
                1 => Some(ByteFilter::zlib(parameter.min(9) as u8)),
                2 => Some(ByteFilter::Shuffle {
                    element: parameter as usize,
                }),
                3 => Some(ByteFilter::Fletcher32),
                _ => None,
            };
            Ok(Hdf5Filter {
                id,
                name: Text(
                    name.into_iter()
                        .take_while(|byte| !b"\0;".contains(byte))
                        .collect(),
                ),
                own,
            })
        };
        (0..self.properties.ask(|hdf5| hdf5.H5Pget_nfilters)?)
            .map(filter)
            .collect()
    }

    pub fn missing_filter(&self) -> Result<Option<Hdf5Filter>> {
        let is_there = |id: c_int| {
            // SAFETY: it takes no pointer.
            call(|hdf5| unsafe { (hdf5.H5Zfilter_avail)(id) }).is_ok_and(|answer| answer > 0)
        };
        Ok(self
            .filters()?
            .into_iter()
            .find(|filter| filter.own.is_none() && !is_there(filter.id)))
    }

    fn fill(&self, number: &NumberType) -> Vec<u8> {
        let mut fill = [0u64; 2];
        // SAFETY: no number is larger than the buffer. It fails if there is no fill value.
        call(|hdf5| unsafe {
            (hdf5.H5Pget_fill_value)(
                self.properties.0,
                number.in_memory.0,
                fill.as_mut_ptr().cast(),
            )
        })
        .ok();
        bytemuck::cast_slice(&fill)[..number.sample_type.size()].to_vec()
    }

    /// Finds where the dataset's samples lie. Returns `None` if only the library can read them.
    pub fn grid(
        &self,
        file: &Hdf5Bytes,
        number: &NumberType,
        path: &Text,
    ) -> Result<Option<ChunkGrid>> {
        let filters: Option<Vec<ByteFilter>> = self
            .filters()?
            .into_iter()
            .map(|filter| filter.own)
            .collect();
        let (Some(is_big_endian), Some(filters), false) =
            (number.byte_order, filters, self.is_in_other_files()?)
        else {
            return Ok(None);
        };
        let sizes = self.dataset.sizes.clone();
        let mut grid = match self.layout {
            CHUNKED => ChunkGrid::new(number.sample_type, is_big_endian, sizes, self.chunk()?),
            CONTIGUOUS => {
                let mut place = [0; 2];
                // SAFETY: neither takes a pointer.
                call(|hdf5| unsafe {
                    place = [hdf5.H5Dget_offset, hdf5.H5Dget_storage_size]
                        .map(|get| get(self.dataset.handle.0));
                    0
                })?;
                let mut grid =
                    ChunkGrid::contiguous(number.sample_type, is_big_endian, sizes, place[0]);
                grid.chunks.retain(|_| place[1] > 0);
                grid
            }
            _ => return Ok(None),
        };
        grid.fill = self.fill(number);
        if self.layout == CHUNKED {
            let Some(origins) = grid.origins() else {
                return Ok(None);
            };
            grid.chunks = self.chunks(file, origins.collect(), &filters, path)?;
        }
        Ok(Some(grid))
    }

    fn chunks(
        &self,
        file: &Hdf5Bytes,
        origins: Vec<Vec<u64>>,
        filters: &[ByteFilter],
        path: &Text,
    ) -> Result<Vec<StoredChunk>> {
        let mut finder = ChunkFinder {
            dataset: &self.dataset.handle,
            file,
            follows: origins.len() > MANY_CHUNKS,
            base: None,
            next: 0,
        };
        let mut chains: BTreeMap<u32, Chain> = BTreeMap::new();
        let mut chunks = Vec::new();
        for origin in origins {
            let Some((bytes, skipped)) = finder.find(&origin)? else {
                continue;
            };
            let applied = (0..32)
                .zip(filters)
                .filter(|(index, _)| skipped >> index & 1 == 0)
                .map(|(_, &filter)| filter);
            let chain = chains
                .entry(skipped)
                .or_insert_with(|| applied.collect())
                .clone();
            let anchor = Anchor {
                path: path.clone(),
                origin: origin.clone(),
                skipped,
            }
            .to_bytes();
            chunks.push(StoredChunk {
                origin,
                bytes,
                chain,
                anchor: Some(anchor),
            });
        }
        Ok(chunks)
    }
}

/// Finds the bytes of a dataset's chunks in its file, one chunk after another.
struct ChunkFinder<'a> {
    dataset: &'a Handle,
    file: &'a Hdf5Bytes<'a>,
    /// Each chunk is first sought right after the last, where nearly every writer puts it.
    follows: bool,
    /// What the library's addresses count from.
    base: Option<u64>,
    next: u64,
}

impl ChunkFinder<'_> {
    /// A chunk's stored bytes, and the filters that it skipped. The library finds these quickly.
    fn stored(&self, origin: &[u64]) -> Option<(Vec<u8>, u32)> {
        let origin = padded(origin);
        let mut len = 0;
        let mut skipped = 0;
        // SAFETY: the origin has a number for every dimension, and the buffer the chunk's length.
        unsafe {
            call(|hdf5| {
                (hdf5.H5Dget_chunk_storage_size)(self.dataset.0, origin.as_ptr(), &mut len)
            })
            .ok()?;
            let mut bytes = vec![
                0u8;
                Some(len).filter(|len| (1..=self.file.bytes.len()).contains(len))?
                    as usize
            ];
            call(|hdf5| {
                (hdf5.H5Dread_chunk)(
                    self.dataset.0,
                    0,
                    origin.as_ptr(),
                    &mut skipped,
                    bytes.as_mut_ptr().cast(),
                )
            })
            .ok()?;
            Some((bytes, skipped))
        }
    }

    /// Looks for a chunk's bytes just after the last chunk, where only a node of the index may come
    /// between. It gives up on bytes without variety, which could match anywhere.
    fn following(&self, origin: &[u64]) -> Result<Option<(Range<u64>, u32)>> {
        const MAX_NODES_LEN: u64 = 32 << 10;
        let Some((bytes, skipped)) = self.stored(origin) else {
            return Ok(None);
        };
        let len = bytes.len() as u64;
        let is_distinct = bytes.iter().take(256).collect::<HashSet<_>>().len() > 8;
        for slack in [0, MAX_NODES_LEN].into_iter().filter(|_| is_distinct) {
            if let Some(at) =
                memchr::memmem::find(&self.file.bytes.read_up_to(self.next, len + slack)?, &bytes)
            {
                let start = self.next + at as u64;
                return Ok(Some((start..start + len, skipped)));
            }
        }
        Ok(None)
    }

    fn asked(&mut self, origin: &[u64]) -> Result<Option<(Range<u64>, u32)>> {
        let mut skipped = 0;
        let mut address = NO_ADDRESS;
        let mut len = 0;
        // SAFETY: the origin has a number for every dimension, and each result a place.
        call(|hdf5| unsafe {
            (hdf5.H5Dget_chunk_info_by_coord)(
                self.dataset.0,
                padded(origin).as_ptr(),
                &mut skipped,
                &mut address,
                &mut len,
            )
        })?;
        if address == NO_ADDRESS || len == 0 {
            return Ok(None);
        }
        // Some releases count from the end of the user block, and some from the start of the file.
        if self.base.is_none() && self.file.user_block > 0 {
            let after_block = self
                .file
                .bytes
                .read_up_to(address.saturating_add(self.file.user_block), len)?;
            let is_there = self
                .stored(origin)
                .is_some_and(|(bytes, _)| bytes == after_block);
            self.base = Some(if is_there { self.file.user_block } else { 0 });
        }
        let start = address.saturating_add(self.base.unwrap_or(0));
        Ok(Some((start..start.saturating_add(len), skipped)))
    }

    /// `None` if the chunk was never written.
    fn find(&mut self, origin: &[u64]) -> Result<Option<(Range<u64>, u32)>> {
        let guessed = if self.follows && self.next > 0 {
            self.following(origin)?
        } else {
            None
        };
        let found = if guessed.is_some() {
            guessed
        } else {
            self.asked(origin)?
        };
        self.next = found.as_ref().map_or(self.next, |(bytes, _)| bytes.end);
        Ok(found)
    }
}
