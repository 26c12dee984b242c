//! Which part of an archive is restored, under what name and in what format.

use std::path::{Path, PathBuf};

use super::channels::Channels;
use super::envi::locate::DATA_EXTENSIONS;
use super::gdal::driver::Driver;
use super::paths::{extension_of, with_suffix};
use super::source::find_array;
use crate::api::metadata::{Raster, Scene};
use crate::api::plumbing::{Window, invalid};
use crate::api::{Archive, Region, Result};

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
        let count = archive.header(array).shape.channels;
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
        &matching(|raster| !raster.is_mask)[..],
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

/// The source's own format, if this part of the scene can be written in it.
fn own_format(scene: &Scene, subset: &Subset) -> Option<String> {
    match scene.driver.as_str() {
        _ if scene.group.is_some() => subset.is_whole().then(|| "netCDF".into()),
        "ENVI" => Some("ENVI".into()),
        driver => Driver::named(driver)
            .filter(|known| known.can_write() && !LOSSY_FORMATS.contains(&driver))
            .map(Driver::name),
    }
}

pub struct Destination {
    pub path: PathBuf,
    pub format: String,
    pub notice: Option<String>,
}

impl Destination {
    /// `named` is the user's output; `default` is the archive's name without `.hsc`.
    pub fn choose(
        scene: &Scene,
        subset: &Subset,
        named: Option<&Path>,
        default: &Path,
        format: Option<&str>,
    ) -> Result<Self> {
        let path = named.unwrap_or(default).to_owned();
        let extension = extension_of(named.unwrap_or(default));
        if let Some(format) = format {
            let Some(driver) = Driver::named(format).filter(|driver| driver.can_write()) else {
                return invalid(format!(
                    "GDAL cannot write the format '{format}'; `gdalinfo --formats` lists them"
                ));
            };
            return Ok(Self {
                path,
                format: driver.name(),
                notice: None,
            });
        }
        let is_own = extension.is_empty() || extension == scene.extension.to_lowercase();
        let by_extension = || match extension.as_str() {
            "" => None,
            "tif" | "tiff" => Some("GTiff".into()),
            "nc" | "nc4" | "h5" | "he5" | "hdf5" => Some("netCDF".into()),
            known if DATA_EXTENSIONS.contains(&known) => Some("ENVI".into()),
            other => Driver::for_extension(other).map(Driver::name),
        };
        let own = || own_format(scene, subset);
        let format = match named {
            None if is_own => own(),
            None => by_extension().or_else(own),
            Some(_) if is_own => own().or_else(by_extension),
            Some(_) => by_extension(),
        };
        match format {
            Some(format) => Ok(Self {
                path,
                format,
                notice: None,
            }),
            None if named.is_some() && !is_own => invalid(format!(
                "no format is known by the extension '{extension}'; name one with --format"
            )),
            None => {
                let notice = (!scene.driver.is_empty() && scene.group.is_none()).then(|| {
                    format!(
                        "{} cannot be written without loss, so this is a GeoTIFF",
                        scene.driver
                    )
                });
                Ok(Self {
                    path: if named.is_some() {
                        path
                    } else {
                        with_suffix(&path, ".tif")
                    },
                    format: "GTiff".into(),
                    notice,
                })
            }
        }
    }
}
