//! One array of a store, through `zarrs`.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;
use zarrs::array::{Array, ArrayBytes, ArrayError, ArraySubset, CodecOptions, FromArrayBytes};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::StorageError;

use super::json::Node;
use super::store::FolderReader;
use crate::api::metadata::Text;
use crate::base::{Error, ReadAt, Result, SampleType, damaged, intact, unsupported};
use crate::disk::path_of;
use crate::formats::locate::axes::{Slab, SlabReader};
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::rewrite::{DroppedArray, Rewriter};
use crate::preserve::{MemberName, Naming};

/// The codecs that give back every bit, as either version names them.
const LOSSLESS_CODECS: [&str; 12] = [
    "bytes",
    "transpose",
    "sharding_indexed",
    "blosc",
    "bz2",
    "gzip",
    "zlib",
    "zstd",
    "shuffle",
    "crc32c",
    "adler32",
    "fletcher32",
];

/// `zarrs` allocates a whole chunk, however small its file is.
const MAX_CHUNK_LEN: u64 = 8 << 30;

/// An open array.
pub struct ZarrArray {
    array: Array<FolderReader>,
}

/// `zarrs` is called on hsc's own threads, and must not wait for others while it holds one.
fn options() -> CodecOptions {
    CodecOptions::default()
        .with_concurrent_target(1)
        .with_store_empty_chunks(true)
}

fn not_supported(cause: impl Display) -> Error {
    Error::Unsupported(format!("Zarr: {cause}"))
}

/// Tells a failing disk from a bad chunk.
fn classified(error: ArrayError) -> Error {
    match error {
        ArrayError::StorageError(StorageError::IOError(cause)) => {
            std::io::Error::new(cause.kind(), cause.to_string()).into()
        }
        other => Error::Invalid(format!("Zarr: {other}")),
    }
}

/// Whether every codec that a part of a description names is lossless.
fn is_lossless(codecs: &Value) -> bool {
    match codecs {
        Value::Array(codecs) => codecs.iter().all(is_lossless),
        Value::Object(codec) => {
            let name = codec
                .get("name")
                .or(codec.get("id"))
                .and_then(Value::as_str)
                .unwrap_or_default();
            LOSSLESS_CODECS.contains(&name.trim_start_matches("numcodecs."))
                && is_lossless(&codecs["configuration"]["codecs"])
        }
        Value::String(name) => LOSSLESS_CODECS.contains(&name.as_str()),
        other => other.is_null(),
    }
}

impl ZarrArray {
    /// Opens the array in a folder. Its attributes play no part, so no flaw of theirs can stop this.
    pub fn open(folder: &Path, node: &Node) -> Result<Self> {
        let metadata = serde_json::from_value(node.description.clone()).map_err(not_supported)?;
        let store = Arc::new(FolderReader(folder.to_owned()));
        let array = Array::new_with_metadata(store, "/", metadata).map_err(not_supported)?;
        Ok(Self { array })
    }

    /// Returns its grid with no chunks yet. Only `zarrs` can read those, until they are located.
    pub fn grid(&self, node: &Node, sample_type: SampleType) -> Result<ChunkGrid> {
        let sizes = self.array.shape().to_vec();
        let chunk = self
            .array
            .chunk_shape(&vec![0; sizes.len()])
            .map_err(classified)?;
        let description = &node.description;
        if !node.is_version_2() && description["chunk_grid"]["name"] != "regular" {
            return unsupported("its chunks are not all of one size");
        }
        let mut grid = ChunkGrid::new(
            sample_type,
            false,
            sizes,
            chunk.iter().map(|size| size.get()).collect(),
        );
        if grid.plain_len > MAX_CHUNK_LEN {
            return unsupported("its chunks are too large to be held in memory");
        }
        if !description["fill_value"].is_null() {
            grid.fill = self.array.fill_value().as_ne_bytes().to_vec();
        }
        grid.is_opaque = true;
        grid.is_rewritable = ["codecs", "compressor", "filters"]
            .iter()
            .all(|key| is_lossless(&description[key]));
        grid.has_label_type = ["bool", "|b1"].contains(&node.type_name());
        Ok(grid)
    }

    fn indices(grid: &ChunkGrid, origin: &[u64]) -> Vec<u64> {
        origin
            .iter()
            .zip(&grid.chunk)
            .map(|(first, size)| first / size)
            .collect()
    }

    /// Returns the path of a chunk's file from the array's folder.
    pub fn chunk_name(&self, grid: &ChunkGrid, origin: &[u64]) -> String {
        self.array
            .chunk_key(&Self::indices(grid, origin))
            .as_str()
            .to_owned()
    }

    fn read<T: FromArrayBytes>(&self, slab: &Slab) -> Result<T> {
        let ranges = slab
            .start
            .iter()
            .zip(&slab.count)
            .map(|(&start, &count)| start..start + count as u64);
        let subset = ArraySubset::new_with_ranges(&Vec::from_iter(ranges));
        self.array
            .retrieve_array_subset_opt(&subset, &options())
            .map_err(classified)
    }

    pub fn read_numbers(&self, slab: &Slab) -> Result<Vec<u8>> {
        let bytes: ArrayBytes = self.read(slab)?;
        Ok(bytes.into_fixed().map_err(not_supported)?.into_owned())
    }

    /// Reads texts of any length, or of a fixed number of Unicode characters.
    pub fn read_strings(&self, slab: &Slab) -> Result<Vec<Text>> {
        let fixed = |_| {
            self.read::<Vec<Vec<char>>>(slab)
                .map(|texts| texts.iter().map(String::from_iter).collect())
        };
        let strings: Vec<String> = self.read(slab).or_else(fixed)?;
        Ok(strings
            .iter()
            .map(|text| text.trim_end_matches('\0').into())
            .collect())
    }

    pub fn into_reader(self) -> SlabReader {
        Box::new(move |slab, _, bytes| self.read_numbers(slab)?.read_at(0, bytes))
    }
}

/// The writer of chunks into the store at this path.
pub struct ChunkFileWriter<'a>(pub &'a Path);

impl Rewriter for ChunkFileWriter<'_> {
    /// Writes the chunks whose files the source had. They are there already, as zeros.
    fn write_array(&mut self, array: &mut DroppedArray) -> Result<()> {
        const MISFIT: &str = "an array does not fit its store";
        let mut folder = self.0.to_owned();
        if !Node::read(&folder)?.is_array {
            let path = array.info().raster().name.0.get(1..).unwrap_or_default();
            intact(MemberName::new(Naming::Inside, path).is_safe(), MISFIT)?;
            folder.push(path_of(path));
        }
        let node = Node::read(&folder)?;
        let zarr = ZarrArray::open(&folder, &node)?;
        let mut grid = zarr.grid(&node, node.sample_type().ok_or_else(|| damaged(MISFIT))?)?;
        grid.is_opaque = false;
        let origins = grid.origins().ok_or_else(|| damaged(MISFIT))?;
        let written =
            origins.filter(|origin| folder.join(zarr.chunk_name(&grid, origin)).is_file());
        let axes = array.axes(&grid.sizes)?;
        let store = Arc::new(FilesystemStore::new(&folder).map_err(not_supported)?);
        let writable = zarr.array.with_storage(store);
        array.for_each_chunk(grid.clone(), &axes, written.collect(), |origin, samples| {
            let indices = ZarrArray::indices(&grid, origin);
            writable
                .store_chunk_opt(&indices, ArrayBytes::new_flen(samples), &options())
                .map_err(classified)
        })
    }
}
