//! The chunks of a Zarr 2 store's arrays, where they are plain or compressed by zlib or gzip.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::api::metadata::Text;
use crate::base::{ReadAt, Result};
use crate::formats::locate::grid::{ChunkGrid, StoredChunk, sample_bytes};
use crate::formats::numpy::locate::numpy_type;
use crate::preserve::{ByteFilter, Chain};

/// A gzip member with none of the optional fields has these before and after its stream.
const GZIP_HEADER: u64 = 10;
const GZIP_TRAILER: u64 = 8;

/// The address and the bytes of each file of a store, by its path in the store.
pub type StoreFiles<'a> = BTreeMap<&'a [u8], (u64, &'a dyn ReadAt)>;

fn grid_of(files: &StoreFiles, folder: &[u8], description: &Value) -> Option<ChunkGrid> {
    let (sample_type, is_big_endian) = numpy_type(description["dtype"].as_str()?)?;
    let list = |key: &str| {
        description[key]
            .as_array()?
            .iter()
            .map(Value::as_u64)
            .collect::<Option<Vec<u64>>>()
    };
    let mut grid = ChunkGrid::new(sample_type, is_big_endian, list("shape")?, list("chunks")?);
    if description["order"] == "F" {
        grid = grid.by_columns();
    }
    let compressor = &description["compressor"];
    let level = compressor["level"]
        .as_u64()
        .filter(|&level| level <= 9)
        .unwrap_or(0) as u8;
    let has_filters = description["filters"]
        .as_array()
        .is_some_and(|filters| !filters.is_empty());
    let (chain, [before, after]): (Chain, _) = match compressor["id"].as_str() {
        _ if has_filters => return None,
        None => (Chain::default(), [0, 0]),
        Some("zlib") => ([ByteFilter::zlib(level)].into(), [0, 0]),
        Some("gzip") => (
            [ByteFilter::raw_deflate(level)].into(),
            [GZIP_HEADER, GZIP_TRAILER],
        ),
        Some(_) => return None,
    };
    grid.fill = match &description["fill_value"] {
        Value::Null => Vec::new(),
        _ if sample_type.is_complex() => return None,
        Value::String(word) => sample_bytes(sample_type, word.parse().ok()?)?,
        number => sample_bytes(sample_type, number.as_f64()?)?,
    };
    let separator = description["dimension_separator"].as_str().unwrap_or(".");
    for origin in grid.origins()? {
        let indices = Vec::from_iter(
            origin
                .iter()
                .zip(&grid.chunk)
                .map(|(first, size)| (first / size).to_string()),
        );
        let Some(&(address, file)) =
            files.get(&[folder, indices.join(separator).as_bytes()].concat()[..])
        else {
            continue;
        };
        let is_whole = if chain.is_empty() {
            file.len() == grid.plain_len
        } else {
            file.len() > before + after
        };
        if !is_whole {
            return None;
        }
        grid.chunks.push(StoredChunk {
            origin,
            bytes: address + before..address + file.len() - after,
            chain: chain.clone(),
            anchor: None,
        });
    }
    Some(grid)
}

/// Returns the grid of each array that can be located, with its path.
pub fn zarr_grids(files: &StoreFiles) -> Result<Vec<(Text, ChunkGrid)>> {
    let mut grids = Vec::new();
    for (name, (_, file)) in files {
        let Some(folder) = name.strip_suffix(b".zarray") else {
            continue;
        };
        let description = serde_json::from_slice(&file.read_up_to(0, 1 << 20)?).unwrap_or_default();
        let path = Text::joined(&[b"/", folder.strip_suffix(b"/").unwrap_or(folder)]);
        grids.extend(grid_of(files, folder, &description).map(|grid| (path, grid)));
    }
    Ok(grids)
}
