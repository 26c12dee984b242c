//! Decodes a whole archive, and checks it against its checksums or against its source.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compare_metadata::first_difference;
use crate::api::{Archive, Engine, LostTile, mismatch};
use crate::base::{Access, Block, Discard, Error, InFile, Named, Result, Source, Window};
use crate::disk::extension_of;
use crate::formats::{
    MemberFile, SourceScene, files_inside, open_or_salvage, open_source_of, sidecars_of,
};
use crate::preserve::{Layout, MAX_OPEN_FILES, member_path, verify_against, verify_extents};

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
        damage.structure = match verify_extents(&archive, &std::env::temp_dir()) {
            Err(error) if matches!(error.cause(), Error::Damaged(_)) => Some(error.into_cause()),
            outcome => outcome.map(|()| None).in_file(path)?,
        };
    }
    Ok(damage)
}

/// The result of a check against a source that has passed.
pub struct Matched {
    pub max_error: f64,
    /// The source's files that the archive stands for.
    pub files: Vec<PathBuf>,
    /// It gives those back byte for byte.
    pub is_exact: bool,
}

/// Checks an archive against the file or folder at `path`, whose `absent` sidecars are known to
/// have gone.
pub fn against_path(
    archive: &Archive,
    path: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<Matched> {
    let scene = archive.scene();
    let layout = archive.layout()?;
    let is_own = scene.driver.is_empty() || extension_of(path) == scene.extension.to_lowercase();
    if layout.is_whole() && is_own {
        archive.check_structure()?;
        let files = layout
            .members
            .iter()
            .map(|member| member_path(&member.name, path))
            .collect();
        return Ok(Matched {
            max_error: against_files(archive, &layout, path, absent, scratch)?,
            files,
            is_exact: archive.is_byte_exact(),
        });
    }
    let mut source = open_source_of(archive, path, scratch)?;
    let is_exact = archive.is_byte_exact() && source.scene.driver == scene.driver;
    Ok(Matched {
        max_error: against_source(archive, &mut source, absent)?,
        files: source.kept_files(&layout),
        is_exact,
    })
}

/// Compares the files' bytes where the archive has them. Otherwise, and with a copy in another
/// format, it checks the guarantee on every sample, and the metadata. Returns the largest error.
pub fn against_source(
    archive: &Archive,
    source: &mut SourceScene,
    absent: &[PathBuf],
) -> Result<f64> {
    archive.check_structure()?;
    let layout = archive.layout()?;
    if source.scene.driver == archive.scene().driver {
        let largest = against_files(archive, &layout, &source.path, absent, &source.scratch)?;
        if layout.is_whole() {
            return Ok(largest);
        }
    }
    source.drop_auxiliary();
    source.expand_to_read(archive.engine())?;
    let differs = |what: String| mismatch(&source.path, what);
    let count = archive
        .scene()
        .rasters
        .iter()
        .filter(|raster| !raster.is_auxiliary)
        .count();
    if source.arrays.len() != count {
        return differs(format!(
            "the source has {} arrays, and the archive {count}",
            source.arrays.len()
        ));
    }
    let mut largest = 0.0f64;
    for (number, array) in source.arrays.iter().enumerate() {
        let info = archive.array(number);
        if (array.sample_type, array.shape) != (info.sample_type(), info.shape()) {
            return differs("its shape or sample type differs".into());
        }
        let samples = Named::new(array.source()?, &source.path);
        archive.engine().prepare(&samples)?;
        let read = |strip: Window, _: &[Block]| samples.read(strip, info.tile().width);
        largest =
            largest.max(archive.check_guarantee(number, &source.path, Access::Sequential, read)?);
    }
    match first_difference(archive.scene(), &source.scene) {
        Some(what) => differs(format!("the samples are right, but not {what}")),
        None => Ok(largest),
    }
}

/// Fails if the source has gained a file since.
fn check_complete(archive: &Archive, layout: &Layout, main: &Path) -> Result<()> {
    let present = match main.is_dir() {
        true => files_inside(main)?
            .into_iter()
            .map(|(_, path)| path)
            .collect(),
        false if archive.scene().driver.is_empty() => Vec::new(),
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

/// Compares the files that the archive has with the source's, but for the `absent` ones. Returns
/// the largest error.
fn against_files(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<f64> {
    if layout.is_whole() {
        check_complete(archive, layout, main)?;
    }
    let stays_open = layout.members.len() <= MAX_OPEN_FILES;
    let open = |path: &Path| match absent.iter().any(|gone| gone == path) {
        true => Ok(None),
        false => Ok(Some(Arc::new(MemberFile::open(path, stays_open)?) as _)),
    };
    verify_against(archive, layout, main, open, scratch)
}
