//! FITS, the astronomers' format. Only a file whose images are all compressed in tiles is left to
//! GDAL.

mod describe;
pub mod locate;
mod write;

use self::locate::{FitsImage, fits_images};
use self::write::{bitpix_of, write_fits};
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::other::write::write_through_gdal;
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result};

const DRIVER: &str = "FITS";

/// Returns the uncompressed images that have at least two dimensions.
fn pictures(file: &dyn ReadAt) -> Result<Vec<FitsImage>> {
    let mut images = fits_images(file)?;
    images.retain(|image| image.grid.sizes.len() >= 2);
    Ok(images)
}

/// The FITS format.
pub struct Fits;

impl Format for Fits {
    type Location = Vec<FitsImage>;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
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

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let part = conversion.part()?;
        let is_from_fits = conversion.archive.scene().driver == DRIVER;
        match is_from_fits && bitpix_of(part.selection.sample_type()).is_some() {
            true => write_fits(conversion, &part),
            false => write_through_gdal(conversion, part),
        }
    }
}
