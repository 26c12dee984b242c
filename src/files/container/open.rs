//! Opens each kind of container with its own walk and locator.

use std::path::Path;

use super::assemble::assemble;
use super::gdal_walk::walk_gdal;
use crate::api::metadata::{Text, Values, Variable};
use crate::base::{Error, ReadAt, Result};
use crate::files::contents::{Contents, LONGEST_LIST, nameless_dimensions};
use crate::files::hdf5::walk::walk_hdf5;
use crate::files::libhdf5;
use crate::files::locate::grid::product;
use crate::files::locate::matlab::{MatlabVariable, matlab_values, matlab_variables};
use crate::files::locate::netcdf::classic_grids;
use crate::files::locate::npy::npy_grid;
use crate::files::locate::zarr::zarr_grids;
use crate::files::members::Members;
use crate::files::source::{Request, SourceScene};

pub fn open_npy(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::gather(path, &[])?;
    let mut contents = Contents {
        driver: "NumPy".into(),
        ..Contents::default()
    };
    contents.add_bare("array".into(), npy_grid(&*members.0[0].file)?);
    assemble(path, contents, members, request)
}

pub fn open_matlab(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::gather(path, &[])?;
    let file = &*members.0[0].file;
    let mut contents = Contents {
        driver: "MATLAB".into(),
        ..Contents::default()
    };
    for MatlabVariable { name, grid } in matlab_variables(file)? {
        let Some(grid) = grid else {
            contents.undescribed.push(format!(
                "the variable {}, which is no matrix of real numbers,",
                name.lossy()
            ));
            continue;
        };
        // MATLAB's lists are matrices of one row or one column.
        let len = product(&grid.sizes);
        if grid.sizes.contains(&len) && len <= LONGEST_LIST as u64 {
            let values = Values {
                sample_type: grid.sample_type.name().into(),
                numbers: Text(matlab_values(file, &grid)?),
                strings: Vec::new(),
            };
            contents.root.variables.push(Variable {
                name,
                dimensions: nameless_dimensions(&[len]),
                values,
                ..Variable::default()
            });
        } else {
            contents.add_bare(name, grid);
        }
    }
    assemble(path, contents, members, request)
}

pub fn open_classic(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::gather(path, &[])?;
    let mut grids = classic_grids(&*members.0[0].file)?;
    grids.retain(|_| !request.as_release_1);
    assemble(path, walk_gdal(path, grids, Vec::new())?, members, request)
}

fn has_own_walk(request: &Request) -> bool {
    !request.as_release_1 && libhdf5::lock().functions.is_some()
}

pub fn open_hdf5(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::gather(path, &[])?;
    let contents = match has_own_walk(request) {
        true => walk_hdf5(path, &*members.0[0].file, &request.scratch)?,
        false => walk_gdal(path, Vec::new(), Vec::new())?,
    };
    assemble(path, contents, members, request)
}

/// GDAL says what the variables mean, and libhdf5 where they are.
pub fn open_netcdf4(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::gather(path, &[])?;
    let mut stored = Contents::default();
    if has_own_walk(request) {
        stored = walk_hdf5(path, &*members.0[0].file, &request.scratch)?;
    }
    // This also closes the file, which libnetcdf cannot open while libhdf5 has it in another mode.
    let grids = stored.arrays.into_iter().filter_map(|found| {
        Some((
            found.path.lossy().replace("_nc4_non_coord_", "").into(),
            found.grid?,
        ))
    });
    match walk_gdal(path, grids.collect(), stored.unreadable) {
        Ok(contents) => assemble(
            path,
            Contents {
                notices: stored.notices,
                ..contents
            },
            members,
            request,
        ),
        Err(Error::Invalid(_)) if has_own_walk(request) => open_hdf5(path, request),
        Err(error) => Err(error),
    }
}

pub fn open_zarr(path: &Path, request: &Request) -> Result<SourceScene> {
    let members = Members::alone(path)?;
    let files = members.addressed().map(|(address, member)| {
        (
            &member.name.text[..],
            (address, &*member.file as &dyn ReadAt),
        )
    });
    let grids = zarr_grids(&files.collect())?;
    assemble(path, walk_gdal(path, grids, Vec::new())?, members, request)
}
