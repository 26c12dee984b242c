//! TIFF, BigTIFF and GeoTIFF. GDAL says what the first image means, and the file's directories say
//! where every image is.

mod codec;
mod describe;
mod directory;
mod encoding;
pub mod locate;
mod pages;
mod rewrite;
mod tags;
pub mod write;

use std::path::Path;

use self::locate::{TiffImage, tiff_images};
use self::rewrite::BlockWriter;
use self::write::{DRIVER, write_geotiff};
use super::convert::Conversion;
use super::envi::write::add_header_keys;
use super::format::{Format, Input, Names};
use super::gdal::driver::Driver;
use super::raster::{self, OpenRaster};
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::base::Result;

/// The TIFF format.
pub struct Tiff;

impl Format for Tiff {
    type Location = (OpenRaster, Vec<TiffImage>);

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            extensions: &["tif", "tiff"],
            owns_extensions: true,
            has_known_structure: true,
            written_as: Some(DRIVER),
            ..Names::default()
        }
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        let is_tiff = |driver: Driver| driver.name() == DRIVER;
        Ok(input.is_file && Driver::identify_by_bytes(&input.path).is_some_and(is_tiff))
    }

    fn locate(&self, input: &Input) -> Result<Self::Location> {
        Ok((raster::open(input)?, tiff_images(&*input.bytes)?))
    }

    fn describe(&self, input: &Input, (raster, images): Self::Location) -> Result<SourceScene> {
        describe::describe(raster, &images, input.request)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(BlockWriter(main)))
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let mut part = conversion.part()?;
        add_header_keys(&mut part, conversion.archive.scene())?;
        write_geotiff(conversion, &part, &conversion.staging.path()).map(drop)
    }
}
