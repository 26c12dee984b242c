//! Decodes a whole archive, and checks it against its checksums or against its source.

use std::path::Path;

use super::deviation::{Deviation, accumulate, breach, overall};
use super::likeness::first_difference;
use crate::api::plumbing::{
    ArrayHeader, Block, LostTile, Named, Nowhere, Sink, Source, Window, invalid,
};
use crate::api::{Archive, Engine, Result};
use crate::files::archive::open_or_salvage;
use crate::files::open;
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
    Ok(damage)
}

/// The part of a file that an archive was made from.
pub fn open_source_of(archive: &Archive, path: &Path, scratch: &Path) -> Result<SourceScene> {
    let scene = archive.scene();
    let mut request = Request {
        scratch: scratch.to_owned(),
        spectral_axis: scene.spectral_axis.clone(),
        ..Request::default()
    };
    if let Some(raster) = scene.rasters.first().filter(|_| scene.group.is_none()) {
        request.subdataset = (!raster.name.is_empty()).then(|| raster.name.lossy().into_owned());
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

/// Checks the archive's guarantee on every sample, and its metadata. Returns the largest error.
pub fn against_source(archive: &Archive, source: &mut SourceScene) -> Result<f64> {
    archive.sections().check_others()?;
    let differs = |what: String| {
        invalid(format!(
            "it does not match {}: {what}",
            source.path.display()
        ))
    };
    let count = archive.arrays().len();
    if source.arrays.len() != count {
        return differs(format!(
            "the source has {} arrays, and the archive {count}",
            source.arrays.len()
        ));
    }
    let mut largest = 0.0f64;
    for (number, array) in source.arrays.iter_mut().enumerate() {
        let header = archive.header(number);
        if (array.source.sample_type(), array.source.shape()) != (header.sample_type, header.shape)
        {
            return differs("its shape or sample type differs".into());
        }
        let mut checker = Checker {
            source: Named {
                inner: &mut *array.source,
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
