//! Zarr stores of versions 2 and 3, which are folders. The `zarrs` crate reads and writes their
//! chunks. Those that are plain, or compressed by zlib or gzip, are located too.

mod array;
mod json;
mod locate;
mod store;
mod walk;

use std::path::Path;

use self::array::ChunkFileWriter;
use self::walk::{DRIVER, MARKERS, walk_zarr};
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::container::write::write_container;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::gdal::mount::mounted_file;
use super::rewrite::Rewriter;
use super::scene::members::Members;
use super::scene::source::SourceScene;
use crate::base::Result;

/// The Zarr format.
pub struct Zarr;

impl Format for Zarr {
    type Location = (Members, Contents);

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            written_as: Some(DRIVER),
            is_container: true,
            has_known_structure: true,
            folder_markers: &MARKERS,
            ..Names::default()
        }
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        let is_file = |path: &Path| path.is_file() || mounted_file(path).is_some();
        Ok(MARKERS
            .iter()
            .any(|marker| is_file(&input.path.join(marker))))
    }

    fn locate(&self, input: &Input) -> Result<Self::Location> {
        let members = input.members()?;
        let contents = walk_zarr(&input.path, &members)?;
        Ok((members, contents))
    }

    fn describe(&self, input: &Input, (members, contents): Self::Location) -> Result<SourceScene> {
        assemble(input, contents, members)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(ChunkFileWriter(main)))
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        write_container(conversion, &[])
    }
}
