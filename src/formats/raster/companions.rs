//! Finds the files that a scene needs and that GDAL does not list, as with ILWIS and MRF.
//!
//! The scene is opened again through links in an empty folder, as it would be after a restore.

use std::fs;
use std::path::{Path, PathBuf};

use crate::api::metadata::{Crs, Raster};
use crate::base::{Block, Result, Window};
use crate::disk::folder_of;
use crate::formats::chunked::RasterReader;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::raster::Bands;
use crate::formats::gdal::{libhdf5, vsi};
use crate::formats::scene::members::Members;
use crate::preserve::{Naming, name_beside};

/// The most files that are tried one by one. More would take too long.
const MAX_CANDIDATES: usize = 1024;

/// Reads what must not change when a file is left out: the shape, the map and a row of every
/// channel.
fn fingerprint(path: &Path) -> Option<(Option<[u64; 6]>, Crs, Block)> {
    let _lock = libhdf5::lock();
    let mut bands = Bands::of(Dataset::open(path).ok()?).ok()?;
    let Raster {
        geo_transform, crs, ..
    } = bands.dataset.describe();
    let shape = bands.layout().1;
    let row = bands
        .read_box(
            Window {
                height: 1,
                ..shape.whole()
            },
            &shape.all_channels(),
        )
        .ok()?;
    Some((
        geo_transform.map(|transform| transform.map(f64::to_bits)),
        crs,
        row,
    ))
}

/// The other files whose names start with its stem.
fn same_stem_files(opened: &Path, members: &Members) -> Vec<PathBuf> {
    let beside = vsi::list(folder_of(opened))
        .into_iter()
        .filter_map(|path| Some(opened.with_file_name(path.file_name()?)));
    let follows = |path: &PathBuf| name_beside(opened, path).naming != Naming::Beside;
    beside
        .filter(|path| follows(path) && path.is_file() && !members.has(path))
        .take(MAX_CANDIDATES)
        .collect()
}

/// Returns the files that a scene needs beyond its `members`. Returns `None` if even all files with
/// its stem are not enough.
pub fn unlisted_files(
    opened: &Path,
    members: &Members,
    scratch: &Path,
) -> Result<Option<Vec<PathBuf>>> {
    // Where links cannot be made, GDAL's list has to be taken at its word.
    let Ok(folder) = tempfile::tempdir().or_else(|_| tempfile::tempdir_in(scratch)) else {
        return Ok(Some(Vec::new()));
    };
    let linked = |path: &Path| folder.path().join(path.file_name().unwrap_or_default());
    let link = |path: &Path| std::os::unix::fs::symlink(std::path::absolute(path)?, linked(path));
    let expected = fingerprint(opened);
    let works = || fingerprint(&linked(opened)) == expected;
    if members.paths().try_for_each(|path| link(&path)).is_err() || works() {
        return Ok(Some(Vec::new()));
    }
    let candidates = same_stem_files(opened, members);
    candidates.iter().try_for_each(|path| link(path))?;
    if !works() {
        return Ok(None);
    }
    let mut needed = Vec::new();
    for path in candidates {
        fs::remove_file(linked(&path))?;
        if !works() {
            link(&path)?;
            needed.push(path);
        }
    }
    Ok(Some(needed))
}
