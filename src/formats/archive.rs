//! Opens archives by name, GDAL's virtual paths included, and the sources that they were made from.

use std::path::Path;

use super::band_files::open_stack;
use super::fits::describe::stored_axis;
use super::gdal::vsi;
use super::locate::axes::variable_of;
use super::open::open;
use super::release1;
use super::scene::source::{Request, STACK_DRIVER, SourceScene};
use crate::api::metadata::Text;
use crate::api::{Archive, Engine};
use crate::base::{Error, InFile, ReadAt, Result, SkipBadSectors};
use crate::disk::{extension_of, path_of};
use crate::storage::url::{Service, service_of};
use crate::storage::{at, is_url};

pub fn is_archive(path: &Path) -> bool {
    match open_for_ranges(path) {
        Ok(file) => Archive::has_magic(&*file).unwrap_or(false),
        // GDAL reads no bucket by such a URL, and opening it as an archive says what is wrong.
        Err(_) => service_of(path)
            .is_some_and(|service| service != Service::Web || extension_of(path) == "hsc"),
    }
}

fn open_for_ranges(path: &Path) -> Result<Box<dyn ReadAt>> {
    match is_url(path) {
        true => at(path).open_for_ranges(),
        false => vsi::open_for_ranges(path).in_file(path),
    }
}

fn open_whole(path: &Path) -> Result<Box<dyn ReadAt>> {
    match is_url(path) {
        true => at(path).open(),
        false => vsi::open(path).in_file(path),
    }
}

fn archive_from(engine: &Engine, input: Box<dyn ReadAt>, path: &Path) -> Result<Archive> {
    let mut archive = Archive::from_input(input, path)?;
    archive.set_engine(engine);
    Ok(archive)
}

/// From a server, it fetches only what is then read.
pub fn open_archive(engine: &Engine, path: &Path) -> Result<Archive> {
    archive_from(engine, open_for_ranges(path)?, path)
}

/// Opens an archive of which all will be read. One at a URL is fetched first, in few requests.
pub fn open_whole_archive(engine: &Engine, path: &Path) -> Result<Archive> {
    match is_url(path) {
        true => archive_from(engine, open_whole(path)?, path),
        false => open_archive(engine, path),
    }
}

/// A file whose unreadable sectors count as zeros.
pub fn open_damaged(path: &Path) -> Result<Box<dyn ReadAt>> {
    Ok(Box::new(SkipBadSectors::new(open_whole(path)?)))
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
        is_for_old_archive: archive.format_version() < 3,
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
    if let Some((raster, axis)) =
        only_raster.and_then(|raster| Some((raster, stored_axis(raster)?)))
    {
        request.channel_axes.push((raster.name.clone(), Some(axis)));
    }
    match archive.format_version() {
        1 => release1::open_source(only_raster, path, request),
        2 => {
            let mut source = open(path, &request)?;
            // Its releases read half floats as float32.
            source
                .arrays
                .iter_mut()
                .for_each(|array| array.widen(scratch));
            Ok(source)
        }
        _ if scene.driver == STACK_DRIVER => {
            // The main file has whatever name it is given, and the others their own.
            let layout = archive.layout()?;
            let is_beside = |name: &&Text| {
                layout
                    .members
                    .iter()
                    .any(|member| member.name.text == name.0)
            };
            let names = scene
                .rasters
                .iter()
                .flat_map(|raster| &raster.channel_names)
                .filter(is_beside);
            let others = names.map(|name| path.with_file_name(path_of(&name.0)));
            open_stack(
                &Vec::from_iter([path.to_owned()].into_iter().chain(others)),
                &request,
            )
        }
        _ => open(path, &request),
    }
}
