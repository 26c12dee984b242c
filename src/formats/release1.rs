//! How release 1 read its sources. Its archives, of format version 1, can only be checked against
//! a source that is read in the same way.
//!
//! Release 1 had no locators. It read plain ENVI itself, and everything else through GDAL. It took
//! each file at its word, and inferred nothing from the samples or from other files.

use std::path::Path;

use super::container::assemble::assemble;
use super::container::gdal_walk::{Findings, walk_gdal};
use super::envi::locate::has_frame_offsets;
use super::envi::{self, Envi};
use super::format::{Format, Input};
use super::hdf5::Hdf5;
use super::list::recognize;
use super::matlab::Matlab;
use super::netcdf::Netcdf;
use super::netcdf::locate::classic_grids;
use super::numpy::NumPy;
use super::open::open_with;
use super::raster;
use super::scene::source::{Request, SourceScene};
use crate::api::Archive;
use crate::api::metadata::Raster;
use crate::base::{MAX_METADATA_LEN, Result};

/// Opens the source of a version 1 archive. `only_raster` is the archive's raster, unless it holds
/// a whole container.
pub fn open_source(
    only_raster: Option<&Raster>,
    path: &Path,
    mut request: Request,
) -> Result<SourceScene> {
    request.skips_inference = true;
    // The name of a subdataset was stored as that of the raster.
    if let Some(raster) = only_raster.filter(|raster| !raster.name.is_empty()) {
        request.subdataset = Some(raster.name.lossy().into_owned());
    }
    open_with(path, &request, |input| {
        let mut source = open_input(input)?;
        source.check_locations().map(|()| source)
    })
}

fn open_input(input: &Input) -> Result<SourceScene> {
    if Netcdf.recognize(input)? || Hdf5.recognize(input)? {
        // GDAL would read what is missing of a short classic file as zeros.
        let mut findings = Findings::default();
        if Netcdf.has_signature(&*input.bytes)? {
            findings.empty_attributes = classic_grids(&*input.bytes)?.empty_attributes;
        }
        let contents = walk_gdal(&input.path, findings)?;
        return assemble(input, contents, input.members()?);
    }
    // GDAL reads neither, so this is a copy of the source in another format.
    if NumPy.recognize(input)? || Matlab.recognize(input)? {
        return recognize(input)?.open(input);
    }
    if Envi.recognize(input)? {
        let found = Envi.locate(input)?;
        // A spectral library was an image of one channel, and all bytes around the samples were metadata.
        if found.located.extents.is_empty() && !has_frame_offsets(&found.header) {
            return envi::describe::as_image(found, input.request, MAX_METADATA_LEN as u64);
        }
    }
    raster::open(input)?.into_scene(None, input.request)
}

/// Whether writing an archive anew, in its source's format, gives the source's very files. That is
/// how version 1 restores ENVI, since it has the header and the other bytes in its metadata.
pub fn is_rewritten_exactly(archive: &Archive) -> bool {
    archive.scene().envi.is_some() && archive.is_byte_exact()
}
