//! Zarr 2 stores, which are folders. GDAL says what the arrays mean.

mod locate;

use self::locate::zarr_grids;
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::container::gdal_walk::walk_gdal;
use super::container::write::write_container;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::gdal::driver::Driver;
use super::scene::members::Members;
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result};

const DRIVER: &str = "Zarr";

/// The Zarr format.
pub struct Zarr;

impl Format for Zarr {
    type Location = (Members, Contents);

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            written_as: Some(DRIVER),
            is_container: true,
            folder_markers: &[".zgroup", ".zarray"],
            ..Names::default()
        }
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        let is_zarr = |driver: Driver| driver.name() == DRIVER;
        Ok(input.path.is_dir() && Driver::identify(&input.path).is_some_and(is_zarr))
    }

    fn locate(&self, input: &Input) -> Result<Self::Location> {
        let members = input.members()?;
        let files = members.addressed().map(|(address, member)| {
            let file: &dyn ReadAt = &*member.file;
            (&member.name.text[..], (address, file))
        });
        let contents = walk_gdal(&input.path, zarr_grids(&files.collect())?, Vec::new())?;
        Ok((members, contents))
    }

    fn describe(&self, input: &Input, (members, contents): Self::Location) -> Result<SourceScene> {
        assemble(input, contents, members)
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        write_container(conversion, &[])
    }
}
