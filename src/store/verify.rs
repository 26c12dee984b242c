//! Decodes a whole archive, and checks it against its checksums or against its source.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compare_metadata::first_difference;
use super::fetch::Fetched;
use super::reread::{Matched, check_restore, compare_samples, reread};
use crate::api::{Archive, Engine, LostTile, mismatch};
use crate::base::{Discard, Error, InFile, Result};
use crate::disk::extension_of;
use crate::formats::{
    BUNDLE_DRIVER, MemberFile, STACK_DRIVER, SourceScene, files_inside, is_only_bytes,
    open_or_salvage, open_source_of, sidecars_of,
};
use crate::preserve::{Layout, MAX_OPEN_FILES, member_path, verify_against, verify_extents};
use crate::storage::{is_url, scratch};

/// The faults that were found in an archive. It is sound if there are none of either kind.
#[derive(Default)]
pub struct Damage {
    /// A fault outside the tiles.
    pub structure: Option<Error>,
    pub tiles: Vec<LostTile>,
}

pub fn find_damage(engine: &Engine, path: &Path) -> Result<Damage> {
    let (archive, structure) = open_or_salvage(engine, path)?;
    let mut damage = Damage {
        structure,
        tiles: Vec::new(),
    };
    for array in 0..archive.arrays().len() {
        archive
            .select_array(array)?
            .decode(&Discard, Some(&mut damage.tiles))?;
    }
    if damage.structure.is_none() && damage.tiles.is_empty() {
        damage.structure = match verify_extents(&archive, scratch::folder()) {
            Err(error) if matches!(error.cause(), Error::Damaged(_)) => Some(error.into_cause()),
            outcome => outcome.map(|()| None).in_file(path)?,
        };
    }
    Ok(damage)
}

/// Checks an archive against the file or folder at `path`, whose `absent` sidecars are known to
/// have gone.
pub fn against_path(
    archive: &Archive,
    path: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<Matched> {
    if is_url(path) {
        return against_url(archive, path, absent, scratch);
    }
    let scene = archive.scene();
    let layout = archive.layout()?;
    let is_own = ["", STACK_DRIVER].contains(&scene.driver.as_str())
        || extension_of(path) == scene.extension.to_lowercase();
    if !(layout.is_whole() && is_own) {
        return against_source(
            archive,
            &mut open_source_of(archive, path, scratch)?,
            absent,
        );
    }
    let mut matched = against_files(archive, &layout, path, absent, scratch)?;
    if is_only_bytes(scene) {
        return Ok(matched);
    }
    // The same bytes do not show that the archive has taken the right ones for samples.
    match open_source_of(archive, path, scratch) {
        Ok(mut source) => reread(archive, &layout, &mut source, &mut matched)?,
        Err(error) if error.is_of_content() && (matched.is_exact || !absent.is_empty()) => {
            let cause = error.cause();
            matched.not_compared = Some(format!(
                "its samples, since the source does not open as a scene ({cause})"
            ));
        }
        Err(error) => return Err(error),
    }
    Ok(matched)
}

/// Fetches a source from its bucket, and checks an archive against that copy.
fn against_url(
    archive: &Archive,
    url: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<Matched> {
    let layout = archive.layout()?;
    let members = layout
        .members
        .iter()
        .map(|member| member_path(&member.name, url));
    let urls = Vec::from_iter([url.to_owned()].into_iter().chain(members));
    let fetched = Fetched::new(&urls, !archive.scene().driver.is_empty(), None)?.whole()?;
    let absent = absent.iter().map(|url| fetched.local(url));
    let absent = absent.collect::<Result<Vec<_>>>()?;
    let outcome = against_path(archive, &fetched.local(url)?, &absent, scratch);
    let mut matched = outcome.map_err(|error| fetched.reworded_error(error))?;
    matched
        .files
        .iter_mut()
        .for_each(|file| *file = fetched.url_of(file));
    Ok(matched)
}

/// Compares the files' bytes where the archive has them. Otherwise, and with a copy in another
/// format, it checks the guarantee on every sample, and the metadata.
pub fn against_source(
    archive: &Archive,
    source: &mut SourceScene,
    absent: &[PathBuf],
) -> Result<Matched> {
    let layout = archive.layout()?;
    let is_own_format = source.scene.driver == archive.scene().driver;
    let compared = if is_own_format {
        &layout
    } else {
        &Layout::default()
    };
    let mut matched = against_files(archive, compared, &source.path, absent, &source.scratch)?;
    matched.files = source.kept_files(&layout);
    matched.is_exact &= is_own_format;
    if compared.is_whole() {
        return reread(archive, &layout, source, &mut matched).map(|()| matched);
    }
    source.drop_auxiliary();
    let rasters = archive.scene().rasters.iter();
    let count = rasters.filter(|raster| !raster.is_auxiliary).count();
    if source.arrays.len() != count {
        let what = format!(
            "the source has {} arrays, and the archive {count}",
            source.arrays.len()
        );
        return mismatch(&source.path, what);
    }
    let pairs = Vec::from_iter((0..count).map(|number| (number, number)));
    matched.max_error = compare_samples(archive, source, &pairs)?;
    if let Some(what) = first_difference(archive.scene(), &source.scene) {
        return mismatch(
            &source.path,
            format!("the samples are right, but not {what}"),
        );
    }
    if is_own_format && !matched.is_exact {
        check_restore(archive, &layout, source, &[])?;
        matched.not_compared = Some(
            "whatever the file has besides its samples and the metadata that hsc reads".into(),
        );
    }
    Ok(matched)
}

/// Fails if the source has gained a file since.
fn check_complete(archive: &Archive, layout: &Layout, main: &Path) -> Result<()> {
    let present = match main.is_dir() {
        true => files_inside(main)?
            .into_iter()
            .map(|(_, path)| path)
            .collect(),
        false if ["", BUNDLE_DRIVER].contains(&archive.scene().driver.as_str()) => Vec::new(),
        false => sidecars_of(main),
    };
    let kept: HashSet<PathBuf> = layout
        .members
        .iter()
        .map(|member| member_path(&member.name, main))
        .collect();
    match present.iter().find(|path| !kept.contains(*path)) {
        Some(new) => mismatch(main, format!("{} is not in the archive", new.display())),
        None => Ok(()),
    }
}

/// Compares the files that the archive has with the source's, but for the `absent` ones.
fn against_files(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<Matched> {
    archive.check_structure()?;
    if layout.is_whole() {
        check_complete(archive, layout, main)?;
    }
    let stays_open = layout.members.len() <= MAX_OPEN_FILES;
    let open = |path: &Path| match absent.iter().any(|gone| gone == path) {
        true => Ok(None),
        false => Ok(Some(Arc::new(MemberFile::open(path, stays_open)?) as _)),
    };
    Ok(Matched {
        max_error: verify_against(archive, layout, main, open, scratch)?,
        files: layout
            .members
            .iter()
            .map(|member| member_path(&member.name, main))
            .collect(),
        is_exact: archive.is_byte_exact(),
        not_compared: None,
    })
}
