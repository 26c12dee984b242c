//! Decodes a whole archive, and checks it against its checksums or against its source.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::deviation::{Deviation, accumulate, breach, overall};
use super::likeness::first_difference;
use super::sameness::{Void, against_files, mismatch};
use crate::api::plumbing::{
    ArrayHeader, Block, InFile, LostTile, Medium, Named, Nowhere, Rebuilder, Sink, Source, Window,
};
use crate::api::{Archive, Engine, Error, Result};
use crate::files::archive::open_or_salvage;
use crate::files::open;
use crate::files::paths::extension_of;
use crate::files::sidecars::member_path;
use crate::files::source::{Request, SourceScene};

/// What is wrong with an archive; nothing if both are empty.
#[derive(Default)]
pub struct Damage {
    /// Outside the tiles.
    pub structure: Option<String>,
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
            .decode(&mut Nowhere, Some(&mut damage.tiles))?;
    }
    if damage.structure.is_none() && damage.tiles.is_empty() {
        damage.structure = match rebuild_extents(&archive) {
            Err(error) if matches!(error.cause(), Error::Damaged(_)) => {
                Some(error.cause().to_string())
            }
            outcome => outcome.map(|()| None).in_file(path)?,
        };
    }
    Ok(damage)
}

/// Checks the layout, and that each compressed piece of the source comes out with its checksum.
fn rebuild_extents(archive: &Archive) -> Result<()> {
    let layout = archive.layout()?;
    let members: Vec<Arc<dyn Medium>> = vec![Arc::new(Void(layout.members_len()))];
    let mut rebuilder = Rebuilder::new(
        archive.engine().context()?,
        archive.sections(),
        &layout,
        members,
        &std::env::temp_dir(),
    )?;
    rebuilder.write_literal()?;
    for (array, placed) in layout.placements.iter().enumerate() {
        rebuilder.placements(array)?;
        if placed
            .iter()
            .any(|placement| placement.address >= layout.members_len())
        {
            rebuilder.write_array(array)?;
        }
    }
    rebuilder.pack_exactly()
}

/// The part of a file that an archive was made from.
pub fn open_source_of(archive: &Archive, path: &Path, scratch: &Path) -> Result<SourceScene> {
    let scene = archive.scene();
    let mut request = Request {
        scratch: scratch.to_owned(),
        spectral_axis: scene.spectral_axis.clone(),
        nodata: scene.nodata,
        subdataset: scene.subdataset.clone(),
        engine: archive.engine().clone(),
        as_release_1: archive.format_version() == 1,
        ..Request::default()
    };
    if let Some(raster) = scene.rasters.first().filter(|_| scene.group.is_none()) {
        if request.as_release_1 && !raster.name.is_empty() {
            request.subdataset = Some(raster.name.lossy().into_owned());
        }
        if !raster.source_channels.is_empty() {
            request.channels = raster.source_channels[..].into();
        }
    }
    open::open(path, &request)
}

struct Checker<'a> {
    source: Named<'a, dyn Source>,
    header: &'a ArrayHeader,
    errors: Vec<Deviation>,
}

impl Sink for Checker<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        for (source, decoded) in self
            .source
            .read(window, self.header.tile.width)?
            .iter()
            .zip(&blocks)
        {
            if !self.header.is_exact() || source != decoded {
                accumulate(&mut self.errors, source, decoded, &self.header.nodata);
            }
        }
        Ok(())
    }
}

/// What a check against a source has shown.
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
        archive.sections().check_others()?;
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
    archive.sections().check_others()?;
    let layout = archive.layout()?;
    if source.scene.driver == archive.scene().driver {
        let largest = against_files(archive, &layout, &source.path, absent, &source.scratch)?;
        if layout.is_whole() {
            return Ok(largest);
        }
    }
    source.drop_auxiliary();
    source.unpack_to_read(archive.engine())?;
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
    for (number, array) in source.arrays.iter_mut().enumerate() {
        let header = archive.header(number);
        if (array.sample_type, array.shape) != (header.sample_type, header.shape) {
            return differs("its shape or sample type differs".into());
        }
        let mut checker = Checker {
            source: Named {
                inner: array.source()?,
                path: &source.path,
            },
            header,
            errors: vec![Deviation::default(); header.shape.channels],
        };
        archive.select_array(number)?.decode(&mut checker, None)?;
        if let Some(breach) = breach(header, &checker.errors) {
            return differs(breach);
        }
        largest = largest.max(overall(&checker.errors).max);
    }
    match first_difference(archive.scene(), &source.scene) {
        Some(what) => differs(format!("the samples are right, but not {what}")),
        None => Ok(largest),
    }
}
