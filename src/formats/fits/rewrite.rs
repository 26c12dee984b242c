//! Compresses a tiled image again into the restored file. It keeps its tiles' size and its own
//! keywords. The codec becomes gzip, the one that the standard has for any type without loss.

use std::path::Path;

use super::describe::{lay_out, stored_axis};
use super::locate::{BLOCK, CARD, FitsImage, TiledUnit, fits_images};
use super::write::card;
use crate::base::{ReadAt, Result, WriteAt, damaged, intact, open_file};
use crate::disk::Spill;
use crate::formats::locate::grid::{ChunkGrid, indices_of, product};
use crate::formats::locate::scanner::number_bytes;
use crate::formats::rewrite::{DroppedArray, Replacement, Rewriter, splice};

/// The keywords that describe the old table or its codec, without any number at their end.
const OLD_KEYWORDS: [&str; 22] = [
    "XTENSION", "BITPIX", "NAXIS", "PCOUNT", "GCOUNT", "TFIELDS", "TTYPE", "TFORM", "TUNIT",
    "THEAP", "ZCMPTYPE", "ZNAME", "ZVAL", "ZQUANTIZ", "ZDITHER", "ZSCALE", "ZZERO", "ZMASKCMP",
    "CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM",
];

/// Copies one tile out of the plain image. A tile at an edge is cut to fit.
fn read_tile(
    plain: &dyn WriteAt,
    image: &ChunkGrid,
    origin: &[u64],
    tile: &[u64],
) -> Result<Vec<u8>> {
    let mut counts = Vec::from_iter(
        (0..tile.len()).map(|axis| tile[axis].min(image.sizes[axis] - origin[axis])),
    );
    let last = counts.len() - 1;
    let row_len = std::mem::replace(&mut counts[last], 1) * image.strides[last];
    let mut bytes = Vec::new();
    for row in 0..product(&counts) {
        let indices = indices_of(row, &counts);
        let address = (0..=last)
            .map(|axis| (origin[axis] + indices[axis]) * image.strides[axis])
            .sum();
        bytes.extend(plain.read_range(address, row_len)?);
    }
    Ok(bytes)
}

fn gzip(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut compressor = libdeflater::Compressor::default();
    let mut packed = vec![0; compressor.gzip_compress_bound(bytes.len())];
    let len = compressor
        .gzip_compress(bytes, &mut packed)
        .map_err(std::io::Error::other)?;
    packed.truncate(len);
    Ok(packed)
}

/// Returns the heap of compressed tiles, and the length of each.
fn compress_tiles(
    image: &FitsImage,
    tiled: &TiledUnit,
    array: &mut DroppedArray,
) -> Result<(Spill, Vec<u64>)> {
    const MISFIT: &str = "an array does not fit its FITS unit";
    let (axes, located) = lay_out(image, stored_axis(array.info().raster()));
    let info = array.info();
    intact(
        (image.sample_type(), axes.shape()) == (info.sample_type(), info.shape()),
        MISFIT,
    )?;
    let plain = array.spool(
        located.ok_or_else(|| damaged(MISFIT))?.plain,
        image.grid.plain_len,
    )?;
    let tiles = ChunkGrid {
        chunk: tiled.tile.clone(),
        ..image.grid.clone()
    };
    let mut origins = tiles.origins().ok_or_else(|| damaged(MISFIT))?;
    let compress = |origin: Vec<u64>| {
        let mut bytes = read_tile(&*plain, &image.grid, &origin, &tiled.tile)?;
        if image.sample_type() != image.grid.sample_type {
            // Taking half of the range from an unsigned number flips its highest bit.
            bytes
                .iter_mut()
                .step_by(info.sample_type().size())
                .for_each(|byte| *byte ^= 0x80);
        }
        gzip(&bytes)
    };
    let engine = array.archive.engine();
    let mut heap = array.workspace.spill();
    let mut lengths = Vec::new();
    engine.run_ordered(
        2 * engine.threads(),
        || Ok(origins.next()),
        compress,
        |packed| {
            lengths.push(packed.len() as u64);
            heap.append(&packed)?;
            engine.advance(0)
        },
    )?;
    Ok((heap, lengths))
}

/// Returns the new header, and the table of each tile's length and offset in the heap.
fn header_and_table(image: &FitsImage, old_header: &[u8], lengths: &[u64]) -> Vec<u8> {
    let heap_len: u64 = lengths.iter().sum();
    let (form, word) = if heap_len < 1 << 31 {
        ('P', 4)
    } else {
        ('Q', 8)
    };
    let numbers = [
        ("BITPIX", 8),
        ("NAXIS", 2),
        ("NAXIS1", 2 * word),
        ("NAXIS2", lengths.len() as u64),
        ("PCOUNT", heap_len),
        ("GCOUNT", 1),
        ("TFIELDS", 1),
    ];
    let is_float = image.grid.sample_type.is_float();
    let mut text = card("XTENSION", "BINTABLE", true);
    text.extend(numbers.map(|(keyword, value)| card(keyword, &value.to_string(), false)));
    text += &card("TTYPE1", "COMPRESSED_DATA", true);
    text += &card(
        "TFORM1",
        &format!("1{form}B({})", lengths.iter().max().unwrap_or(&0)),
        true,
    );
    text += &card("ZCMPTYPE", "GZIP_1", true);
    text.extend(is_float.then(|| card("ZQUANTIZ", "NONE", true)));
    let mut bytes = text.into_bytes();
    for card in old_header.chunks_exact(CARD) {
        let keyword = String::from_utf8_lossy(&card[..8]);
        let stem = keyword
            .trim_end()
            .trim_end_matches(|letter: char| letter.is_ascii_digit());
        if !(OLD_KEYWORDS.contains(&stem) || (is_float && stem == "ZBLANK")) {
            bytes.extend(card);
        }
        if keyword.trim_end() == "END" {
            break;
        }
    }
    bytes.resize(bytes.len().next_multiple_of(BLOCK as usize), b' ');
    let mut offset = 0;
    for &len in lengths {
        bytes.extend(
            [len, offset]
                .map(|number| number_bytes(number, word, true))
                .concat(),
        );
        offset += len;
    }
    bytes
}

/// The writer of tiles into the FITS file at this path.
pub struct TileWriter<'a>(pub &'a Path);

impl Rewriter for TileWriter<'_> {
    fn write_array(&mut self, array: &mut DroppedArray) -> Result<()> {
        let file = open_file(self.0)?;
        let images = fits_images(&file)?;
        let mut units = images
            .iter()
            .filter_map(|image| Some((image, image.tiled.as_ref()?)));
        let found = units.find(|(_, tiled)| array.blocks.contains(&tiled.data));
        let (image, tiled) =
            found.ok_or_else(|| damaged("an array belongs to no unit of its file"))?;
        let (mut heap, lengths) = compress_tiles(image, tiled, array)?;
        let old_header =
            file.read_range(tiled.header.start, tiled.header.end - tiled.header.start)?;
        let start = header_and_table(image, &old_header, &lengths);
        let len = start.len() as u64 + heap.len();
        heap.append(&vec![0; (len.next_multiple_of(BLOCK) - len) as usize])?;
        let data = tiled.data.start..tiled.data.end.next_multiple_of(BLOCK);
        splice(
            self.0,
            vec![
                Replacement {
                    range: tiled.header.clone(),
                    bytes: Box::new(start),
                },
                Replacement {
                    range: data,
                    bytes: Box::new(heap),
                },
            ],
        )
    }
}
