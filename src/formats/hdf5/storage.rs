//! Where a dataset's samples are in its file, and through which filters.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_uint};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

use super::anchor::Anchor;
use super::chunks::{FoundChunk, Hdf5Bytes, find_chunks};
use super::lzf::LZF;
use super::object::{Handle, MAX_DIMENSIONS, call};
use super::values::{DataObject, NumberType};
use crate::api::metadata::Text;
use crate::base::Result;
use crate::disk::path_of;
use crate::formats::locate::grid::{ChunkGrid, StoredChunk, product};
use crate::preserve::{ByteFilter, Chain, MAX_LZF_LEN};

const CONTIGUOUS: c_int = 1;
const CHUNKED: c_int = 2;
const VIRTUAL: c_int = 3;

/// The filters of other libraries that give back every bit: szip, bzip2, LZF, Blosc, LZ4,
/// bitshuffle, Zstandard and Blosc 2.
const LOSSLESS_FILTERS: [c_int; 8] = [4, 307, 32000, 32001, 32004, 32008, 32015, 32026];

/// One of a dataset's filters, which may not be one that hsc can undo itself.
pub struct Hdf5Filter {
    pub id: c_int,
    pub name: Text,
    pub own: Option<ByteFilter>,
}

impl Hdf5Filter {
    /// Whether this machine can compress with it, and gets the same samples back.
    fn can_write_losslessly(&self) -> bool {
        const CAN_ENCODE: c_uint = 1;
        let mut abilities = 0;
        // SAFETY: the result has a place.
        call(|hdf5| unsafe { (hdf5.H5Zget_filter_info)(self.id, &mut abilities) }).ok();
        abilities & CAN_ENCODE != 0 && (self.own.is_some() || LOSSLESS_FILTERS.contains(&self.id))
    }
}

/// A dataset's creation properties.
pub struct Storage<'a> {
    dataset: &'a DataObject,
    pub properties: Handle,
    layout: c_int,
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

    /// Returns the names of the other files that have its samples.
    pub fn other_files(&self) -> Result<Vec<PathBuf>> {
        let mut count = self.properties.ask(|hdf5| hdf5.H5Pget_external_count)? as usize;
        if self.layout == VIRTUAL {
            // SAFETY: the result has a place.
            call(|hdf5| unsafe { (hdf5.H5Pget_virtual_count)(self.properties.0, &mut count) })?;
        }
        let name_of = |index: usize| {
            let mut name = [0u8; 4096];
            let (buffer, len) = (name.as_mut_ptr().cast(), name.len());
            // SAFETY: the library is told how long the buffer is, and the other results may be null.
            call(|hdf5| unsafe {
                match self.layout {
                    VIRTUAL => {
                        (hdf5.H5Pget_virtual_filename)(self.properties.0, index, buffer, len) as i64
                    }
                    _ => (hdf5.H5Pget_external)(
                        self.properties.0,
                        index as c_uint,
                        len,
                        buffer,
                        null_mut(),
                        null_mut(),
                    )
                    .into(),
                }
            })?;
            Ok(path_of(
                name.split(|&byte| byte == 0).next().unwrap_or_default(),
            ))
        };
        let mut names = (0..count).map(name_of).collect::<Result<Vec<_>>>()?;
        // A virtual dataset calls its own file so.
        names.retain(|name| name != Path::new("."));
        names.dedup();
        Ok(names)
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
        let chunk_len =
            product(&self.chunk()?).saturating_mul(self.dataset.datatype.size()? as u64);
        let is_small = chunk_len < MAX_LZF_LEN;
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
                LZF if is_small => Some(ByteFilter::Lzf),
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

    /// Returns the fill value that its writer has chosen, or nothing for the default of zero.
    fn fill(&self, number: &NumberType) -> Result<Vec<u8>> {
        const USER_DEFINED: c_int = 2;
        let mut status = 0;
        let mut fill = [0u64; 2];
        // SAFETY: the status has a place, and no number is larger than the buffer.
        call(|hdf5| unsafe {
            (hdf5.H5Pfill_value_defined)(self.properties.0, &mut status);
            match status {
                USER_DEFINED => (hdf5.H5Pget_fill_value)(
                    self.properties.0,
                    number.in_memory.0,
                    fill.as_mut_ptr().cast(),
                ),
                _ => 0,
            }
        })?;
        let len = if status == USER_DEFINED {
            number.sample_type.size()
        } else {
            0
        };
        Ok(bytemuck::cast_slice(&fill)[..len].to_vec())
    }

    /// Whether the chunks that reach beyond the dataset's edge skip all of its filters.
    fn has_plain_edges(&self) -> Result<bool> {
        const DONT_FILTER_PARTIAL_CHUNKS: c_uint = 2;
        let mut options = 0;
        // SAFETY: the result has a place.
        call(|hdf5| unsafe { (hdf5.H5Pget_chunk_opts)(self.properties.0, &mut options) })?;
        Ok(options & DONT_FILTER_PARTIAL_CHUNKS != 0)
    }

    /// Finds where the dataset's samples lie. The grid is opaque if only the library can read them.
    pub fn grid(&self, file: &Hdf5Bytes, number: &NumberType, path: &Text) -> Result<ChunkGrid> {
        let (sample_type, sizes) = (number.sample_type, self.dataset.sizes.clone());
        let is_big_endian = number.byte_order == Some(true);
        let mut grid = match self.layout {
            CHUNKED => ChunkGrid::new(sample_type, is_big_endian, sizes, self.chunk()?),
            _ => ChunkGrid::contiguous(
                sample_type,
                is_big_endian,
                sizes,
                self.dataset.handle.measure(|hdf5| hdf5.H5Dget_offset)?,
            ),
        };
        grid.fill = self.fill(number)?;
        grid.has_label_type = number.is_enumeration;
        grid.is_opaque = number.byte_order.is_none()
            || ![CHUNKED, CONTIGUOUS].contains(&self.layout)
            || self.is_in_other_files()?;
        if grid.is_opaque
            || self
                .dataset
                .handle
                .measure(|hdf5| hdf5.H5Dget_storage_size)?
                == 0
        {
            grid.chunks.clear();
        } else if self.layout == CHUNKED {
            self.add_chunks(&mut grid, file, path)?;
        }
        Ok(grid)
    }

    fn add_chunks(&self, grid: &mut ChunkGrid, file: &Hdf5Bytes, path: &Text) -> Result<()> {
        let found = grid
            .origins()
            .map(|origins| find_chunks(&self.dataset.handle, file, origins));
        let Some(found) = found.transpose()?.flatten() else {
            grid.is_opaque = true;
            return Ok(());
        };
        let filters = self.filters()?;
        grid.is_opaque = filters.iter().any(|filter| filter.own.is_none());
        grid.is_rewritable = grid.is_opaque && filters.iter().all(Hdf5Filter::can_write_losslessly);
        let has_plain_edges = self.has_plain_edges()?;
        let mut chains: BTreeMap<u32, Chain> = BTreeMap::new();
        for FoundChunk {
            origin,
            bytes,
            skipped,
        } in found
        {
            let is_partial =
                (0..origin.len()).any(|axis| origin[axis] + grid.chunk[axis] > grid.sizes[axis]);
            let unused = if has_plain_edges && is_partial {
                u32::MAX
            } else {
                skipped
            };
            let applied = (0..32)
                .zip(&filters)
                .filter(|(index, _)| unused >> index & 1 == 0);
            let chain = chains
                .entry(unused)
                .or_insert_with(|| applied.filter_map(|(_, filter)| filter.own).collect());
            let anchor = Anchor {
                path: path.clone(),
                origin: origin.clone(),
                skipped,
            };
            grid.chunks.push(StoredChunk {
                origin,
                bytes,
                chain: chain.clone(),
                size: None,
                anchor: Some(anchor.to_bytes()),
            });
        }
        Ok(())
    }
}
