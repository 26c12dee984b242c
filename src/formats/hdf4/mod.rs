//! HDF4 files, as Hyperion, MODIS and MASTER deliver them. GDAL says what the data sets mean, and hsc's own
//! reading of the file's elements says where they are.

mod elements;
pub mod locate;

use std::fs::OpenOptions;
use std::os::unix::fs::FileExt;
use std::path::Path;

use self::locate::data_sets;
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::container::gdal_walk::{Findings, walk_gdal};
use super::format::{Format, Input, Names};
use super::gdal::mount::mounted_file;
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::base::{Fields, ReadAt, Result, intact, unsupported};
use crate::preserve::NewExtent;

/// GDAL calls a file of one image `HDF4Image`.
const DRIVER: &str = "HDF4";

/// The HDF4 format.
pub struct Hdf4;

impl Format for Hdf4 {
    type Location = Contents;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            written_as: Some("netCDF"),
            is_container: true,
            has_known_structure: true,
            ..Names::default()
        }
    }

    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        Ok(file.read_up_to(0, 4)? == b"\x0e\x03\x13\x01")
    }

    /// A file of one plain image is left to GDAL's raster driver, which knows its map. So is a subdataset
    /// that is named in GDAL's way, by a number.
    fn recognize(&self, input: &Input) -> Result<bool> {
        let is_gdals_name =
            |name: &String| name.starts_with("HDF4_") || name.parse::<usize>().is_ok();
        let request = input.request;
        if !self.has_signature(&*input.bytes)?
            || request.is_for_old_archive
            || request.subdataset.as_ref().is_some_and(is_gdals_name)
        {
            return Ok(false);
        }
        let found = data_sets(&*input.bytes, input.bytes.len())?;
        let is_in_one_piece = found
            .grids
            .iter()
            .all(|(_, grid)| matches!(&grid.chunks[..], [only] if only.chain.is_empty()));
        // That driver reads no file in a bundle.
        Ok(found.array_count > 1 || !is_in_one_piece || mounted_file(&input.path).is_some())
    }

    fn locate(&self, input: &Input) -> Result<Contents> {
        let found = data_sets(&*input.bytes, input.members()?.space().len())?;
        if found.has_external {
            return unsupported("its samples lie in other files");
        }
        let copy = input.copy_to_disk("hdf")?;
        // GDAL puts a data set into groups of its own making, so the grids go by their names alone.
        let findings = Findings {
            grids: found.grids.into_iter().collect(),
            ..Findings::default()
        };
        let contents = walk_gdal(copy.as_deref().map_or(&input.path, |copy| copy), findings)?;
        Ok(Contents {
            copied: found.copied,
            ..contents
        })
    }

    fn describe(&self, input: &Input, contents: Contents) -> Result<SourceScene> {
        assemble(input, contents, input.members()?)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(ElementWriter(main)))
    }
}

/// The writer of new compressed elements into the file at this path. An anchor is the address of the
/// offset and the length in the element's descriptor.
struct ElementWriter<'a>(&'a Path);

impl Rewriter for ElementWriter<'_> {
    fn write_extent(
        &mut self,
        NewExtent {
            replaces,
            anchor,
            bytes,
        }: NewExtent,
    ) -> Result<()> {
        let file = OpenOptions::new().write(true).open(self.0)?;
        let (end, len) = (file.metadata()?.len(), bytes.len() as u64);
        let descriptor = Fields(&anchor).u32().map(u64::from)?;
        intact(
            descriptor < end.saturating_sub(7),
            "an extent has no descriptor in its file",
        )?;
        let offset = if len <= replaces.end - replaces.start {
            replaces.start
        } else {
            end
        };
        if offset + len > i32::MAX as u64 {
            return unsupported("its new samples would make it too long for HDF4");
        }
        file.write_all_at(&bytes, offset)?;
        Ok(file.write_all_at(&(offset << 32 | len).to_be_bytes(), descriptor)?)
    }
}
