//! Under what name, and in what format, an archive is restored.

use std::path::{Path, PathBuf};

use crate::api::metadata::Scene;
use crate::api::metadata::envi_header::DRIVER as ENVI;
use crate::base::{Result, invalid};
use crate::disk::{extension_of, name_bytes, with_suffix};
use crate::formats::convert::subset::Subset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::quirks::LOSSY_FORMATS;
use crate::formats::list::{by_driver, by_extension};
use crate::formats::netcdf::DRIVER as NETCDF;
use crate::formats::scene::source::{BUNDLE_DRIVER, STACK_DRIVER};
use crate::formats::tiff::write::DRIVER as GEOTIFF;
use crate::preserve::Layout;

/// Returns the driver for the source's own format, if this part of the scene can be written in it.
fn own_format(scene: &Scene, subset: &Subset) -> Option<String> {
    let names = by_driver(&scene.driver).names();
    match names.written_as {
        Some(driver) if !names.is_container => Some(driver.into()),
        Some(driver) if scene.group.is_some() => subset.is_whole().then(|| driver.into()),
        _ if LOSSY_FORMATS.contains(&scene.driver.as_str()) => None,
        _ => Driver::named(&scene.driver)
            .filter(|known| known.can_write())
            .map(Driver::name),
    }
}

/// Whether it is a file that was stored with no reading of it.
pub fn is_only_bytes(scene: &Scene) -> bool {
    scene.rasters.is_empty() && scene.group.is_none()
}

/// Returns the driver that writes files with this extension.
fn format_by_extension(extension: &str) -> Option<String> {
    match by_extension(extension).and_then(|format| format.names().written_as) {
        Some(driver) => Some(driver.into()),
        None if extension.is_empty() => None,
        None => Driver::for_extension(extension).map(Driver::name),
    }
}

/// Whether the source's own bytes are right under an extension that is not the source's.
fn suits(scene: &Scene, layout: &Layout, extension: &str) -> bool {
    let is_its_format = match by_extension(extension) {
        Some(format) => format.names().drivers[0] == scene.driver,
        None => format_by_extension(extension).is_some_and(|format| format == scene.driver),
    };
    is_its_format && by_driver(&scene.driver).suits_extension(scene, layout, extension)
}

/// Whether a path has the name of a stack's first file. The layout has the names of all files but that one, and
/// a channel's name is its file's, perhaps followed by a colon and a variable.
fn names_first_band(scene: &Scene, layout: &Layout, path: &Path) -> bool {
    let name = name_bytes(path);
    let mut channels = scene
        .rasters
        .iter()
        .flat_map(|raster| &raster.channel_names);
    let is_band =
        channels.any(|channel| matches!(channel.0.strip_prefix(name), Some([] | [b':', ..])));
    is_band && layout.members.iter().all(|member| member.name.text != name)
}

/// How an output relates to the source that the archive was made from.
#[derive(Clone, Copy, PartialEq)]
pub enum OutputRole {
    /// The archive's members.
    OwnFiles,
    /// A new file, where the user asked for the source's.
    InPlaceOfOwn,
    /// A format that the user asked for.
    Chosen,
}

/// The name and the format that have been chosen for an output.
pub struct Destination {
    pub path: PathBuf,
    pub format: String,
    pub role: OutputRole,
    pub notice: Option<String>,
}

impl Destination {
    /// Whether a GeoTIFF would do if this format fails.
    pub fn can_fall_back(&self) -> bool {
        // What these cannot hold is reported, since they are the formats that others fall back to.
        let is_last_resort = [GEOTIFF, ENVI, NETCDF].contains(&self.format.as_str());
        self.role == OutputRole::InPlaceOfOwn && !is_last_resort
    }
}

/// The name and the format that the user gave for an output, if any.
#[derive(Clone, Copy)]
pub struct OutputRequest<'a> {
    pub named: Option<&'a Path>,
    /// The archive's name without `.hsc`.
    pub default: &'a Path,
    pub format: Option<&'a str>,
}

impl OutputRequest<'_> {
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
        self.instead(GEOTIFF, ".tif", notice)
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
        let is_gzip =
            |extension: &str| ["gz", "tgz"].contains(&extension) && scene.driver == BUNDLE_DRIVER;
        let own_extension = scene.extension.to_lowercase();
        // A stack has no extension of its own: `-o cube.tif` asks for one GeoTIFF, even if the bands are GeoTIFFs.
        let asks_for_bands = || {
            self.named
                .is_none_or(|path| names_first_band(scene, layout, path))
        };
        let is_own = extension.is_empty()
            || extension == own_extension
            || (is_gzip(&extension) && is_gzip(&own_extension))
            || (scene.driver == STACK_DRIVER && asks_for_bands());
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
                NETCDF,
                ".nc",
                Some(format!(
                    "the archive does not have the {} file itself, so this is netCDF",
                    scene.driver
                )),
            ),
            None if scene.group.is_some() && self.named.is_none() => self.geotiff_instead(""),
            None if [BUNDLE_DRIVER, STACK_DRIVER].contains(&scene.driver.as_str()) => {
                self.geotiff_instead("")
            }
            None => self.geotiff_instead(&scene.driver),
        })
    }
}
