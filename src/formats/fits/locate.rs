//! The images of a FITS file, with their samples as they are stored.

use std::ops::Range;

use crate::base::{MAX_ARRAYS, ReadAt, Result, SampleType, cut_short, invalid};
use crate::formats::locate::grid::{ChunkGrid, product};
use crate::formats::locate::scanner::Scanner;

/// A header and its data each fill a whole number of blocks.
pub const BLOCK: u64 = 2880;
pub const CARD: usize = 80;
const MAX_CARDS: usize = 1 << 17;

/// A header and data unit that holds an image.
pub struct FitsImage {
    /// Its number among all the file's units, from 1.
    pub number: usize,
    /// Keywords and values in the file's order. A string keeps its quotes.
    pub cards: Vec<(String, String)>,
    /// For an image that is compressed in tiles, this is how it would lie if it were not.
    pub grid: ChunkGrid,
    pub tiled: Option<TiledUnit>,
}

/// A binary table that holds an image in compressed tiles.
pub struct TiledUnit {
    pub header: Range<u64>,
    /// The table and its heap, without the padding after them.
    pub data: Range<u64>,
    /// The size of a tile along each dimension, outermost first.
    pub tile: Vec<u64>,
}

fn sample_type_of(bitpix: Option<&str>) -> Result<SampleType> {
    Ok(match bitpix {
        Some("8") => SampleType::U8,
        Some("16") => SampleType::I16,
        Some("32") => SampleType::I32,
        Some("64") => SampleType::I64,
        Some("-32") => SampleType::F32,
        Some("-64") => SampleType::F64,
        _ => return invalid("its FITS header has no valid BITPIX"),
    })
}

fn value_of<'a>(cards: &'a [(String, String)], keyword: &str) -> Option<&'a str> {
    let (_, value) = cards.iter().find(|(known, _)| known == keyword)?;
    Some(value.trim_matches('\'').trim())
}

impl FitsImage {
    pub fn text(&self, keyword: &str) -> Option<&str> {
        value_of(&self.cards, keyword)
    }

    /// Returns the type of its samples. A tiled image whose offset only makes its integers unsigned
    /// has them as such.
    pub fn sample_type(&self) -> SampleType {
        let is_unscaled = self.tiled.is_some() && self.number("BSCALE").unwrap_or(1.0) == 1.0;
        match (
            self.grid.sample_type,
            self.number("BZERO").filter(|_| is_unscaled),
        ) {
            (SampleType::I16, Some(32768.0)) => SampleType::U16,
            (SampleType::I32, Some(2_147_483_648.0)) => SampleType::U32,
            (stored, _) => stored,
        }
    }

    /// Returns the names of a table's columns.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        (1..).map_while(|number| self.text(&format!("TTYPE{number}")))
    }

    /// Fortran writes a double's exponent with a D.
    pub fn number(&self, keyword: &str) -> Option<f64> {
        self.text(keyword)?.replace(['D', 'd'], "E").parse().ok()
    }
}

/// A card's value, without the comment after its slash.
fn without_comment(field: &str) -> &str {
    let mut is_quoted = false;
    let ends = |letter: char| {
        is_quoted ^= letter == '\'';
        letter == '/' && !is_quoted
    };
    field.split(ends).next().unwrap_or_default().trim()
}

/// Reads up to the block with the END card.
fn read_cards(scanner: &mut Scanner) -> Result<Vec<(String, String)>> {
    let mut cards = Vec::new();
    for _ in 0..MAX_CARDS / 36 {
        for card in scanner.take(BLOCK)?.chunks(CARD) {
            let keyword = String::from_utf8_lossy(&card[..8]).trim().to_owned();
            if keyword == "END" {
                return Ok(cards);
            }
            if card[8] == b'=' {
                cards.push((
                    keyword,
                    without_comment(&String::from_utf8_lossy(&card[9..])).to_owned(),
                ));
            }
        }
    }
    invalid("its FITS header has no end")
}

pub fn fits_images(file: &dyn ReadAt) -> Result<Vec<FitsImage>> {
    let mut scanner = Scanner::new(file, 0, true);
    let mut images = Vec::new();
    for number in 1..MAX_ARRAYS {
        if number > 1 && file.read_up_to(scanner.at, 8)? != b"XTENSION" {
            break;
        }
        let header_start = scanner.at;
        let cards = read_cards(&mut scanner)?;
        let whole = |keyword: &str| value_of(&cards, keyword)?.parse::<u64>().ok();
        let sample_type = sample_type_of(value_of(&cards, "BITPIX"))?;
        let sizes_by = |keyword: &str| {
            let axes = (1..=whole(keyword).unwrap_or(0).min(999)).rev();
            Vec::from_iter(axes.map(|axis| whole(&format!("{keyword}{axis}")).unwrap_or(0)))
        };
        let sizes = sizes_by("NAXIS");
        let values = if sizes.is_empty() {
            0
        } else {
            product(&sizes).saturating_add(whole("PCOUNT").unwrap_or(0))
        };
        let address = scanner.at;
        scanner.skip(product(&[
            values,
            whole("GCOUNT").unwrap_or(1),
            sample_type.size() as u64,
        ]));
        if scanner.at > file.len() || product(&sizes) > file.len() {
            return Err(cut_short());
        }
        let is_image = number == 1 || value_of(&cards, "XTENSION") == Some("IMAGE");
        if is_image && scanner.at > address && !sizes.contains(&0) {
            images.push(FitsImage {
                number,
                cards,
                grid: ChunkGrid::contiguous(sample_type, true, sizes, address),
                tiled: None,
            });
        } else if let (Some("T"), Ok(sample_type)) = (
            value_of(&cards, "ZIMAGE"),
            sample_type_of(value_of(&cards, "ZBITPIX")),
        ) {
            let sizes = sizes_by("ZNAXIS");
            // Unless the header says otherwise, each row is a tile.
            let tile_size = |axis: usize| {
                whole(&format!("ZTILE{axis}"))
                    .or((axis == 1).then(|| sizes[sizes.len() - 1]))
                    .unwrap_or(1)
            };
            let tile = Vec::from_iter((1..=sizes.len()).rev().map(tile_size));
            if !sizes.contains(&0) && !tile.contains(&0) {
                images.push(FitsImage {
                    number,
                    tiled: Some(TiledUnit {
                        header: header_start..address,
                        data: address..scanner.at,
                        tile,
                    }),
                    cards,
                    grid: ChunkGrid::contiguous(sample_type, true, sizes, 0),
                });
            }
        }
        scanner.align(BLOCK);
    }
    Ok(images)
}

/// Whether a value is a number or a truth value as it stands, without quotes.
pub fn is_fits_literal(value: &str) -> bool {
    ["T", "F"].contains(&value)
        || value
            .replace(['D', 'd'], "E")
            .parse()
            .is_ok_and(f64::is_finite)
}

/// Whether a tiled image's table has nothing but its samples, so that no more is lost with it.
pub fn has_only_tiles(image: &FitsImage) -> bool {
    let is_for_samples = |column: &str| match column {
        "COMPRESSED_DATA" | "GZIP_COMPRESSED_DATA" | "UNCOMPRESSED_DATA" => true,
        "ZSCALE" | "ZZERO" | "ZBLANK" => image.grid.sample_type.is_float(),
        _ => false,
    };
    let count = image.columns().count();
    image.number("TFIELDS") == Some(count as f64) && image.columns().all(is_for_samples)
}
