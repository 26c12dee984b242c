//! The files of an array's chunks or shards, and the samples in them where they are plain or
//! compressed by zlib or gzip.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Value;

use super::array::ZarrArray;
use super::json::Node;
use crate::base::ReadAt;
use crate::formats::locate::grid::{ChunkGrid, StoredChunk};
use crate::formats::locate::scanner::Scanner;
use crate::preserve::{ByteFilter, Chain, MAX_PIECES};

/// A gzip member with none of the optional fields has these bytes before and after its stream.
const GZIP_FRAME: [u64; 2] = [10, 8];

const CRC32C_LEN: u64 = 4;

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

/// Returns the name of a codec of version 3, which may be given alone.
fn name_of(codec: &Value) -> &Value {
    if codec.is_string() {
        codec
    } else {
        &codec["name"]
    }
}

/// Sets the order of the samples in a chunk of version 3, and returns its filters if hsc has them all.
fn read_codecs(grid: &mut ChunkGrid, codecs: &Value) -> Option<(Chain, [u64; 2])> {
    let mut codecs = &codecs.as_array()?[..];
    if let [first, rest @ ..] = codecs
        && name_of(first) == "transpose"
    {
        let order: Vec<usize> =
            serde_json::from_value(first["configuration"]["order"].clone()).ok()?;
        // `zarrs` has checked that the order names each dimension once.
        let mut stride = grid.sample_type.size() as u64;
        for &axis in order.iter().rev() {
            *grid.strides.get_mut(axis)? = stride;
            stride = stride.saturating_mul(grid.chunk[axis]);
        }
        codecs = rest;
    }
    let (bytes, later) = codecs
        .split_first()
        .filter(|(first, _)| name_of(first) == "bytes")?;
    grid.is_big_endian = bytes["configuration"]["endian"] == "big";
    let filters = |codec: &Value| own_filters(name_of(codec), &codec["configuration"]);
    match later {
        [] => filters(&Value::Null),
        [compressor] => filters(compressor),
        [compressor, last] if name_of(last) == "crc32c" => filters(compressor)
            .map(|(chain, [before, after])| (chain, [before, after + CRC32C_LEN])),
        _ => None,
    }
}

/// The same for version 2.
fn read_compressor(grid: &mut ChunkGrid, node: &Node) -> Option<(Chain, [u64; 2])> {
    let description = &node.description;
    grid.is_big_endian = node.type_name().starts_with('>');
    if description["order"] == "F" {
        *grid = grid.clone().by_columns();
    }
    let compressor = &description["compressor"];
    own_filters(&compressor["id"], compressor).filter(|_| description["filters"][0].is_null())
}

/// Adds the chunk that these bytes hold. `frame` is what they have before and after its stream.
fn add_chunk(
    grid: &mut ChunkGrid,
    origin: Vec<u64>,
    mut bytes: Range<u64>,
    (chain, frame): &(Chain, [u64; 2]),
) {
    let (len, [before, after]) = (bytes.end - bytes.start, *frame);
    match chain.is_empty() {
        true => grid.is_opaque |= len != grid.plain_len,
        false if len > before + after => bytes = bytes.start + before..bytes.end - after,
        false => grid.is_opaque = true,
    }
    grid.chunks.push(StoredChunk {
        origin,
        bytes,
        chain: chain.clone(),
        ..StoredChunk::default()
    });
}

/// Returns the grid of the chunks inside the shards, which are the chunks of `shards`. Each shard has an
/// index with two little-endian `u64` for each of its chunks: the offset and the length.
fn inside_shards(shards: &ChunkGrid, node: &Node, store: &dyn ReadAt) -> Option<ChunkGrid> {
    const ENTRY_LEN: u64 = 16;
    let [codec] = &node.description["codecs"].as_array()?[..] else {
        return None;
    };
    let settings = (name_of(codec) == "sharding_indexed").then(|| &codec["configuration"])?;
    let chunk: Vec<u64> = serde_json::from_value(settings["chunk_shape"].clone()).ok()?;
    let mut grid = ChunkGrid {
        fill: shards.fill.clone(),
        is_rewritable: shards.is_rewritable,
        has_label_type: shards.has_label_type,
        ..ChunkGrid::new(shards.sample_type, false, shards.sizes.clone(), chunk)
    };
    let filters = read_codecs(&mut grid, &settings["codecs"])?;
    let checksum_len = match &settings["index_codecs"].as_array()?[..] {
        [bytes, ..] if name_of(bytes) != "bytes" || bytes["configuration"]["endian"] == "big" => {
            return None;
        }
        [_] => 0,
        [_, last] if name_of(last) == "crc32c" => CRC32C_LEN,
        _ => return None,
    };
    let in_shard = ChunkGrid {
        sizes: shards.chunk.clone(),
        ..grid.clone()
    };
    let offsets = Vec::from_iter(in_shard.origins()?);
    let index_len = offsets.len() as u64 * ENTRY_LEN + checksum_len;
    for shard in &shards.chunks {
        let Range { start, end } = shard.bytes;
        let last_place = end.checked_sub(index_len).filter(|&place| place >= start)?;
        let index = if settings["index_location"] == "start" {
            start
        } else {
            last_place
        };
        let entries = Scanner::new(store, index, false)
            .numbers(2 * offsets.len() as u64, 8)
            .ok()?;
        for (offset, &[at, len]) in offsets.iter().zip(entries.as_chunks().0) {
            let origin = Vec::from_iter(
                shard
                    .origin
                    .iter()
                    .zip(offset)
                    .map(|(first, more)| first + more),
            );
            let is_inside = origin
                .iter()
                .zip(&grid.sizes)
                .all(|(first, size)| first < size);
            if is_inside && at != u64::MAX {
                at.checked_add(len)
                    .filter(|&last| last <= end - start && grid.chunks.len() < MAX_PIECES)?;
                add_chunk(&mut grid, origin, start + at..start + at + len, &filters);
            }
        }
    }
    Some(grid).filter(|grid| !grid.is_opaque)
}

/// Adds the chunks that have been written to an array's grid. `folder` is its path in the store, with
/// a slash at its end unless it is empty. `store` has the bytes of all of the files.
pub fn add_chunks(
    grid: &mut ChunkGrid,
    array: &ZarrArray,
    node: &Node,
    folder: &[u8],
    files: &StoreFiles,
    store: &dyn ReadAt,
) {
    let Some(origins) = grid.origins() else {
        grid.is_rewritable = false;
        return;
    };
    let filters = match node.is_version_2() {
        true => read_compressor(grid, node),
        false => read_codecs(grid, &node.description["codecs"]),
    };
    grid.is_opaque = filters.is_none();
    let filters = filters.unwrap_or_default();
    for origin in origins {
        let name = [folder, array.chunk_name(grid, &origin).as_bytes()].concat();
        if let Some(bytes) = files.get(&name[..]) {
            add_chunk(grid, origin, bytes.clone(), &filters);
        }
    }
    if let Some(inner) = inside_shards(grid, node, store) {
        *grid = inner;
    }
}
