//! FITS, the astronomers' format. hsc reads the headers and locates the images. CFITSIO confirms
//! their samples, and reads those that are compressed in tiles.

mod cfitsio;
pub mod describe;
pub mod locate;
mod rewrite;
mod write;

use std::path::Path;

use self::locate::{FitsImage, fits_images};
use self::rewrite::TileWriter;
use self::write::{bitpix_of, write_fits};
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::other::write::write_through_gdal;
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result};

const DRIVER: &str = "FITS";

/// Returns the images that have at least two dimensions. Tiled ones count only if there are no others.
fn pictures(file: &dyn ReadAt) -> Result<Vec<FitsImage>> {
    let mut images = fits_images(file)?;
    images.retain(|image| image.grid.sizes.len() >= 2);
    if images.iter().any(|image| image.tiled.is_none()) {
        images.retain(|image| image.tiled.is_none());
    }
    Ok(images)
}

/// The FITS format.
pub struct Fits;

impl Format for Fits {
    type Location = Vec<FitsImage>;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            has_known_structure: true,
            ..Names::default()
        }
    }

    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        Ok(file.read_up_to(0, 9)? == b"SIMPLE  =")
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        Ok(self.has_signature(&*input.bytes)? && !pictures(&*input.bytes)?.is_empty())
    }

    fn locate(&self, input: &Input) -> Result<Vec<FitsImage>> {
        pictures(&*input.bytes)
    }

    fn describe(&self, input: &Input, images: Vec<FitsImage>) -> Result<SourceScene> {
        let source = SourceScene::new(&input.path, DRIVER, input.members()?);
        describe::describe(source, images, input.request)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(TileWriter(main)))
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let part = conversion.part()?;
        let is_from_fits = conversion.archive.scene().driver == DRIVER;
        match is_from_fits && bitpix_of(part.selection.sample_type()).is_some() {
            true => write_fits(conversion, &part),
            false => write_through_gdal(conversion, part),
        }
    }
}
