//! Opens archives by name, GDAL's virtual paths included, and the sources that they were made from.

use std::path::Path;

use super::gdal::vsi;
use super::locate::axes::variable_of;
use super::open::open;
use super::release1;
use super::scene::source::{Request, SourceScene};
use crate::api::{Archive, Engine};
use crate::base::{Error, InFile, ReadAt, Result, SkipBadSectors};

pub fn is_archive(path: &Path) -> bool {
    vsi::open(path).is_ok_and(|file| Archive::has_magic(&*file).unwrap_or(false))
}

pub fn open_archive(engine: &Engine, path: &Path) -> Result<Archive> {
    let mut archive = Archive::from_input(vsi::open(path).in_file(path)?, path)?;
    archive.set_engine(engine);
    Ok(archive)
}

/// A file whose unreadable sectors count as zeros.
pub fn open_damaged(path: &Path) -> Result<Box<dyn ReadAt>> {
    let input = vsi::open(path).in_file(path)?;
    Ok(Box::new(SkipBadSectors::new(input)))
}

/// Opens an archive by its index, or else by searching it. Also says why the index would not do.
/// Sectors that cannot be read count as damage.
pub fn open_or_salvage(engine: &Engine, path: &Path) -> Result<(Archive, Option<Error>)> {
    let input = || open_damaged(path);
    let refusal = match Archive::from_input(input()?, path) {
        Ok(mut archive) => {
            archive.set_engine(engine);
            let flaw = archive.check_structure().err();
            return Ok((archive, flaw));
        }
        Err(error) => error,
    };
    // An archive from a later release is not damaged, and would only be misread.
    if matches!(refusal.cause(), Error::Io(_) | Error::Unsupported(_)) {
        return Err(refusal);
    }
    match Archive::salvage(input()?, path) {
        Ok(mut archive) => {
            archive.set_engine(engine);
            Ok((archive, Some(refusal.into_cause())))
        }
        Err(_) => Err(refusal),
    }
}

/// Opens the part of a file that an archive was made from, in the way that it was opened then.
pub fn open_source_of(archive: &Archive, path: &Path, scratch: &Path) -> Result<SourceScene> {
    let scene = archive.scene();
    let mut request = Request {
        scratch: scratch.to_owned(),
        spectral_axis: scene.spectral_axis.clone(),
        nodata: scene.nodata,
        subdataset: scene.subdataset.clone(),
        engine: archive.engine().clone(),
        ..Request::default()
    };
    for (number, raster) in scene.rasters.iter().enumerate() {
        let variable = scene
            .group
            .as_ref()
            .and_then(|root| variable_of(root, number));
        request
            .channel_axes
            .extend(variable.map(|variable| (raster.name.clone(), variable.channel_axis)));
    }
    let only_raster = scene.rasters.first().filter(|_| scene.group.is_none());
    if let Some(raster) = only_raster.filter(|raster| !raster.source_channels.is_empty()) {
        request.channels = raster.source_channels[..].into();
    }
    match archive.format_version() {
        1 => release1::open_source(only_raster, path, request),
        _ => open(path, &request),
    }
}
