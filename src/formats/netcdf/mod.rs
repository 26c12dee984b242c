//! netCDF: the three classic versions, and netCDF-4, which is built on HDF5.
//!
//! GDAL says what the variables mean. The classic header, or libhdf5, says where they are.

pub mod locate;

use self::locate::classic_grids;
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::container::gdal_walk::walk_gdal;
use super::container::write::write_container;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::hdf5::Hdf5;
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result, SampleType};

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

fn locate_version_4(input: &Input) -> Result<Contents> {
    if !Hdf5::has_library() {
        return walk_gdal(&input.path, Vec::new(), Vec::new());
    }
    let stored = Hdf5.locate(input)?;
    // This also closes the file, which libnetcdf cannot open while libhdf5 has it in another mode.
    let grids = stored.arrays.into_iter().filter_map(|found| {
        let path = found.path.lossy().replace("_nc4_non_coord_", "");
        Some((path.into(), found.grid?))
    });
    match walk_gdal(&input.path, grids.collect(), stored.unreadable) {
        Ok(contents) => Ok(Contents {
            notices: stored.notices,
            ..contents
        }),
        // What libnetcdf refuses may still be sound HDF5.
        Err(error) if error.is_invalid() => Hdf5.locate(input),
        Err(error) => Err(error),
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
            true => walk_gdal(&input.path, classic_grids(&*input.bytes)?, Vec::new())?,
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

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        write_container(conversion, &["FORMAT=NC4", "CONVENTIONS="])
    }
}
