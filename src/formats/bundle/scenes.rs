//! Opens a bundle as one scene, which has the arrays of all scenes inside it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::containers::Container;
use super::unwrap::{Contents, InnerFile, unwrap};
use crate::api::BundledFile;
use crate::api::metadata::Text;
use crate::base::{Error, ReadAt, Result, invalid};
use crate::disk::extension_of;
use crate::formats::format::Input;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::mount::{Mount, mounted_file};
use crate::formats::gdal::vsi;
use crate::formats::scene::members::{MemberFile, Members};
use crate::formats::scene::source::{BUNDLE_DRIVER, Request, SourceScene, find_array};
use crate::formats::stack::merge::{find_stacks, merge_stacks};
use crate::preserve::Unwrapped;

/// What a bundle needs of the other formats, which are listed beside it.
pub struct InnerFormats {
    /// Whether a file's own bytes, or an ENVI header, say that it is a scene.
    pub looks_like_scene: fn(&MemberFile, bool) -> Result<bool>,
    /// Whether a file's name says that the folder around it is one scene.
    pub marks_folder_scene: fn(&Path) -> bool,
    pub open: fn(&Path, &Request) -> Result<SourceScene>,
}

/// Whether a file is a bundle. One that GDAL opens as a raster, such as a zipped SRTM tile, is left to it.
pub fn is_bundle(path: &Path, bytes: &dyn ReadAt) -> Result<bool> {
    Ok(Container::of(bytes)?.is_some() && Dataset::driver_that_opens(path).is_none())
}

/// Whether a file is a label, or has an ESRI header. No other is shown to GDAL, since a file such as a VRT
/// would have it open whatever that names.
fn is_described(path: &Path) -> bool {
    let is_label =
        |driver: Driver| ["PDS", "PDS4", "ISIS2", "ISIS3"].contains(&driver.name().as_str());
    match extension_of(path).as_str() {
        "lbl" | "xml" => Driver::identify_by_bytes(path).is_some_and(is_label),
        "bil" | "bip" | "bsq" => ["hdr", "HDR"]
            .iter()
            .any(|header| vsi::is_file(&path.with_extension(header))),
        _ => false,
    }
}

/// Lists what may be a scene, each with whether it is a folder such as a Zarr store. The files of such a
/// folder are not listed. The bundle may itself be one, whose name is then empty.
fn candidates<'a>(files: &'a [InnerFile], formats: &InnerFormats) -> Vec<(&'a Path, bool)> {
    let markers = files
        .iter()
        .filter(|file| (formats.marks_folder_scene)(&file.path));
    let stores: HashSet<&Path> = markers.filter_map(|file| file.path.parent()).collect();
    let candidate = |file: &'a InnerFile| {
        let store = file
            .path
            .ancestors()
            .filter(|folder| stores.contains(folder))
            .last();
        store.map_or((file.path.as_path(), false), |store| (store, true))
    };
    let mut all = Vec::from_iter(files.iter().map(candidate));
    all.dedup();
    all
}

/// Adds the arrays of the scenes among the files. Returns why some files' samples are not among them.
fn add_scenes(
    source: &mut SourceScene,
    files: &[InnerFile],
    formats: &InnerFormats,
    request: &Request,
) -> Result<Vec<(PathBuf, String)>> {
    let listed = files
        .iter()
        .map(|file| (file.path.as_path(), file.addresses.clone()));
    let mount = Mount::new(&source.located_in().space(), listed);
    let address_of = |path: &Path| mounted_file(path).map(|file| file.addresses.start);
    let has_headers = files.iter().any(|file| extension_of(&file.path) == "hdr");
    let mut obstacles = Vec::new();
    // The files whose samples an earlier scene has. A label and an ENVI header may describe the same.
    let mut taken = HashSet::new();
    for (name, is_store) in candidates(files, formats) {
        request.engine.advance(0)?;
        let path = &mount.folder().join(name);
        let open = || {
            let is_scene = is_store
                || is_described(path)
                || (formats.looks_like_scene)(&MemberFile::open(path, true)?, has_headers)?;
            is_scene.then(|| (formats.open)(path, request)).transpose()
        };
        let scene = match open() {
            Ok(Some(scene)) => scene,
            Ok(None) => continue,
            Err(error) if error.is_write() || matches!(error, Error::Interrupted) => {
                return Err(error);
            }
            Err(error) => {
                // The virtual folder's name differs from run to run, and must not reach the archive.
                let cause = error
                    .cause()
                    .to_string()
                    .replace(&format!("{}/", mount.folder().display()), "");
                obstacles.push((
                    name.to_owned(),
                    format!("it cannot be read as a scene ({cause})"),
                ));
                continue;
            }
        };
        let largest = scene
            .members
            .0
            .iter()
            .max_by_key(|member| member.file.len());
        let is_new = largest.is_some_and(|largest| taken.insert(largest.file.path.clone()));
        if is_new && !source.take_arrays(scene, name.as_os_str().as_encoded_bytes(), &address_of) {
            obstacles.push((
                name.to_owned(),
                "hsc cannot rebuild it from all of its samples".into(),
            ));
        }
    }
    Ok(obstacles)
}

/// Keeps only the array, and the channels of it, that the request asks for.
fn select(source: &mut SourceScene, request: &Request) -> Result<()> {
    source.drop_auxiliary();
    let rasters = &mut source.scene.rasters;
    let number = match &request.subdataset {
        Some(name) => find_array(rasters.iter().map(|raster| &raster.name), name)?,
        None if rasters.len() == 1 => 0,
        None => {
            return invalid(
                "--channels needs --subdataset here, since the bundle does not have just one array",
            );
        }
    };
    let mut array = source.arrays.swap_remove(number);
    let (raster, channels) = request.select(rasters.swap_remove(number), array.shape.channels)?;
    array.exact = channels
        .iter()
        .map(|&channel| array.exact[channel])
        .collect();
    array.shape.channels = channels.len();
    array.channels = channels;
    (source.scene.rasters, source.arrays) = (vec![raster], vec![array]);
    source.scene.driver.clear();
    source.scene.contents.clear();
    source.is_partial = true;
    Ok(())
}

fn notices(obstacles: &[(PathBuf, String)]) -> Vec<String> {
    const MAX_NOTICES: usize = 8;
    let notice = |(path, why): &(PathBuf, String)| match path.file_name() {
        Some(_) => format!(
            "{} in it stays as it is stored, since {why}",
            path.display()
        ),
        None => format!("it cannot be unpacked: {why}"),
    };
    let more = obstacles
        .len()
        .checked_sub(MAX_NOTICES + 1)
        .map(|count| format!("so do {} more of its files", count + 1));
    obstacles
        .iter()
        .take(MAX_NOTICES)
        .map(notice)
        .chain(more)
        .collect()
}

/// One that has no scene, or is damaged or beyond the limits, is opened as bytes alone.
pub fn open_bundle(input: &Input, formats: &InnerFormats) -> Result<SourceScene> {
    let request = input.request;
    let members = Members::alone(&input.path)?;
    let name = Path::new(input.path.file_name().unwrap_or_default());
    let whole = Unwrapped::new(members.space());
    let Contents {
        unwrapped,
        files,
        mut obstacles,
    } = unwrap(
        &request.engine,
        whole,
        input.bytes.len(),
        name,
        &request.scratch,
    )?;

    let mut source = SourceScene::new(&input.path, BUNDLE_DRIVER, members.clone());
    source.unwrapped = Some(unwrapped);
    let of_scenes = Request {
        channels: Default::default(),
        subdataset: None,
        ..request.clone()
    };
    obstacles.extend(add_scenes(&mut source, &files, formats, &of_scenes)?);
    let stacks = find_stacks(&source, |_| true);
    merge_stacks(&mut source, &stacks);
    source.sort_arrays();

    let is_partial = request.subdataset.is_some() || !request.channels.is_all();
    if source.arrays.is_empty() && !is_partial {
        source =
            SourceScene::bytes_alone(&input.path, members, "no scene can be read in this bundle");
    }
    source.notices.extend(notices(&obstacles));
    let describe = |file: &InnerFile| BundledFile {
        name: Text(file.path.as_os_str().as_encoded_bytes().to_vec()),
        bytes: file.addresses.end - file.addresses.start,
    };
    source.scene.contents = files.iter().map(describe).collect();
    if is_partial {
        select(&mut source, request)?;
    }
    source.check_locations().map(|()| source)
}
