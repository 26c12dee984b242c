//! Tells scenes from other files. What is taken for a scene must open as one, or it fails.

use std::path::{Path, PathBuf};

use super::envi::pair::{DATA_EXTENSIONS, EnviPair, data_candidates, find_pair};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::quirks::{FOLDER_FORMATS, HEADER_BORROWERS, NOT_SCENES, has_locatable_signature};
use super::list::{FORMATS, by_extension, has_listed_signature};
use super::raster::label_of;
use super::scene::members::{MemberFile, SourceMember};
use super::scene::source::SourceScene;
use crate::api::Archive;
use crate::api::metadata::envi_header::Header;
use crate::base::{ReadAt, Result};
use crate::disk::{extension_of, name_bytes, owner_of};
use crate::storage::{is_file, is_folder, is_url};

/// The first bytes of the file that macOS leaves beside each file on a foreign disk.
const APPLE_DOUBLE: [u8; 4] = [0, 5, 0x16, 7];

/// `flight.txt` has as good a claim on `flight.hdr` as `flight.img` has, by name alone.
fn is_envi_data(path: &Path, pair: &EnviPair, len: u64) -> bool {
    let described = Header::parse(&pair.header_bytes)
        .and_then(|header| header.layout())
        .map(|layout| layout.end());
    DATA_EXTENSIONS.contains(&extension_of(path).as_str())
        || described.is_ok_and(|end| end == len)
        || data_candidates(&pair.header_path, &pair.header_bytes).contains(&pair.data)
}

/// A quick test that needs no GDAL: whether a file's signature or header says that hsc may find samples in it.
/// A header is looked for only if there `may_be_header`.
pub fn looks_like_scene(file: &MemberFile, may_be_header: bool) -> Result<bool> {
    if owner_of(&file.path).is_some() || file.read_up_to(0, 4)? == APPLE_DOUBLE {
        return Ok(false);
    }
    let is_described = |pair: EnviPair| is_envi_data(&file.path, &pair, file.len());
    Ok(has_locatable_signature(file)?
        || has_listed_signature(file)?
        || (may_be_header && find_pair(&file.path)?.is_some_and(is_described)))
}

pub fn is_scene(path: &Path) -> Result<bool> {
    if path.is_dir() {
        return Ok(is_one_scene(path));
    }
    let file = MemberFile::open(path, true)?;
    if Archive::has_magic(&file)? || file.read_up_to(0, 4)? == APPLE_DOUBLE {
        return Ok(false);
    }
    let extension = extension_of(path);
    let is_named_as_scene = by_extension(&extension)
        .is_some_and(|format| format.names().owns_extensions)
        || ["hdf", "jp2"].contains(&extension.as_str());
    let pair = find_pair(path)?;
    if is_named_as_scene
        || has_listed_signature(&file)?
        || pair
            .as_ref()
            .is_some_and(|pair| is_envi_data(path, pair, file.len()))
    {
        return Ok(true);
    }
    let driver = if pair.is_some() {
        Driver::identify_alone(path)
    } else {
        Driver::identify(path)
    };
    let Some(driver) = driver.filter(|driver| !NOT_SCENES.contains(&driver.name().as_str())) else {
        // Samples with a header that nothing understands.
        let is_named_so = !extension.is_empty() && DATA_EXTENSIONS.contains(&extension.as_str());
        return Ok(is_named_so && path.with_extension("hdr").is_file() && label_of(path).is_none());
    };
    let is_borrowing = pair.is_some() && HEADER_BORROWERS.contains(&driver.name().as_str());
    // A label of a table, or a database of vectors, is recognized too, but does not open.
    let is_broken = || ["cub", "img", "ntf", "pix", "vic"].contains(&extension.as_str());
    Ok(!is_borrowing && (is_broken() || Dataset::open_with(path, Some(driver)).is_ok()))
}

/// Whether a scene only stands in front of other files of the tree, which have archives of their
/// own: a VRT before its sources, or a label before an image that is a scene without it.
pub fn only_refers_to_others(scene: &SourceScene, root: &Path) -> bool {
    let is_in_tree = |path: &PathBuf| {
        path.canonicalize().is_ok_and(|real| {
            root.canonicalize().is_ok_and(|root| real.starts_with(root)) && real.is_file()
        })
    };
    let Some((main, others)) = scene
        .members
        .0
        .split_first()
        .filter(|_| scene.path.is_file())
    else {
        return false;
    };
    let is_the_image = |other: &SourceMember| {
        other.file.len() > main.file.len()
            && owner_of(&other.file.path).is_none()
            && is_scene(&other.file.path).unwrap_or(false)
    };
    (!scene.elsewhere.is_empty() && scene.elsewhere.iter().all(is_in_tree))
        || others.iter().any(is_the_image)
}

/// Whether a folder is a single raster, as a Zarr store is.
pub fn is_one_scene(folder: &Path) -> bool {
    let is_gdals = || {
        Driver::identify(folder)
            .is_some_and(|driver| FOLDER_FORMATS.contains(&driver.name().as_str()))
    };
    let is_marked = || folder_markers().any(|marker| is_file(&folder.join(marker)));
    is_folder(folder) && (is_marked() || (!is_url(folder) && is_gdals()))
}

/// Whether a file's name says that the folder around it is one scene.
pub fn marks_folder_scene(file: &Path) -> bool {
    folder_markers().any(|marker| name_bytes(file) == marker.as_bytes())
}

/// Lists the names of such files.
pub fn folder_markers() -> impl Iterator<Item = &'static &'static str> {
    FORMATS
        .iter()
        .flat_map(|format| format.names().folder_markers)
}
