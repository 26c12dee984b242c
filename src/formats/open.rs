//! Opens whatever the user names as a scene, in the format that recognizes it.

use std::path::Path;
use std::sync::Arc;

use super::bundle::scenes::{InnerFormats, is_bundle, open_bundle};
use super::classify::{looks_like_scene, marks_folder_scene};
use super::envi::pair::data_file_for;
use super::format::Input;
use super::gdal::mount::is_folder;
use super::gdal::quirks::has_gdal_signature;
use super::list::{has_listed_signature, recognize};
use super::scene::members::MemberFile;
use super::scene::source::{Request, SourceScene};
use crate::api::Archive;
use crate::base::{InFile, ReadAt, Result, unsupported};
use crate::storage::url::{Service, service_of};

/// Opens a file, a folder or a GDAL connection string as a scene.
pub fn open(path: &Path, request: &Request) -> Result<SourceScene> {
    open_with(path, request, |input| match recognize(input)? {
        format if format.names().drivers.is_empty() && is_bundle(&input.path, &*input.bytes)? => {
            open_bundle(
                input,
                &InnerFormats {
                    looks_like_scene,
                    marks_folder_scene,
                    open: open_unbundled,
                },
            )
        }
        format => format.open(input),
    })
}

/// Opens a scene inside a bundle, in which no bundle is left that could be unwrapped.
fn open_unbundled(path: &Path, request: &Request) -> Result<SourceScene> {
    open_with(path, request, |input| recognize(input)?.open(input))
}

fn has_signature(file: &dyn ReadAt) -> Result<bool> {
    Ok(has_gdal_signature(file)? || has_listed_signature(file)?)
}

/// Finds the main file of what the user named, and opens that.
fn input_for<'a>(named: &Path, request: &'a Request) -> Result<Input<'a>> {
    if service_of(named).is_some_and(|service| service != Service::Web) {
        return unsupported(
            "only `hsc batch` and `hsc verify --against` take scenes from a bucket by such a URL; \
             here, name it as GDAL does, as in /vsis3/bucket/key",
        );
    }
    let mut input = Input {
        request,
        path: named.to_owned(),
        named_as: named.to_owned(),
        bytes: Arc::new(Vec::new()),
        is_file: false,
        is_signed: false,
    };
    // GDAL's connection strings, such as NETCDF:"x.nc":name, are no files.
    let is_connection = || named.to_string_lossy().contains(':') && !named.exists();
    input.bytes = match MemberFile::open(named, true) {
        Err(_) if is_folder(named) || is_connection() => return Ok(input),
        file => Arc::new(file?),
    };
    if Archive::has_magic(&*input.bytes)? {
        return unsupported("this is already an hsc archive");
    }
    input.is_file = true;
    input.is_signed = has_signature(&*input.bytes)?;
    if !input.is_signed
        && let Some(data) = data_file_for(named)?
    {
        let file = MemberFile::open(&data, true)?;
        if has_signature(&file)? {
            return input_for(&data, request);
        }
        input.bytes = Arc::new(file);
        input.path = data;
    }
    Ok(input)
}

/// Opens a scene with the given function, and then applies what is common to all formats.
pub fn open_with(
    path: &Path,
    request: &Request,
    open_input: impl FnOnce(&Input) -> Result<SourceScene>,
) -> Result<SourceScene> {
    let input = input_for(path, request).in_file(path)?;
    let mut source = open_input(&input).in_file(&input.path)?;

    source.scratch.clone_from(&request.scratch);
    source.scene.subdataset.clone_from(&request.subdataset);
    source.scene.nodata = request.nodata;
    for array in &mut source.arrays {
        let nodata = request.nodata.map(|value| array.sample_type.rounded(value));
        array.protected.values.extend(nodata);
    }
    let has_some_channels = source
        .scene
        .rasters
        .iter()
        .any(|raster| !raster.source_channels.is_empty());
    source.is_partial |= request.subdataset.is_some() || has_some_channels;
    Ok(source)
}
