//! Opens whatever the user names as a scene, with the reader that its own bytes call for.

use std::path::{Path, PathBuf};

use super::envi::header::Header;
use super::envi::locate::{DATA_EXTENSIONS, Pair, locate};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::vsi;
use super::locate::signature::{Signature, signature_of};
use super::members::MemberFile;
use super::source::{Request, SourceScene};
use super::{container, envi, fits, raster};
use crate::api::Archive;
use crate::base::{Error, InFile, Result, SampleType, invalid, unsupported};
use crate::disk::{extension_of, without_dots};

/// These take any file for a raster if a header lies beside it.
pub const HEADER_BORROWERS: [&str; 5] = ["ENVI", "EHdr", "GenBin", "SNODAS", "RRASTER"];
const HDF5_EXTENSIONS: [&str; 4] = ["h5", "he5", "hdf5", "mat"];

pub fn open(path: &Path, request: &Request) -> Result<SourceScene> {
    let mut source = open_any(path, request).in_file(path)?;
    source.check_locations().in_file(&source.path)?;
    source.scratch.clone_from(&request.scratch);
    source.scene.subdataset.clone_from(&request.subdataset);
    source.scene.nodata = request.nodata;
    for array in &mut source.arrays {
        // As a sample of its type has it.
        let stored = |value: f64| {
            if array.sample_type == SampleType::F32 {
                (value as f32).into()
            } else {
                value
            }
        };
        array.guard.values.extend(request.nodata.map(stored));
    }
    let has_some_channels = source
        .scene
        .rasters
        .iter()
        .any(|raster| !raster.source_channels.is_empty());
    source.is_partial |= request.subdataset.is_some() || has_some_channels;
    Ok(source)
}

fn open_any(path: &Path, request: &Request) -> Result<SourceScene> {
    if path.is_dir() {
        return match Driver::identify(path).map(Driver::name).as_deref() {
            None => invalid("this folder is no raster; `hsc batch` takes a folder of scenes"),
            Some("Zarr") if !request.as_release_1 => container::open::open_zarr(path, request),
            Some(_) => raster::open(path, path, None, request),
        };
    }
    let file = match MemberFile::open(path, true) {
        // GDAL's connection strings, such as NETCDF:"x.nc":name, are no files.
        Err(_) if path.to_string_lossy().contains(':') && !path.exists() => {
            return raster::open(path, path, None, request);
        }
        file => file?,
    };
    if Archive::has_magic(&file)? {
        return unsupported("this is already an hsc archive");
    }
    if let Some(signature) = signature_of(&file)? {
        return open_signed(path, signature, request);
    }
    match locate(path)? {
        Some(pair)
            if pair.data != path
                && signature_of(&MemberFile::open(&pair.data, true)?)?.is_some() =>
        {
            open_any(&pair.data, request).in_file(&pair.data)
        }
        Some(pair) => {
            let data = pair.data.clone();
            open_beside_header(pair, request).in_file(&data)
        }
        None => open_unsigned(path, request),
    }
}

fn open_signed(path: &Path, signature: Signature, request: &Request) -> Result<SourceScene> {
    let driver = || Driver::identify_alone(path).or_else(|| Driver::identify(path));
    match signature {
        Signature::Npy => return container::open::open_npy(path, request),
        Signature::Matlab => return container::open::open_matlab(path, request),
        Signature::ClassicNetcdf => return container::open::open_classic(path, request),
        Signature::Hdf5 if HDF5_EXTENSIONS.contains(&extension_of(path).as_str()) => {
            return container::open::open_hdf5(path, request);
        }
        Signature::Hdf5 => match driver().map(Driver::name).as_deref() {
            Some("netCDF") => return container::open::open_netcdf4(path, request),
            None | Some("HDF5" | "HDF5Image") => return container::open::open_hdf5(path, request),
            Some(_) => {}
        },
        Signature::Fits if !request.as_release_1 => {
            if let Some(source) = fits::open(path, request)? {
                return Ok(source);
            }
        }
        Signature::Fits if Dataset::open(path).is_err() => return unsupported("it holds no image"),
        Signature::Fits | Signature::Other => {}
    }
    match (own_driver(path), locate(path)?) {
        (Some(driver), _) => raster::open(path, path, Some(driver), request),
        // This GDAL lacks the format, and someone has described its samples for ENVI.
        (None, Some(pair)) => envi::read::open(pair, request),
        (None, None) => raster::open(path, path, None, request),
    }
}

/// The driver that knows the file by its own bytes.
fn own_driver(path: &Path) -> Option<Driver> {
    Driver::identify_alone(path)
        .filter(|driver| !HEADER_BORROWERS.contains(&driver.name().as_str()))
}

fn open_beside_header(pair: Pair, request: &Request) -> Result<SourceScene> {
    let header = Header::parse(&pair.header_bytes).ok();
    let layout = header.as_ref().and_then(|header| header.layout().ok());
    // A file of nothing but samples has no room for a signature, and GDAL need not be started.
    let len = vsi::open(&pair.data)?.len();
    let is_bare = layout.is_some_and(|layout| layout.offset == 0 && layout.end() == len);
    let driver = if is_bare {
        None
    } else {
        own_driver(&pair.data)
    };
    // Raw samples can pass for the weaker signatures, so the file must also open.
    if driver.is_some() && Dataset::open_with(&pair.data, driver).is_ok() {
        return raster::open(&pair.data, &pair.data, driver, request);
    }
    if let Some(header) = header.filter(|header| envi::read::needs_gdal(header, request)) {
        envi::read::check_framed_len(&header, len)?;
        return raster::open(&pair.data, &pair.data, None, request);
    }
    envi::read::open(pair, request)
}

/// The PDS or ISIS label that describes a file of samples, if it has one.
pub fn label_of(path: &Path) -> Option<PathBuf> {
    let labels = ["lbl", "LBL", "xml", "XML"].map(|extension| path.with_extension(extension));
    let describes = |label: &PathBuf| {
        Dataset::open(label).is_ok_and(|dataset| {
            dataset
                .files()
                .iter()
                .any(|file| without_dots(file) == without_dots(path))
        })
    };
    labels
        .into_iter()
        .filter(|label| label != path && vsi::is_file(label))
        .find(describes)
}

fn open_unsigned(path: &Path, request: &Request) -> Result<SourceScene> {
    if Driver::identify(path).is_some() {
        return raster::open(path, path, None, request);
    }
    if let Some(label) = label_of(path) {
        return raster::open(path, &label, None, request);
    }
    let header = path.with_extension("hdr");
    let cause = match DATA_EXTENSIONS.contains(&extension_of(path).as_str()) {
        true if header.is_file() => format!(
            ", and its header {} does not start with the word ENVI",
            header.display()
        ),
        true => format!(", and its header {} does not exist", header.display()),
        false => String::new(),
    };
    // A driver that recognizes a file only by opening it may have more to say.
    match raster::open(path, path, None, request) {
        Err(Error::Invalid(refusal))
            if !cause.is_empty() || refusal.contains("not recognized as") =>
        {
            invalid(format!(
                "it is no raster that GDAL knows{cause}; --keep file stores any file"
            ))
        }
        opened => opened,
    }
}

/// Whether a folder is a single raster, as a Zarr store is.
pub fn is_one_scene(folder: &Path) -> bool {
    // Some drivers take any folder in which they find a file of theirs.
    const FOLDER_FORMATS: [&str; 4] = ["Zarr", "AIG", "MFF2", "TileDB"];
    folder.is_dir()
        && Driver::identify(folder)
            .is_some_and(|driver| FOLDER_FORMATS.contains(&driver.name().as_str()))
}
