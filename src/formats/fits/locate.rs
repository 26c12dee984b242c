//! The images of a FITS file, with their samples as they are stored.

use crate::base::{MAX_ARRAYS, ReadAt, Result, SampleType, cut_short, invalid};
use crate::formats::locate::grid::{ChunkGrid, product};
use crate::formats::locate::scanner::Scanner;

const BLOCK: u64 = 2880;
const CARD: usize = 80;
const MAX_CARDS: usize = 1 << 17;

/// A header and data unit that holds an uncompressed image.
pub struct FitsImage {
    /// Its number among all the file's units, from 1.
    pub number: usize,
    /// Keywords and values in the file's order. A string keeps its quotes.
    pub cards: Vec<(String, String)>,
    pub grid: ChunkGrid,
}

fn value_of<'a>(cards: &'a [(String, String)], keyword: &str) -> Option<&'a str> {
    let (_, value) = cards.iter().find(|(known, _)| known == keyword)?;
    Some(value.trim_matches('\'').trim())
}

impl FitsImage {
    pub fn text(&self, keyword: &str) -> Option<&str> {
        value_of(&self.cards, keyword)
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
        let cards = read_cards(&mut scanner)?;
        let whole = |keyword: &str| value_of(&cards, keyword)?.parse::<u64>().ok();
        let sample_type = match value_of(&cards, "BITPIX") {
            Some("8") => SampleType::U8,
            Some("16") => SampleType::I16,
            Some("32") => SampleType::I32,
            Some("64") => SampleType::I64,
            Some("-32") => SampleType::F32,
            Some("-64") => SampleType::F64,
            _ => return invalid("its FITS header has no valid BITPIX"),
        };
        let rank = whole("NAXIS").unwrap_or(0).min(999);
        let sizes = Vec::from_iter(
            (1..=rank)
                .rev()
                .map(|axis| whole(&format!("NAXIS{axis}")).unwrap_or(0)),
        );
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
            });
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
