//! The strips and tiles of every image in a TIFF.

use std::ops::Range;

use super::directory::{Directory, directories};
use crate::api::metadata::Text;
use crate::base::{CHANNEL, Error, Placement, ReadAt, Result, SampleType, Shape, X, Y, cut_short};
use crate::formats::locate::grid::{product, sample_bytes};
use crate::preserve::{ByteFilter, Chain, Located, MAX_PIECES, RowSizes};

const SUBFILE_TYPE: u16 = 254;
const WIDTH: u16 = 256;
const HEIGHT: u16 = 257;
const BITS: u16 = 258;
const COMPRESSION: u16 = 259;
const PHOTOMETRIC: u16 = 262;
const FILL_ORDER: u16 = 266;
const STRIP_OFFSETS: u16 = 273;
const SAMPLES_PER_PIXEL: u16 = 277;
const ROWS_PER_STRIP: u16 = 278;
const STRIP_LENGTHS: u16 = 279;
const PLANAR: u16 = 284;
const PAGE_NAME: u16 = 285;
const PREDICTOR: u16 = 317;
const TILE_WIDTH: u16 = 322;
const TILE_HEIGHT: u16 = 323;
const TILE_OFFSETS: u16 = 324;
const TILE_LENGTHS: u16 = 325;
const SAMPLE_FORMAT: u16 = 339;
const GDAL_NODATA: u16 = 42113;

/// What an image is to the rest of its file.
#[derive(Clone, Copy, PartialEq)]
pub enum ImageRole {
    Page,
    Overview,
    Mask,
}

/// One image of a TIFF, as its directory describes it.
pub struct TiffImage {
    /// The offset of its directory.
    pub address: u64,
    pub role: ImageRole,
    pub shape: Shape,
    /// The bits of a sample and its format, as the file numbers them.
    pub kind: [u64; 2],
    pub name: Text,
    pub nodata: Option<f64>,
    /// `None` if its samples are stored in a way that only GDAL reads.
    pub storage: Option<TiffStorage>,
}

/// The strips or tiles of an image, and the filters that they have passed through.
pub struct TiffStorage {
    pub sample_type: SampleType,
    is_big_endian: bool,
    /// A strip or a tile, with one channel or all.
    block: Shape,
    chain: Chain,
    blocks: Vec<Range<u64>>,
}

fn sample_type(kind: [u64; 2]) -> Option<SampleType> {
    use crate::base::SampleType::*;
    Some(match kind {
        [8, 1 | 4] => U8,
        [8, 2] => I8,
        [16, 1 | 4] => U16,
        [16, 2] => I16,
        [32, 1 | 4] => U32,
        [32, 2] => I32,
        [32, 3] => F32,
        [32, 5] => ComplexI16,
        [64, 1 | 4] => U64,
        [64, 2] => I64,
        [64, 3] => F64,
        [64, 5] => ComplexI32,
        [64, 6] => ComplexF32,
        [128, 6] => ComplexF64,
        _ => return None,
    })
}

/// The filters, and whether the samples under them are big-endian.
fn filters(
    directory: &Directory,
    sample_type: SampleType,
    block: Shape,
) -> Result<Option<(Chain, bool)>> {
    let is_big_endian = directory.is_big_endian;
    let compression = match directory.number(COMPRESSION, 1)? {
        1 => return Ok(Some((Chain::default(), is_big_endian))),
        5 => ByteFilter::Lzw,
        8 | 32946 => ByteFilter::zlib(0),
        _ => return Ok(None),
    };
    let number = sample_type.size();
    let pixel = number * block.channels;
    let row = pixel * block.width;
    let sizes = RowSizes { row, pixel, number };
    let (predictor, is_big_endian) = match directory.number(PREDICTOR, 1)? {
        1 => (None, is_big_endian),
        _ if sample_type.is_complex() => return Ok(None),
        2 => (
            Some(ByteFilter::Differences {
                sizes,
                is_big_endian,
            }),
            is_big_endian,
        ),
        3 => (Some(ByteFilter::FloatDifferences(sizes)), true),
        _ => return Ok(None),
    };
    let chain = predictor.into_iter().chain([compression]).collect();
    Ok(Some((chain, is_big_endian)))
}

fn storage(
    directory: &Directory,
    shape: Shape,
    kind: [u64; 2],
    file_len: u64,
) -> Result<Option<TiffStorage>> {
    let tile_width = directory.number(TILE_WIDTH, 0)?;
    let listed = |tiles: u16, strips: u16| match directory.numbers(tiles)? {
        none if none.is_empty() => directory.numbers(strips),
        numbers => Ok(numbers),
    };
    let pieces = listed(TILE_OFFSETS, STRIP_OFFSETS)?
        .into_iter()
        .zip(listed(TILE_LENGTHS, STRIP_LENGTHS)?);
    let blocks = Vec::from_iter(
        pieces
            .map(|(offset, len)| offset..offset.saturating_add(if offset == 0 { 0 } else { len })),
    );
    if blocks
        .iter()
        .any(|block| !block.is_empty() && block.end > file_len)
    {
        return Err(cut_short());
    }
    let (width, height) = match tile_width {
        0 => (
            shape.width as u64,
            directory
                .number(ROWS_PER_STRIP, u64::MAX)?
                .min(shape.height as u64),
        ),
        _ => (tile_width, directory.number(TILE_HEIGHT, 0)?),
    };
    let channels = if directory.number(PLANAR, 1)? == 2 {
        1
    } else {
        shape.channels
    };
    // GDAL turns the colour spaces from CMYK on into RGB, so their samples are not the file's.
    let is_usual = directory.number(PHOTOMETRIC, 1)? <= 3
        && directory.number(FILL_ORDER, 1)? == 1
        && directory.numbers(BITS)?.iter().all(|&bits| bits == kind[0]);
    let fits = (1..1 << 44).contains(&product(&[width, height, channels as u64]));
    let Some(sample_type) = sample_type(kind).filter(|_| is_usual && fits) else {
        return Ok(None);
    };
    let block = Shape {
        width: width as usize,
        height: height as usize,
        channels,
    };
    let counts = [
        shape.width.div_ceil(block.width),
        shape.height.div_ceil(block.height),
        shape.channels / channels,
    ];
    let is_complete = product(&counts.map(|count| count as u64)) == blocks.len() as u64;
    let filters = filters(directory, sample_type, block)?.filter(|_| is_complete);
    Ok(filters.map(|(chain, is_big_endian)| TiffStorage {
        sample_type,
        is_big_endian,
        block,
        chain,
        blocks,
    }))
}

/// Returns every image of a file, or none if it is no TIFF.
pub fn tiff_images(file: &dyn ReadAt) -> Result<Vec<TiffImage>> {
    let mut images = Vec::new();
    let mut blocks = 0;
    for directory in directories(file)? {
        let size = |tag: u16, default: u64| {
            Ok::<_, Error>(directory.number(tag, default)?.min(u32::MAX.into()) as usize)
        };
        let shape = Shape {
            width: size(WIDTH, 0)?,
            height: size(HEIGHT, 0)?,
            channels: size(SAMPLES_PER_PIXEL, 1)?,
        };
        let kind = [
            directory.number(BITS, 1)?,
            directory.number(SAMPLE_FORMAT, 1)?,
        ];
        let role = match directory.number(SUBFILE_TYPE, 0)? {
            flags if flags & 4 != 0 => ImageRole::Mask,
            flags if flags & 1 != 0 || directory.is_child => ImageRole::Overview,
            _ => ImageRole::Page,
        };
        let storage = if blocks <= MAX_PIECES {
            storage(&directory, shape, kind, file.len())?
        } else {
            None
        };
        blocks += storage.as_ref().map_or(0, |storage| storage.blocks.len());
        let nodata = directory.text(GDAL_NODATA)?.lossy().trim().parse().ok();
        images.push(TiffImage {
            address: directory.address,
            role,
            shape,
            kind,
            name: directory.text(PAGE_NAME)?,
            nodata,
            storage,
        });
    }
    Ok(images)
}

impl TiffImage {
    /// Adds its blocks, with its channels after `first_channel` others.
    fn add_to(&self, located: &mut Located, first_channel: usize) -> Option<()> {
        let TiffStorage {
            sample_type,
            is_big_endian,
            block,
            chain,
            blocks,
        } = self.storage.as_ref()?;
        let whole = Placement {
            is_big_endian: *is_big_endian,
            ..Placement::dense(*sample_type, *block, [CHANNEL, X, Y])
        };
        let windows = || self.shape.whole().pieces(block.width, block.height);
        let places = (0..self.shape.channels)
            .step_by(block.channels)
            .flat_map(|channel| windows().map(move |window| (channel, window)));
        // GDAL leaves out a block of nothing but nodata.
        for ((channel, window), bytes) in places.zip(blocks).filter(|(_, bytes)| !bytes.is_empty())
        {
            let placement = Placement {
                origin: [window.x, window.y, first_channel + channel],
                size: [window.width, window.height, block.channels],
                ..whole
            };
            if chain.is_empty() && bytes.end - bytes.start < placement.span() {
                return None;
            }
            // The last strip may stop at the image's last row, or be as long as the others.
            located.add(
                bytes.clone(),
                chain,
                [placement.span(), whole.bytes()],
                [placement],
            );
        }
        Some(())
    }
}

/// Images of one shape and kind, as the channels of one array.
pub fn locate_pages(pages: &[&TiffImage]) -> Option<Located> {
    let first = pages.first()?;
    let sample_type = first.storage.as_ref()?.sample_type;
    let fill = first
        .nodata
        .filter(|_| !sample_type.is_complex())
        .and_then(|nodata| sample_bytes(sample_type, nodata));
    let mut located = Located {
        fill: fill.unwrap_or_default(),
        ..Located::default()
    };
    for (index, page) in pages.iter().enumerate() {
        page.add_to(&mut located, index * page.shape.channels)?;
    }
    Some(located)
}
