//! Writes a GeoTIFF through GDAL, laid out like its source, and reads it back.

use std::ops::Range;
use std::path::Path;

use super::directory::directories;
use crate::api::metadata::{Domain, Raster, Text};
use crate::api::{Region, Selection};
use crate::base::{
    Block, DiskFile, ReadAt, Result, SampleType, Window, WriteAt, intact, invalid, sequential_sink,
};
use crate::formats::convert::readback::StripChecksums;
use crate::formats::convert::{Conversion, Part};
use crate::formats::gdal::colons::{COLON_STAND_IN, replace_colons_in_keys, restore_colons};
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::raster::Bands;

/// GDAL's name for the format.
pub const DRIVER: &str = "GTiff";

const GDAL_METADATA_TAG: u16 = 42112;

/// The source's interleave, bit depth and compression, as long as that is lossless.
fn geotiff_options(selection: &Selection, raster: &Raster) -> Vec<Text> {
    let shape = selection.shape();
    let source = |key: &str| {
        raster.layout.iter().find_map(|item| {
            Some(
                item.lossy()
                    .strip_prefix(key)?
                    .strip_prefix('=')?
                    .to_owned(),
            )
        })
    };
    let is_rgb = ["Red", "Green", "Blue"]
        .iter()
        .enumerate()
        .all(|(channel, colour)| raster.band(channel).colour == *colour);
    let mut options = vec![
        "BIGTIFF=IF_SAFER".to_owned(),
        format!(
            "INTERLEAVE={}",
            if source("INTERLEAVE").as_deref() == Some("PIXEL") {
                "PIXEL"
            } else {
                "BAND"
            }
        ),
    ];
    if raster.band(0).palette.is_empty() {
        options.push(format!(
            "PHOTOMETRIC={}",
            if is_rgb { "RGB" } else { "MINISBLACK" }
        ));
    }
    let bits = source("NBITS").filter(|_| !selection.sample_type().is_float());
    if let Some(codec) = source("COMPRESSION")
        .filter(|codec| ["DEFLATE", "LZW", "ZSTD", "PACKBITS", "LZMA"].contains(&codec.as_str()))
    {
        options.push(format!("COMPRESS={codec}"));
        options.extend(
            source("PREDICTOR")
                .filter(|_| source("NBITS").is_none())
                .map(|predictor| format!("PREDICTOR={predictor}")),
        );
    }
    options.extend(bits.map(|bits| format!("NBITS={bits}")));
    // Blocks that line up with the archive's tiles are each written once.
    if shape.width > 2 * selection.tile().width {
        let block = |tile: usize| {
            (1..=8)
                .rev()
                .map(|count| 32 * count)
                .find(|size| tile.is_multiple_of(*size))
                .unwrap_or(32)
        };
        options.extend([
            "TILED=YES".into(),
            format!("BLOCKXSIZE={}", block(selection.tile().width)),
            format!("BLOCKYSIZE={}", block(selection.tile().height)),
        ]);
    }
    options.into_iter().map(Text::from).collect()
}

/// The description for the TIFF itself, and the JSON documents, which its writer would take for
/// `KEY:VALUE` items.
fn for_geotiff(raster: &Raster) -> (Raster, Vec<Domain>) {
    let mut inside = raster.clone();
    let documents = inside
        .metadata
        .extract_if(.., |domain| domain.name.0.starts_with(b"json:"))
        .collect();
    replace_colons_in_keys(&mut inside, COLON_STAND_IN);
    (inside, documents)
}

/// Puts the keys' colons back, and the documents into an `.aux.xml`.
fn finish_geotiff(path: &Path, documents: Vec<Domain>) -> Result<()> {
    let file = DiskFile::update(path, path.metadata()?.len(), path)?;
    if let Some(Range { start, end }) = directories(&file)?
        .first()
        .and_then(|first| first.bytes_of(GDAL_METADATA_TAG))
    {
        let mut xml = file.read_range(start, end - start)?;
        if restore_colons(&mut xml) {
            file.write_at(start, &xml)?;
        }
    }
    if documents.is_empty() {
        return Ok(());
    }
    // GDAL keeps what is set on a file that it has open for reading beside that file.
    let dataset = Dataset::open(path)?;
    dataset.apply(&Raster {
        metadata: documents,
        ..Raster::default()
    });
    dataset.close()
}

/// Returns the fingerprints of its samples, which it has been checked against.
pub fn write_geotiff(
    conversion: &mut Conversion,
    part: &Part,
    path: &Path,
) -> Result<StripChecksums> {
    let Part {
        selection,
        raster,
        mask,
    } = part;
    let Some(driver) = Driver::named(DRIVER) else {
        return invalid("this GDAL has no GeoTIFF driver");
    };
    let mut bands = Bands::create(
        driver,
        path,
        selection.sample_type(),
        selection.shape(),
        &geotiff_options(selection, raster),
    )?;
    let (inside, documents) = for_geotiff(raster);
    conversion.notices.extend(
        bands
            .dataset
            .apply(&inside)
            .into_iter()
            .map(|what| format!("{what} could not be written, and stays in the archive")),
    );
    let nodata = |channel: usize| {
        raster
            .band(channel)
            .nodata
            .map(|nodata| nodata.to_f64().to_bits())
    };
    if (1..selection.channels.len()).any(|channel| nodata(channel) != nodata(0)) {
        conversion.notices.push(
            "a GeoTIFF names one nodata value for all bands; an ENVI output \
                     keeps each band's own"
                .into(),
        );
    }
    let mut checksums = StripChecksums::default();
    let write = |strip: Window, blocks: &[Block]| bands.write(strip, blocks);
    conversion.decode(selection, &checksums.sink(write))?;
    if let Some(array) = *mask {
        bands = write_masks(conversion, bands, selection, array)?;
    }
    bands.dataset.close()?;
    finish_geotiff(path, documents)?;
    checksums.check(&mut Bands::of(Dataset::open(path)?)?, "GeoTIFF")?;
    Ok(checksums)
}

fn write_masks(
    conversion: &mut Conversion,
    bands: Bands,
    selection: &Selection,
    array: usize,
) -> Result<Bands> {
    let stored = conversion.archive.array(array);
    let channels = if stored.shape().channels == 1 {
        vec![0]
    } else {
        selection.channels.clone()
    };
    intact(
        stored.sample_type() == SampleType::U8,
        "its mask is not bytes",
    )?;
    let region = Region {
        window: Some(selection.window),
        ..Region::new()
            .array(array)
            .channels(channels)
            .level(selection.stride.ilog2())
    };
    let masks = conversion.archive.select(&region)?;
    let is_internal = !conversion.archive.scene().rasters[array].layout.is_empty();
    let mut bands = bands.add_masks(masks.channels.len(), is_internal)?;
    let write = |strip: Window, blocks: &[Block]| bands.write(strip, blocks);
    conversion.decode(&masks, &sequential_sink(write))?;
    Ok(bands)
}
