//! Which part of an archive is restored, under what name and in what format.

use std::path::{Path, PathBuf};

use super::channels::Channels;
use super::envi::header::Header;
use super::envi::locate::DATA_EXTENSIONS;
use super::gdal::driver::Driver;
use super::source::find_array;
use crate::api::metadata::{Raster, Scene};
use crate::api::{Archive, Region};
use crate::base::{Interleave, Result, Window, invalid};
use crate::disk::{extension_of, with_suffix};
use crate::preserve::Layout;

/// Formats that would change the samples.
pub const LOSSY_FORMATS: [&str; 4] = ["JPEG", "ECW", "JP2ECW", "GRIB"];

#[derive(Clone, Debug, Default)]
pub struct Subset {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub window: Option<Window>,
    pub level: u32,
}

impl Subset {
    pub fn is_whole(&self) -> bool {
        self.channels.is_all()
            && self.subdataset.is_none()
            && self.window.is_none()
            && self.level == 0
    }

    /// The named array, or else the scene's only raster or only spectral cube.
    pub fn region(&self, archive: &Archive) -> Result<Region> {
        let array = choose_array(archive.scene(), self.subdataset.as_deref())?;
        let count = archive.array(array).shape().channels;
        let channels = self
            .channels
            .resolve(&archive.scene().rasters[array], count)?;
        Ok(Region {
            window: self.window,
            ..Region::new()
                .array(array)
                .channels(channels)
                .level(self.level)
        })
    }
}

pub fn choose_array(scene: &Scene, name: Option<&str>) -> Result<usize> {
    let matching = |is_match: fn(&Raster) -> bool| {
        Vec::from_iter((0..scene.rasters.len()).filter(|&array| is_match(&scene.rasters[array])))
    };
    match (
        name,
        &matching(|raster| !raster.is_mask && !raster.is_auxiliary)[..],
        &matching(|raster| raster.is_cube)[..],
    ) {
        (Some(name), ..) => find_array(scene.rasters.iter().map(|raster| &raster.name), name),
        (None, [only], _) | (None, _, [only]) => Ok(*only),
        (None, [], _) => invalid("it holds no raster"),
        _ => invalid(format!(
            "pick one of its arrays with --subdataset: {}",
            scene
                .rasters
                .iter()
                .map(|raster| raster.name.lossy())
                .collect::<Vec<_>>()
                .join(", ")
        )),
    }
}

/// The source's own format, if GDAL can write this part of the scene in it.
fn own_format(scene: &Scene, subset: &Subset) -> Option<String> {
    match scene.driver.as_str() {
        "netCDF" | "HDF5" | "HDF5Image" if scene.group.is_some() => {
            subset.is_whole().then(|| "netCDF".into())
        }
        "Zarr" if scene.group.is_some() => subset.is_whole().then(|| "Zarr".into()),
        "ENVI" => Some("ENVI".into()),
        driver => Driver::named(driver)
            .filter(|known| known.can_write() && !LOSSY_FORMATS.contains(&driver))
            .map(Driver::name),
    }
}

/// Whether it is a file that was stored with no reading of it.
pub fn is_only_bytes(scene: &Scene) -> bool {
    scene.rasters.is_empty() && scene.group.is_none()
}

const HDF5_NAMES: [&str; 3] = ["h5", "he5", "hdf5"];

fn format_by_extension(extension: &str) -> Option<String> {
    match extension {
        "" => None,
        "tif" | "tiff" => Some("GTiff".into()),
        _ if ["nc", "nc4"].contains(&extension) || HDF5_NAMES.contains(&extension) => {
            Some("netCDF".into())
        }
        _ if DATA_EXTENSIONS.contains(&extension) => Some("ENVI".into()),
        _ => Driver::for_extension(extension).map(Driver::name),
    }
}

/// Whether the source's own bytes are right under an extension that is not the source's.
fn suits(scene: &Scene, layout: &Layout, extension: &str) -> bool {
    match extension {
        _ if HDF5_NAMES.contains(&extension) => return scene.driver == "HDF5",
        "npy" => return scene.driver == "NumPy",
        "mat" => return scene.driver == "MATLAB",
        _ => {}
    }
    let is_its_format = format_by_extension(extension).is_some_and(|format| format == scene.driver);
    if scene.driver != "ENVI" {
        return is_its_format;
    }
    // Such an extension asks for plain samples, and some for an interleave too.
    let stored = scene
        .envi
        .as_ref()
        .and_then(|files| Header::parse(&files.header.0).ok()?.layout().ok());
    let is_laid_out_so = stored.is_some_and(|stored| {
        Interleave::named(extension).is_none_or(|wanted| wanted == stored.interleave)
    });
    is_its_format && is_laid_out_so && layout.extents.is_empty()
}

#[derive(Clone, Copy, PartialEq)]
pub enum OutputRole {
    /// The archive's members.
    OwnFiles,
    /// A new file, where the user asked for the source's.
    InPlaceOfOwn,
    /// A format that the user asked for.
    Chosen,
}

pub struct Destination {
    pub path: PathBuf,
    pub format: String,
    pub role: OutputRole,
    pub notice: Option<String>,
}

impl Destination {
    /// Whether a GeoTIFF would do if this format fails.
    pub fn can_fall_back(&self) -> bool {
        self.role == OutputRole::InPlaceOfOwn
            && !["GTiff", "ENVI", "netCDF"].contains(&self.format.as_str())
    }
}

/// What the user said of the output.
#[derive(Clone, Copy)]
pub struct Wish<'a> {
    pub named: Option<&'a Path>,
    /// The archive's name without `.hsc`.
    pub default: &'a Path,
    pub format: Option<&'a str>,
}

impl Wish<'_> {
    fn path(self) -> PathBuf {
        self.named.unwrap_or(self.default).to_owned()
    }

    fn as_format(self, format: String, role: OutputRole) -> Destination {
        Destination {
            path: self.path(),
            format,
            role,
            notice: None,
        }
    }

    /// A default name gains the other format's extension.
    fn instead(self, format: &str, extension: &str, notice: Option<String>) -> Destination {
        let path = self
            .named
            .map_or_else(|| with_suffix(self.default, extension), Path::to_owned);
        Destination {
            path,
            format: format.into(),
            role: OutputRole::InPlaceOfOwn,
            notice,
        }
    }

    pub fn geotiff_instead(self, own: &str) -> Destination {
        let notice = (!own.is_empty())
            .then(|| format!("{own} cannot be written without loss, so this is a GeoTIFF"));
        self.instead("GTiff", ".tif", notice)
    }

    pub fn choose(self, scene: &Scene, layout: &Layout, subset: &Subset) -> Result<Destination> {
        let has_files = layout.is_whole() && subset.is_whole();
        let own_files = || Ok(self.as_format(scene.driver.clone(), OutputRole::OwnFiles));
        if let Some(format) = self.format {
            if has_files && format.eq_ignore_ascii_case(&scene.driver) {
                return own_files();
            }
            return match Driver::named(format).filter(|driver| driver.can_write()) {
                Some(driver) => Ok(self.as_format(driver.name(), OutputRole::Chosen)),
                None => invalid(format!(
                    "GDAL cannot write the format '{format}'; `gdalinfo --formats` lists them"
                )),
            };
        }
        let extension = extension_of(&self.path());
        let is_own = extension.is_empty() || extension == scene.extension.to_lowercase();
        if has_files && (is_own || is_only_bytes(scene) || suits(scene, layout, &extension)) {
            return own_files();
        }
        match if is_own {
            None
        } else {
            format_by_extension(&extension)
        } {
            Some(format) => return Ok(self.as_format(format, OutputRole::Chosen)),
            None if self.named.is_some() && !is_own => {
                return invalid(format!(
                    "no format is known by the extension '{extension}'; name one with --format"
                ));
            }
            None if has_files => return own_files(),
            None => {}
        }
        let by_name = || self.named.and_then(|_| format_by_extension(&extension));
        Ok(match own_format(scene, subset).or_else(by_name) {
            Some(format) => self.as_format(format, OutputRole::InPlaceOfOwn),
            None if scene.group.is_some() && subset.is_whole() => self.instead(
                "netCDF",
                ".nc",
                Some(format!(
                    "the archive does not have the {} file itself, so this is netCDF",
                    scene.driver
                )),
            ),
            None if scene.group.is_some() && self.named.is_none() => self.geotiff_instead(""),
            None => self.geotiff_instead(&scene.driver),
        })
    }
}
