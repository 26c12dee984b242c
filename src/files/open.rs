//! Opens whatever the user names as a scene: its description, and a source for each array.

use std::path::Path;

use super::archive::is_archive;
use super::chunked::{Chunked, Chunks};
use super::envi::header::Header;
use super::envi::locate::{Pair, locate};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::raster::Bands;
use super::gdal::vsi;
use super::paths::extension_of;
use super::source::{Request, SourceArray, SourceScene, find_array};
use super::{container, envi};
use crate::api::Result;
use crate::api::metadata::{Raster, Scene, Text};
use crate::api::plumbing::{InFile, invalid};

/// Formats that say in their own bytes what they are, whatever ENVI header lies beside them.
const SELF_DESCRIBING: [&str; 13] = [
    "GTiff",
    "netCDF",
    "HDF5",
    "HDF4",
    "JP2OpenJPEG",
    "PNG",
    "JPEG",
    "HFA",
    "NITF",
    "VRT",
    "ISIS3",
    "BMP",
    "GIF",
];
const CONTAINERS: [&str; 3] = ["netCDF", "HDF5", "HDF5Image"];

pub fn open(path: &Path, request: &Request) -> Result<SourceScene> {
    let mut source = open_any(path, request).in_file(path)?;
    source.scene.extension = source
        .path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .replace(['/', '\\'], "_");
    Ok(source)
}

fn open_any(path: &Path, request: &Request) -> Result<SourceScene> {
    if path.is_dir() {
        // Some formats, such as Zarr, are folders.
        return Driver::identify(path).map_or_else(
            || invalid("this folder is no raster; `hsc batch` takes a folder of scenes"),
            |_| open_raster(path, request),
        );
    }
    // GDAL's connection strings, such as NETCDF:"x.nc":name, are no files.
    if !path.to_string_lossy().contains(':') {
        vsi::open(path)?;
    }
    if is_archive(path) {
        return invalid("this is already an hsc archive");
    }
    if let Some((pair, header)) = plain_envi(path)? {
        if request.subdataset.is_some() {
            return invalid("an ENVI scene has no subdatasets");
        }
        let data = pair.data.clone();
        return envi::read::open(pair, header, request).in_file(&data);
    }
    match Driver::identify(path).map(Driver::name) {
        Some(driver) if CONTAINERS.contains(&driver.as_str()) && vsi::open(path).is_ok() => {
            container::read::open(path, request)
        }
        None if envi::locate::DATA_EXTENSIONS.contains(&extension_of(path).as_str())
            && path.is_file() =>
        {
            let header = path.with_extension("hdr");
            let cause = if header.exists() {
                "does not start with the word ENVI"
            } else {
                "does not exist"
            };
            invalid(format!(
                "GDAL does not know this format, and its header {} {cause}",
                header.display()
            ))
        }
        _ => open_raster(path, request),
    }
}

/// The pair and its header, if the path is an ENVI scene of plain samples.
fn plain_envi(path: &Path) -> Result<Option<(Pair, Header)>> {
    let Some(pair) = locate(path)? else {
        return Ok(None);
    };
    let header = Header::parse(&pair.header_bytes).in_file(&pair.header_path);
    let described = header
        .as_ref()
        .ok()
        .and_then(|header| header.layout().ok())
        .map(|layout| layout.end());
    let fits_exactly = described == Some(vsi::open(&pair.data)?.size()?);
    if !fits_exactly
        && Driver::identify(&pair.data)
            .is_some_and(|driver| SELF_DESCRIBING.contains(&driver.name().as_str()))
    {
        return Ok(None);
    }
    Ok(Some((pair, header?)).filter(|(_, header)| !envi::read::needs_gdal(header)))
}

fn open_raster(path: &Path, request: &Request) -> Result<SourceScene> {
    let mut name = path.to_owned();
    let mut dataset = Dataset::open(path)?;
    let mut notices = Vec::new();
    let files = dataset.files();
    let others = dataset.subdatasets();
    if let Some(wanted) = &request.subdataset {
        let by_number = wanted
            .parse()
            .ok()
            .filter(|number| (1..=others.len()).contains(number))
            .map(|number: usize| Ok(number - 1));
        name = others[by_number.unwrap_or_else(|| {
            find_array(
                others.iter().map(Text::from).collect::<Vec<_>>().iter(),
                wanted,
            )
        })?]
        .clone()
        .into();
        dataset = Dataset::open(&name)?;
    } else if !others.is_empty() {
        notices.push(format!(
            "only the first image is kept; --subdataset picks another of {}",
            others.join(", ")
        ));
    }
    let bands = Bands::of(dataset)?;
    let count = bands.layout().1.channels;
    if count == 0 {
        return invalid(format!(
            "it has no bands of its own; pick one of these with --subdataset, by its \
             number from 1: {}",
            others.join(", ")
        ));
    }
    notices.extend(
        bands
            .dataset
            .extras()
            .into_iter()
            .map(|extra| format!("the source's {extra} cannot be kept")),
    );
    let driver = bands.dataset.driver_name();
    let mut whole = bands.dataset.describe();
    whole.find_wavelengths();
    whole.name = request
        .subdataset
        .as_ref()
        .map(Text::from)
        .unwrap_or_default();
    whole.layout = ["COMPRESSION", "PREDICTOR", "INTERLEAVE", "NBITS"]
        .iter()
        .filter_map(|key| Some(format!("{key}={}", bands.dataset.structure(key)?).into()))
        .collect();
    let (raster, channels) = request.select(whole, count)?;
    let mask_count = bands.stored_masks();
    let mut arrays = vec![SourceArray::new(
        Box::new(Chunked::new(
            bands,
            channels.clone(),
            request.scratch.clone(),
        )),
        &raster,
        false,
    )];
    let mut rasters = vec![raster];
    if mask_count > 0 {
        let masks = Bands::of(Dataset::open(&name)?)?.into_masks(mask_count);
        let is_internal =
            driver == "GTiff" && !files.iter().any(|file| extension_of(file) == "msk");
        rasters.push(Raster {
            name: "mask".into(),
            is_mask: true,
            layout: Vec::from_iter(is_internal.then(|| "NBITS=1".into())),
            ..Raster::default()
        });
        let channels = if mask_count == 1 { vec![0] } else { channels };
        arrays.push(SourceArray::new(
            Box::new(Chunked::new(masks, channels, request.scratch.clone())),
            &rasters[1],
            false,
        ));
        arrays[1].keep_exact("it is a mask");
    }
    Ok(SourceScene {
        path: path.to_owned(),
        scene: Scene {
            driver,
            rasters,
            ..Scene::default()
        },
        arrays,
        files,
        notices,
    })
}
