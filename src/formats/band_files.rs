//! Files that are each one band of a scene, opened as that scene.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::open::open;
use super::scene::members::Members;
use super::scene::source::{Request, STACK_DRIVER, SourceScene};
use super::stack::merge::{find_stacks, merge_stacks};
use super::stack::names::MIN_BANDS;
use crate::base::{Advise, InFile, Result, invalid};
use crate::disk::{folder_of, is_only_sidecar, name_bytes, without_dots};

/// Starts a scene with these files and their sidecars. The first is the main one, and the others keep
/// their names whatever that is restored as.
fn gather(paths: &[PathBuf], request: &Request) -> Result<SourceScene> {
    let mut files = Vec::new();
    let mut scenes = Vec::new();
    for path in paths {
        let mut scene = open(path, request)?;
        // Hundreds of bands must not each keep their files open.
        scene
            .arrays
            .iter_mut()
            .filter(|array| array.located.is_some())
            .for_each(|array| array.library = None);
        scene.members = scene.members.closed()?;
        files.extend(scene.members.paths());
        scenes.push(scene);
    }
    let main = &scenes[0].path.clone();
    let mut source = SourceScene::new(main, STACK_DRIVER, Members::by_own_names(main, files)?);
    source.scene.extension.clear();
    source.scene.nodata = request.nodata;
    source.scratch.clone_from(&request.scratch);
    source.has_known_structure = true;
    let addresses = source
        .members
        .addressed()
        .map(|(address, member)| (without_dots(&member.file.path), address));
    let addresses: HashMap<PathBuf, u64> = addresses.collect();
    for scene in scenes {
        let name = name_bytes(&scene.path).to_vec();
        let is_band = scene.scene.group.is_none() && scene.elsewhere.is_empty();
        if is_band {
            source.take_arrays(scene, &name, &|path| {
                addresses.get(&without_dots(path)).copied()
            });
        }
    }
    Ok(source)
}

/// Opens files of one folder that must all be bands of one scene.
pub fn open_stack(paths: &[PathBuf], request: &Request) -> Result<SourceScene> {
    let folder = |path: &PathBuf| without_dots(folder_of(path));
    if let Some(stray) = paths.iter().find(|path| folder(path) != folder(&paths[0])) {
        return invalid("the bands of a stack must lie in one folder").in_file(stray);
    }
    if paths.len() < MIN_BANDS {
        return invalid(format!("a stack needs at least {MIN_BANDS} files"));
    }
    let mut source = gather(paths, request)?;
    let mut stacks = find_stacks(&source, |_| true);
    stacks.truncate(1);
    let bands = stacks.iter().flat_map(|stack| &stack.members);
    let names = Vec::from_iter(bands.map(|&(number, _)| &source.scene.rasters[number].name.0[..]));
    // A header stands for its data file, whose name is then the one that counts.
    let is_in_stack = |path: &&PathBuf| names.contains(&name_bytes(path)) || is_only_sidecar(path);
    if let Some(stray) = paths
        .iter()
        .find(|path| !is_in_stack(path))
        .or(paths.first().filter(|_| names.is_empty()))
    {
        return invalid("it is not a band of the stack")
            .advise("each file must have one band in a compression that hsc can rebuild, the grid of the others, and their name but for a number")
            .in_file(stray);
    }
    merge_stacks(&mut source, &stacks);
    source.sort_arrays();
    source.check_locations()?;
    Ok(source)
}

/// Finds out which of some files are the bands of a scene. Returns each stack's files, in the order of
/// their numbers. A file that does not open is in none.
pub fn find_file_stacks<'a>(paths: &'a [PathBuf], request: &Request) -> Result<Vec<Vec<&'a Path>>> {
    let mut bands = SourceScene::default();
    let mut files = Vec::new();
    for path in paths {
        request.engine.advance(0)?;
        let Some(mut scene) = open(path, request)
            .ok()
            .filter(|scene| scene.scene.group.is_none() && scene.elsewhere.is_empty())
        else {
            continue;
        };
        scene.drop_auxiliary();
        if let (Some(mut raster), Some(mut array), true) = (
            scene.scene.rasters.pop(),
            scene.arrays.pop(),
            scene.arrays.is_empty(),
        ) {
            raster.name.0 = name_bytes(path).to_vec();
            array.library = None;
            bands.push(raster, array);
            files.push(path.as_path());
        }
    }
    let stacks = find_stacks(&bands, |_| true).into_iter();
    Ok(stacks
        .map(|stack| {
            stack
                .members
                .iter()
                .map(|&(number, _)| files[number])
                .collect()
        })
        .collect())
}
