//! Decodes a whole archive, and checks it against its checksums or against its source.

use std::path::Path;

use super::compare::{Errors, accumulate, overall};
use super::compress::Named;
use super::{open_archive, salvage_archive};
use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::block::{Block, Window};
use crate::error::{Error, InFile, Result, invalid};
use crate::files::open::{self, Request, SourceScene};
use crate::options::Fidelity;
use crate::pipeline::decode::{LostTile, Nowhere, Region, Selection};
use crate::pipeline::{Context, Progress, Sink, Source};
use crate::simd::Isa;

/// What is wrong with an archive; nothing if both are empty.
#[derive(Default)]
pub struct Damage {
    /// Outside the tiles.
    pub structure: Option<String>,
    pub tiles: Vec<LostTile>,
}

/// Opens an archive by its index, or else by searching it. Also says why the index would not do.
pub fn open_or_salvage(path: &Path) -> Result<(Reader, Option<String>)> {
    match open_archive(path) {
        Ok(reader) => {
            let flaw = reader.check_others().err().map(|error| error.to_string());
            Ok((reader, flaw))
        }
        Err(error) if matches!(error.cause(), Error::Io(_)) => Err(error),
        Err(error) => match salvage_archive(path) {
            Ok(reader) => Ok((reader, Some(error.cause().to_string()))),
            Err(_) => Err(error),
        },
    }
}

pub fn find_damage(context: Context, path: &Path) -> Result<Damage> {
    let (reader, structure) = open_or_salvage(path)?;
    let mut damage = Damage { structure, tiles: Vec::new() };
    for array in 0..reader.arrays.len() {
        let selection = Selection::new(&reader, &Region::new().array(array))?;
        (context.progress)(Progress::MoreWork(selection.shape().samples() as u64))?;
        selection.decode(context, &mut Nowhere, Some(&mut damage.tiles)).in_file(path)?;
    }
    Ok(damage)
}

/// The part of a file that an archive was made from.
pub fn open_source_of(reader: &Reader, path: &Path, scratch: &Path) -> Result<SourceScene> {
    let mut request = Request {
        scratch: scratch.to_owned(),
        spectral_axis: reader.scene.spectral_axis.clone(),
        ..Request::default()
    };
    if let Some(raster) = reader.scene.rasters.first().filter(|_| reader.scene.group.is_none()) {
        request.subdataset = (!raster.name.is_empty()).then(|| raster.name.lossy().into_owned());
        request.channels = Some(&raster.source_channels[..])
            .filter(|channels| !channels.is_empty())
            .map(Into::into)
            .unwrap_or_default();
    }
    open::open(path, &request)
}

struct Checker<'a> {
    isa: Isa,
    source: Named<'a>,
    header: &'a ArrayHeader,
    errors: Vec<Errors>,
}

impl Sink for Checker<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        for (source, decoded) in self.source.read(window, self.header.tile.width)?.iter().zip(&blocks) {
            if !self.header.is_exact() || source != decoded {
                accumulate(self.isa, &mut self.errors, source, decoded, &self.header.nodata);
            }
        }
        Ok(())
    }
}

/// Checks the archive's guarantee on every sample, and returns the largest error.
pub fn against_source(context: Context, reader: &Reader, source: &mut SourceScene) -> Result<f64> {
    reader.check_others()?;
    let differs = |what: String| invalid(format!("it does not match {}: {what}", source.path.display()));
    if source.arrays.len() != reader.arrays.len() {
        return differs(format!(
            "the source has {} arrays, and the archive {}",
            source.arrays.len(),
            reader.arrays.len()
        ));
    }
    let mut largest = 0.0f64;
    for (number, array) in source.arrays.iter_mut().enumerate() {
        let selection = Selection::new(reader, &Region::new().array(number))?;
        let header = selection.header;
        if (array.source.sample_type(), array.source.shape()) != (header.sample_type, header.shape) {
            return differs("its shape or sample type differs".into());
        }
        let named = Named { source: &mut *array.source, path: &source.path };
        let mut checker = Checker {
            isa: context.engine.isa(),
            source: named,
            header,
            errors: vec![Errors::default(); header.shape.channels],
        };
        (context.progress)(Progress::MoreWork(header.shape.samples() as u64))?;
        selection.decode(context, &mut checker, None)?;
        if let Some(breach) = breach(header, &checker.errors) {
            return differs(breach);
        }
        largest = largest.max(overall(&checker.errors).max);
    }
    // The rest of the description is in GDAL's words, which change with its version.
    let stored = |scene: &crate::metadata::Scene| {
        scene.envi.clone().map(|envi| (envi.header, envi.aux_xml, envi.leading, envi.trailing))
    };
    if source.scene.envi.is_some() && reader.scene.envi.is_some() && stored(&source.scene) != stored(&reader.scene) {
        return differs("the samples are right, but the header or the other bytes beside them differ".into());
    }
    Ok(largest)
}

fn breach(header: &ArrayHeader, errors: &[Errors]) -> Option<String> {
    for (number, (errors, &bound)) in (1..).zip(errors.iter().zip(&header.bounds)) {
        if errors.mask_changes > 0 {
            return Some(format!(
                "in channel {number}, {} samples changed to or from nodata, NaN or infinity",
                errors.mask_changes
            ));
        }
        if errors.max > bound || (bound == 0.0 && errors.changed > 0) {
            return Some(format!("channel {number} is off by up to {}, and its bound is {bound}", errors.max));
        }
    }
    let all = overall(errors);
    match (header.fidelity, all.psnr(all.peak(header.sample_type))) {
        (Fidelity::Psnr(wanted), reached) if reached < wanted => {
            Some(format!("the PSNR is {reached:.2} dB, and {wanted} was promised"))
        }
        _ => None,
    }
}
