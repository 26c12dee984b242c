//! The numbers of the TIFF tags that hsc reads.

pub const SUBFILE_TYPE: u16 = 254;
pub const WIDTH: u16 = 256;
pub const HEIGHT: u16 = 257;
pub const BITS: u16 = 258;
pub const COMPRESSION: u16 = 259;
pub const PHOTOMETRIC: u16 = 262;
pub const FILL_ORDER: u16 = 266;
pub const STRIP_OFFSETS: u16 = 273;
pub const SAMPLES_PER_PIXEL: u16 = 277;
pub const ROWS_PER_STRIP: u16 = 278;
pub const STRIP_LENGTHS: u16 = 279;
pub const PLANAR: u16 = 284;
pub const PAGE_NAME: u16 = 285;
pub const PREDICTOR: u16 = 317;
pub const TILE_WIDTH: u16 = 322;
pub const TILE_HEIGHT: u16 = 323;
pub const TILE_OFFSETS: u16 = 324;
pub const TILE_LENGTHS: u16 = 325;
pub const SAMPLE_FORMAT: u16 = 339;
pub const GDAL_NODATA: u16 = 42113;
pub const LERC_PARAMETERS: u16 = 50674;

/// The tags that say how the samples are stored, or that GDAL reports. A conversion loses nothing
/// with them.
const DESCRIBED: [std::ops::RangeInclusive<u16>; 19] = [
    254..=270,
    273..=285,
    296..=296,
    305..=306,
    315..=325,
    330..=330,
    338..=341,
    347..=347,
    529..=532,
    700..=700,
    33432..=33432,
    33550..=33550,
    33922..=33922,
    34264..=34264,
    34735..=34737,
    42112..=42113,
    50674..=50674,
    50844..=50844,
    50908..=50909,
];

pub fn is_described(tag: u16) -> bool {
    DESCRIBED.iter().any(|known| known.contains(&tag))
}
