//! The strips and tiles of every image in a TIFF.

use std::ops::Range;

use super::directory::{Directory, directories};
use super::encoding::{codec_options, sample_type};
use super::tags::{
    BITS, COMPRESSION, FILL_ORDER, GDAL_NODATA, HEIGHT, PAGE_NAME, PHOTOMETRIC, PLANAR, PREDICTOR,
    ROWS_PER_STRIP, SAMPLE_FORMAT, SAMPLES_PER_PIXEL, STRIP_LENGTHS, STRIP_OFFSETS, SUBFILE_TYPE,
    TILE_HEIGHT, TILE_LENGTHS, TILE_OFFSETS, TILE_WIDTH, WIDTH, is_described,
};
use crate::api::metadata::Text;
use crate::base::{
    CHANNEL, Error, Placement, ReadAt, Result, SampleType, Shape, Window, X, Y, cut_short,
};
use crate::formats::locate::grid::{product, sample_bytes};
use crate::preserve::{ByteFilter, Chain, Located, MAX_PIECES, RowSizes};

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
    /// The bytes of each strip or tile. A block that was never written has none.
    pub blocks: Vec<Range<u64>>,
    /// A strip or a tile, with one channel or all. It is `None` unless the blocks make up the image,
    /// and hold the very samples that GDAL gives.
    pub block: Option<Shape>,
    /// The blocks are tiles, which have their full size even at an edge.
    pub is_tiled: bool,
    /// `None` if its samples are stored in a way that only GDAL reads.
    pub storage: Option<TiffStorage>,
    /// GDAL's creation options that compress blocks as this image's are, if that loses nothing.
    pub codec: Option<Vec<Text>>,
    /// The ranges of the file that its directory takes.
    pub tables: Vec<Range<u64>>,
    /// Its tags that GDAL does not report.
    pub private_tags: Vec<u16>,
}

/// The type of an image's samples, and the filters that its blocks have passed through.
pub struct TiffStorage {
    pub sample_type: SampleType,
    is_big_endian: bool,
    chain: Chain,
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

/// Returns the tags that list the offsets and the lengths of an image's blocks.
pub fn block_tags(directory: &Directory) -> [u16; 2] {
    [[TILE_OFFSETS, STRIP_OFFSETS], [TILE_LENGTHS, STRIP_LENGTHS]].map(|[tiles, strips]| {
        if directory
            .bytes_of(tiles)
            .is_some_and(|bytes| !bytes.is_empty())
        {
            tiles
        } else {
            strips
        }
    })
}

fn read_blocks(directory: &Directory, file_len: u64) -> Result<Vec<Range<u64>>> {
    let [offsets, lengths] = block_tags(directory).map(|tag| directory.numbers(tag));
    let pieces = offsets?.into_iter().zip(lengths?);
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
    Ok(blocks)
}

/// Works out [`TiffImage::block`], for an image that lists `count` blocks.
fn block_shape(
    directory: &Directory,
    shape: Shape,
    bits: u64,
    count: usize,
) -> Result<Option<Shape>> {
    let (width, height) = match directory.number(TILE_WIDTH, 0)? {
        0 => (
            shape.width as u64,
            directory
                .number(ROWS_PER_STRIP, u64::MAX)?
                .min(shape.height as u64),
        ),
        tile_width => (tile_width, directory.number(TILE_HEIGHT, 0)?),
    };
    let channels = if directory.number(PLANAR, 1)? == 2 {
        1
    } else {
        shape.channels
    };
    // GDAL turns the colour spaces from CMYK on into RGB, so their samples are not the file's.
    let is_usual = directory.number(PHOTOMETRIC, 1)? <= 3
        && directory.number(FILL_ORDER, 1)? == 1
        && directory.numbers(BITS)?.iter().all(|&own| own == bits);
    if !is_usual || !(1..1 << 44).contains(&product(&[width, height, channels as u64])) {
        return Ok(None);
    }
    let block = Shape::new(width as usize, height as usize, channels);
    let counts = [
        shape.width.div_ceil(block.width),
        shape.height.div_ceil(block.height),
        shape.channels / channels,
    ];
    Ok((product(&counts.map(|count| count as u64)) == count as u64).then_some(block))
}

/// Returns every image of a file, or none if it is no TIFF.
pub fn tiff_images(file: &dyn ReadAt) -> Result<Vec<TiffImage>> {
    let mut images = Vec::new();
    let mut listed = 0;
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
        let blocks = if listed <= MAX_PIECES {
            read_blocks(&directory, file.len())?
        } else {
            Vec::new()
        };
        listed += blocks.len();
        let block = block_shape(&directory, shape, kind[0], blocks.len())?;
        let storage = match sample_type(kind).zip(block) {
            Some((sample_type, block)) => {
                filters(&directory, sample_type, block)?.map(|(chain, is_big_endian)| TiffStorage {
                    sample_type,
                    is_big_endian,
                    chain,
                })
            }
            None => None,
        };
        let codec = block
            .map(|block| codec_options(&directory, kind, block))
            .transpose()?
            .flatten();
        let nodata = directory.text(GDAL_NODATA)?.lossy().trim().parse().ok();
        images.push(TiffImage {
            address: directory.address,
            role,
            shape,
            kind,
            name: directory.text(PAGE_NAME)?,
            nodata,
            blocks,
            block,
            is_tiled: directory.number(TILE_WIDTH, 0)? > 0,
            storage,
            codec,
            tables: directory.ranges().collect(),
            private_tags: directory
                .tag_numbers
                .iter()
                .copied()
                .filter(|&tag| !is_described(tag))
                .collect(),
        });
    }
    Ok(images)
}

impl TiffImage {
    /// Lists its blocks in their order, each with its first channel, its pixels and its bytes.
    pub fn places(&self, block: Shape) -> impl Iterator<Item = (usize, Window, &Range<u64>)> {
        let windows = move || self.shape.whole().pieces(block.width, block.height);
        let channels = (0..self.shape.channels).step_by(block.channels);
        let places =
            channels.flat_map(move |channel| windows().map(move |window| (channel, window)));
        places
            .zip(&self.blocks)
            .map(|((channel, window), bytes)| (channel, window, bytes))
    }

    /// Adds its blocks, with its channels after `first_channel` others.
    fn add_to(&self, located: &mut Located, first_channel: usize) -> Option<()> {
        let TiffStorage {
            sample_type,
            is_big_endian,
            chain,
        } = self.storage.as_ref()?;
        let block = &self.block?;
        let whole = Placement {
            is_big_endian: *is_big_endian,
            ..Placement::dense(*sample_type, *block, [CHANNEL, X, Y])
        };
        // GDAL leaves out a block of nothing but nodata.
        for (channel, window, bytes) in self.places(*block).filter(|(.., bytes)| !bytes.is_empty())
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
