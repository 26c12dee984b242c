//! Compresses strips and tiles with the codec of an existing image, by way of GDAL's libtiff.

use super::locate::tiff_images;
use super::write::DRIVER;
use crate::api::metadata::Text;
use crate::base::{Block, ReadAt, Result, invalid, unsupported};
use crate::formats::chunked::RasterReader;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::raster::Bands;
use crate::formats::gdal::vsi::MemoryFolder;

/// Compresses blocks of `height` rows that lie one below the other, and checks that they read back.
///
/// A tile is coded just as a strip of its size is. So the blocks become the strips of a TIFF in
/// memory, and their bytes are taken from there.
pub fn compress_blocks(stacked: &Block, height: usize, codec: &[Text]) -> Result<Vec<Vec<u8>>> {
    const NAME: &str = "blocks.tif";
    let Some(driver) = Driver::named(DRIVER) else {
        return unsupported("this GDAL has no GeoTIFF driver");
    };
    let folder = MemoryFolder::new();
    let strips = format!("BLOCKYSIZE={height}");
    let layout = ["INTERLEAVE=PIXEL", "PHOTOMETRIC=MINISBLACK", &strips].map(Text::from);
    let (path, shape) = (folder.path(NAME), stacked.shape);
    let mut bands = Bands::create(
        driver,
        &path,
        stacked.sample_type,
        shape,
        &[codec, &layout].concat(),
    )?;
    bands.write(shape.whole(), std::slice::from_ref(stacked))?;
    bands.dataset.close()?;
    let file = folder.read(NAME).unwrap_or_default();
    let read_back = Bands::of(Dataset::open_with(&path, Some(driver))?)?
        .read_box(shape.whole(), &shape.all_channels())?;
    match &tiff_images(&file)?[..] {
        // GDAL only warns of an option that it cannot follow.
        [image]
            if image.codec.as_deref() == Some(codec)
                && image.blocks.len() * height == shape.height
                && read_back == *stacked =>
        {
            image
                .blocks
                .iter()
                .map(|block| file.read_range(block.start, block.end - block.start))
                .collect()
        }
        _ => invalid("this GDAL cannot compress the samples as the TIFF had them"),
    }
}
