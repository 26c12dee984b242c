//! netCDF: the three classic versions, and netCDF-4, which is built on HDF5.
//!
//! GDAL says what the variables mean. The classic header, or libhdf5, says where they are.

pub mod locate;

use std::path::Path;

use self::locate::classic_grids;
use super::container::assemble::assemble;
use super::container::contents::{Contents, child_path};
use super::container::gdal_walk::{Findings, walk_gdal};
use super::container::write::write_container;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::hdf5::Hdf5;
use super::hdf5::rewrite::{ChunkWriter, NOT_A_COORDINATE};
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::api::metadata::{Group, Text};
use crate::base::{ReadAt, Result, SampleType};
use crate::disk::with_suffix;

/// GDAL's name for the format.
pub const DRIVER: &str = "netCDF";

/// Returns the value that netCDF leaves in samples that were never written.
fn default_fill(sample_type: SampleType) -> Option<f64> {
    use crate::base::SampleType::*;
    let fills = [
        (I8, -127.0),
        (U8, 255.0),
        (I16, -32767.0),
        (U16, 65535.0),
        (I32, -2_147_483_647.0),
        (U32, 4_294_967_295.0),
        (F32, 9.969_209_968_386_869e36),
        (F64, 9.969_209_968_386_869e36),
    ];
    fills
        .into_iter()
        .find_map(|(known, fill)| (known == sample_type).then_some(fill))
}

/// Returns netCDF's path for a dataset. One that has a dimension's name, and is not its coordinate
/// variable, has a prefix in HDF5.
fn netcdf_path(path: &Text) -> Vec<u8> {
    path.lossy().replace(NOT_A_COORDINATE, "").into_bytes()
}

fn note_empty_attributes(group: &Group, path: &Text, findings: &mut Findings) {
    let variables = group
        .variables
        .iter()
        .map(|variable| (child_path(path, &variable.name), &variable.attributes));
    for (owner, attributes) in variables.chain([(path.clone(), &group.attributes)]) {
        let empty = attributes
            .iter()
            .filter(|attribute| attribute.shape.contains(&0));
        findings.empty_attributes.insert(
            netcdf_path(&owner),
            empty.map(|attribute| attribute.name.clone()).collect(),
        );
    }
    for child in &group.groups {
        note_empty_attributes(child, &child_path(path, &child.name), findings);
    }
}

fn locate_version_4(input: &Input) -> Result<Contents> {
    let copy = input.copy_to_disk("nc")?;
    let stored = Hdf5::walk(input, copy.clone())?;
    if !Hdf5::has_library() {
        return Ok(stored);
    }
    // This also closes the file, which libnetcdf cannot open while libhdf5 has it in another mode.
    let grids = stored
        .arrays
        .into_iter()
        .filter_map(|found| Some((netcdf_path(&found.path), found.grid?)));
    let mut findings = Findings {
        grids: grids.collect(),
        unreadable: stored.unreadable,
        ..Findings::default()
    };
    note_empty_attributes(&stored.root, &Text::default(), &mut findings);
    match walk_gdal(copy.as_deref().map_or(&input.path, |copy| copy), findings) {
        Ok(contents) => Ok(Contents {
            notices: stored.notices,
            linked: stored.linked,
            ..contents
        }),
        // What libnetcdf refuses may still be sound HDF5.
        Err(error) if error.is_invalid() => Hdf5::walk(input, copy),
        Err(error) => Err(error),
    }
}

/// GDAL does not know the signature of the third classic version, CDF-5, though libnetcdf reads it.
/// So the driver is named.
fn locate_classic(input: &Input) -> Result<Contents> {
    let findings = classic_grids(&*input.bytes)?;
    let copy = input.copy_to_disk("nc")?;
    let path: &Path = copy.as_deref().map_or(&input.path, |copy| copy);
    match input.bytes.read_range(3, 1)?[0] {
        5 => walk_gdal(&with_suffix(Path::new("NETCDF:"), path), findings),
        _ => walk_gdal(path, findings),
    }
}

/// The netCDF format.
pub struct Netcdf;

impl Format for Netcdf {
    type Location = Contents;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            extensions: &["nc", "nc4"],
            owns_extensions: true,
            written_as: Some(DRIVER),
            is_container: true,
            has_known_structure: true,
            ..Names::default()
        }
    }

    /// Only the classic versions have a signature of their own.
    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        Ok(matches!(
            file.read_up_to(0, 4)?[..],
            [b'C', b'D', b'F', 1 | 2 | 5]
        ))
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        let file = &*input.bytes;
        let is_version_4 = || Hdf5::driver_for(input).is_some_and(|driver| driver == DRIVER);
        Ok(self.has_signature(file)? || (Hdf5.has_signature(file)? && is_version_4()))
    }

    fn locate(&self, input: &Input) -> Result<Contents> {
        let mut contents = match self.has_signature(&*input.bytes)? {
            true => locate_classic(input)?,
            false => locate_version_4(input)?,
        };
        if contents.driver == DRIVER {
            contents.default_fill = Some(default_fill);
        }
        Ok(contents)
    }

    fn describe(&self, input: &Input, contents: Contents) -> Result<SourceScene> {
        assemble(input, contents, input.members()?)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(ChunkWriter::new(main)))
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        write_container(conversion, &["FORMAT=NC4", "CONVENTIONS="])
    }
}
