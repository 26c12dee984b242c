//! The files of an array's chunks, and the samples in them where they are plain or compressed by zlib
//! or gzip.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;

use super::array::ZarrArray;
use super::json::Node;
use crate::formats::locate::grid::{ChunkGrid, StoredChunk};
use crate::preserve::{ByteFilter, Chain};

/// A gzip member with none of the optional fields has these bytes before and after its stream.
const GZIP_FRAME: [u64; 2] = [10, 8];

/// The addresses of each file of a store, by its path in the store.
pub type StoreFiles<'a> = BTreeMap<&'a [u8], Range<u64>>;

/// Returns the filters of a compressor that hsc can undo, and the bytes around their stream.
fn own_filters(name: &Value, settings: &Value) -> Option<(Chain, [u64; 2])> {
    let level = settings["level"]
        .as_u64()
        .filter(|&level| level <= 9)
        .unwrap_or(0) as u8;
    match name.as_str() {
        None => Some((Chain::default(), [0, 0])),
        Some("zlib" | "numcodecs.zlib") => Some(([ByteFilter::zlib(level)].into(), [0, 0])),
        Some("gzip") => Some(([ByteFilter::raw_deflate(level)].into(), GZIP_FRAME)),
        Some(_) => None,
    }
}

/// Sets the order of the samples in a chunk, and returns its filters if hsc has them all.
fn read_codecs(grid: &mut ChunkGrid, node: &Node) -> Option<(Chain, [u64; 2])> {
    let description = &node.description;
    if !node.is_version_2() {
        let codecs = &description["codecs"];
        grid.is_big_endian = codecs[0]["configuration"]["endian"] == "big";
        let is_simple =
            codecs[0]["name"] == "bytes" && !codecs[1].is_string() && codecs[2].is_null();
        return own_filters(&codecs[1]["name"], &codecs[1]["configuration"]).filter(|_| is_simple);
    }
    grid.is_big_endian = node.type_name().starts_with('>');
    if description["order"] == "F" {
        *grid = grid.clone().by_columns();
    }
    let compressor = &description["compressor"];
    own_filters(&compressor["id"], compressor).filter(|_| description["filters"][0].is_null())
}

/// Adds the chunks that have been written to an array's grid. `folder` is its path in the store, with
/// a slash at its end unless it is empty.
pub fn add_chunks(
    grid: &mut ChunkGrid,
    array: &ZarrArray,
    node: &Node,
    folder: &[u8],
    files: &StoreFiles,
) {
    let Some(origins) = grid.origins() else {
        grid.is_rewritable = false;
        return;
    };
    let filters = read_codecs(grid, node);
    grid.is_opaque = filters.is_none();
    let (chain, [before, after]) = filters.unwrap_or_default();
    for origin in origins {
        let name = [folder, array.chunk_name(grid, &origin).as_bytes()].concat();
        let Some(mut bytes) = files.get(&name[..]).cloned() else {
            continue;
        };
        let len = bytes.end - bytes.start;
        match chain.is_empty() {
            true => grid.is_opaque |= len != grid.plain_len,
            false if len > before + after => bytes = bytes.start + before..bytes.end - after,
            false => grid.is_opaque = true,
        }
        grid.chunks.push(StoredChunk {
            origin,
            bytes,
            chain: chain.clone(),
            anchor: None,
        });
    }
}
