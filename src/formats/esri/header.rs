//! The keys of an ESRI header that say how the samples lie.

use crate::api::metadata::envi_header::decode;
use crate::base::{CHANNEL, Placement, Result, SampleType, Shape, X, Y, invalid, unsupported};
use crate::formats::locate::frames::framed;

/// A header's lines, each a key in upper case and its value.
pub struct EsriHeader(pub Vec<(String, String)>);

impl EsriHeader {
    /// Returns `None` unless the bytes are such a header, in any of the encodings that editors save.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let entry = |line: &str| {
            let mut words = line.split_whitespace();
            Some((words.next()?.to_uppercase(), words.next()?.to_owned()))
        };
        let header = Self(decode(bytes).lines().filter_map(entry).collect());
        (header.number("NROWS").is_some() && header.number("NCOLS").is_some()).then_some(header)
    }

    /// The last value given for a key, in upper case.
    pub fn text(&self, key: &str) -> Option<String> {
        self.0
            .iter()
            .rfind(|(known, _)| known == key)
            .map(|(_, value)| value.to_uppercase())
    }

    pub fn number(&self, key: &str) -> Option<u64> {
        self.text(key)?.parse().ok()
    }

    fn sample_type(&self, is_float_file: bool) -> Result<SampleType> {
        use SampleType::*;
        let kind = self.text("PIXELTYPE").and_then(|kind| kind.chars().next());
        // Older writers state no type, and a negative nodata value is then all that shows a sign.
        let is_signed = self
            .text("NODATA")
            .is_some_and(|nodata| nodata.starts_with('-'));
        let kind = kind.unwrap_or(match () {
            _ if is_float_file => 'F',
            _ if is_signed => 'S',
            _ => 'U',
        });
        Ok(
            match (
                self.number("NBITS")
                    .unwrap_or(if kind == 'F' { 32 } else { 8 }),
                kind,
            ) {
                (8, 'S') => I8,
                (8, _) => U8,
                (16, 'S') => I16,
                (16, _) => U16,
                (32, 'S') => I32,
                (32, 'F') => F32,
                (32, _) => U32,
                (64, 'F') => F64,
                (bits, _) => return unsupported(format!("its header has samples of {bits} bits")),
            },
        )
    }

    /// Returns where the samples lie, and where the last row ends. The order of their bytes is
    /// little-endian unless the header says otherwise.
    pub fn place(&self, is_float_file: bool) -> Result<(Placement, u64)> {
        let size = |key: &str| self.number(key).unwrap_or(1) as usize;
        let shape = Shape::new(size("NCOLS"), size("NROWS"), size("NBANDS"));
        shape.check()?;
        let sample_type = self.sample_type(is_float_file)?;
        let padding = |key: &str, least: u64| match self.number(key).filter(|&bytes| bytes > 0) {
            Some(bytes) if bytes < least => {
                invalid(format!("its header's {key} is too small for a row"))
            }
            bytes => Ok(bytes.map_or(0, |bytes| bytes - least)),
        };
        let row = (shape.width * sample_type.size()) as u64;
        let all_bands = |row: u64| row.saturating_mul(shape.channels as u64);
        let (order, after_run, after_plane) =
            match self.text("LAYOUT").or(self.text("INTERLEAVING")).as_deref() {
                None | Some("BIL") => {
                    let after_band = padding("BANDROWBYTES", row)?;
                    (
                        [X, CHANNEL, Y],
                        after_band,
                        padding("TOTALROWBYTES", all_bands(row + after_band))?,
                    )
                }
                Some("BIP") => (
                    [CHANNEL, X, Y],
                    0,
                    padding("TOTALROWBYTES", all_bands(row))?,
                ),
                Some("BSQ") => (
                    [X, Y, CHANNEL],
                    padding("BANDROWBYTES", row)?,
                    self.number("BANDGAPBYTES").unwrap_or(0),
                ),
                Some(other) => {
                    return invalid(format!(
                        "its header's LAYOUT is {other}, not BIL, BIP or BSQ"
                    ));
                }
            };
        let cube = Placement {
            address: self.number("SKIPBYTES").unwrap_or(0),
            is_big_endian: self
                .text("BYTEORDER")
                .is_some_and(|order| order.starts_with(['M', 'B'])),
            ..Placement::dense(sample_type, shape, order)
        };
        Ok(framed(cube, order, [[0, after_run], [0, after_plane]]))
    }
}
