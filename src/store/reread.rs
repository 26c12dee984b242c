//! The checks of `verify --against` that do not rest on the archive's own layout. They read the
//! source, and what a restore writes, as any scene is read.

use std::collections::HashSet;
use std::path::PathBuf;

use crate::api::{Archive, Deviation, accumulate, mismatch};
use crate::base::{Access, Block, InFile, Named, Result, Source, Window};
use crate::disk::private_folder;
use crate::formats::{
    BUNDLE_DRIVER, OutputRequest, RestoreJob, STACK_DRIVER, SourceArray, SourceScene, Subset,
    open_source_of, subject,
};
use crate::preserve::Layout;

/// The result of a check against a source that has passed.
pub struct Matched {
    pub max_error: f64,
    /// The source's files that the archive stands for.
    pub files: Vec<PathBuf>,
    /// It gives those back byte for byte.
    pub is_exact: bool,
    /// What the check has not covered, in words.
    pub not_compared: Option<String>,
}

/// The number of an array in an archive, and that of the same array in a scene.
type Pair = (usize, usize);

/// Finds the array of a scene that has the name, the type and the shape of one in the archive.
fn counterpart(archive: &Archive, number: usize, scene: &SourceScene) -> Option<usize> {
    let info = archive.array(number);
    let mut arrays = scene.scene.rasters.iter().zip(&scene.arrays);
    arrays.position(|(raster, array)| {
        // Outside a container there is one image, and perhaps its mask.
        let is_it = match archive.scene().group {
            None if archive.scene().rasters.len() > 1
                && [BUNDLE_DRIVER, STACK_DRIVER].contains(&archive.scene().driver.as_str()) =>
            {
                raster.name == info.raster().name
            }
            // A Zarr store that is one array names it after its folder, which may have been renamed.
            Some(_) => {
                raster.name == info.raster().name
                    || (scene.arrays.len(), archive.arrays().len()) == (1, 1)
            }
            None => raster.is_mask == info.raster().is_mask,
        };
        is_it && (array.sample_type, array.shape) == (info.sample_type(), info.shape())
    })
}

/// Whether the layout has all of an array's samples just where two readers now find them. A
/// comparison of the files' bytes has then covered the samples too.
fn is_placed_rightly(layout: &Layout, number: usize, array: &SourceArray) -> bool {
    array.located.as_ref().is_some_and(|located| {
        located.is_as_in(layout, number)
            && layout.placements[number]
                .iter()
                .map(|placement| placement.bytes())
                .sum::<u64>()
                == array.bytes()
    })
}

/// Checks the arrays of an archive that has its source's files against a new reading of those files.
pub fn reread(
    archive: &Archive,
    layout: &Layout,
    source: &mut SourceScene,
    matched: &mut Matched,
) -> Result<()> {
    source.drop_auxiliary();
    let mut unproved = Vec::new();
    let mut changed = Vec::new();
    for (number, info) in archive.arrays().iter().enumerate() {
        if info.raster().is_auxiliary {
            continue;
        }
        let subject = subject(info.raster());
        let Some(own) = counterpart(archive, number, source) else {
            let what = format!("the samples of {subject}, which the source is not read as having");
            if !info.is_exact() {
                return mismatch(&source.path, format!("a bound has changed {what}"));
            }
            matched.not_compared = Some(what);
            continue;
        };
        let array = &source.arrays[own];
        let is_placed = is_placed_rightly(layout, number, array);
        if !is_placed || (array.has_label_type && !info.is_exact()) {
            unproved.push((number, own));
        }
        // A raw file has no library. With its samples in the right places, there is no more to learn.
        let is_raw = is_placed && array.library.is_none() && !layout.is_recompressed();
        // A container's array with no bytes of its own may only be a view of others, or of other files.
        let may_be_view =
            archive.scene().group.is_some() && array.located.is_none() && array.blocks.is_none();
        if !is_raw && (!info.is_exact() || (layout.is_recompressed() && !may_be_view)) {
            changed.push((number, own));
        }
    }
    matched.max_error = matched
        .max_error
        .max(compare_samples(archive, source, &unproved)?);
    if changed.is_empty() {
        Ok(())
    } else {
        check_restore(archive, layout, source, &changed)
    }
}

/// Checks the guarantee of these arrays on every sample of the source. Returns the largest error.
pub fn compare_samples(archive: &Archive, source: &mut SourceScene, pairs: &[Pair]) -> Result<f64> {
    let mut largest = 0.0f64;
    for &(number, own) in pairs {
        source.expand_to_read(archive.engine())?;
        let (info, array) = (archive.array(number), &source.arrays[own]);
        if (array.sample_type, array.shape) != (info.sample_type(), info.shape()) {
            return mismatch(&source.path, "its shape or sample type differs");
        }
        let samples = Named::new(array.source()?, &source.path);
        archive.engine().prepare(&samples)?;
        let read = |strip: Window, _: &[Block]| samples.read(strip, info.tile().width);
        let error = archive.check_guarantee(number, &source.path, Access::Sequential, read)?;
        if array.has_label_type && error > 0.0 {
            return mismatch(
                &source.path,
                format!(
                    "a bound has changed the text or the labels of {}",
                    subject(info.raster())
                ),
            );
        }
        largest = largest.max(error);
    }
    Ok(largest)
}

/// Restores the archive into a temporary folder. The `changed` arrays are then read from there by
/// their format's own library, and must keep their guarantee.
///
/// A file that is written anew needs no such list, since its writer reads it back.
pub fn check_restore(
    archive: &Archive,
    layout: &Layout,
    source: &mut SourceScene,
    changed: &[Pair],
) -> Result<()> {
    if archive.scene().driver.is_empty() || (!layout.is_whole() && source.is_partial) {
        return Ok(());
    }
    let folder = private_folder(&source.scratch).in_output(&source.scratch)?;
    let name = source.path.file_name().unwrap_or("scene".as_ref());
    let job = RestoreJob {
        archive,
        subset: &Subset::default(),
        output_request: OutputRequest {
            named: None,
            default: &folder.path().join(name),
            format: None,
        },
        overwrites: false,
        salvages: false,
        access_of: &|_| None,
    };
    let outcome = job.run(&HashSet::new()).and_then(|restored| match changed {
        [] => Ok(None),
        _ => compare_restored(
            archive,
            source,
            open_source_of(archive, &restored.output, folder.path())?,
            changed,
        ),
    });
    match outcome {
        Ok(None) => Ok(()),
        Ok(Some(how)) => mismatch(&source.path, format!("in the file that it restores, {how}")),
        Err(error) if error.is_of_content() => mismatch(
            &source.path,
            format!("it does not restore to a readable file: {}", error.cause()),
        ),
        Err(error) => Err(error),
    }
}

/// Says in words how a restored scene breaks the guarantee of one of these arrays, if it does.
fn compare_restored(
    archive: &Archive,
    source: &mut SourceScene,
    mut restored: SourceScene,
    pairs: &[Pair],
) -> Result<Option<String>> {
    let engine = archive.engine();
    restored.drop_auxiliary();
    for array in &mut restored.arrays {
        array.leave_to_library();
    }
    restored.expand_to_read(engine)?;
    source.expand_to_read(engine)?;
    for &(number, own) in pairs {
        let info = archive.array(number);
        let Some(copy) = counterpart(archive, number, &restored) else {
            return Ok(Some(format!("{} cannot be read", subject(info.raster()))));
        };
        let both = [
            source.arrays[own].source()?,
            restored.arrays[copy].source()?,
        ];
        both.iter()
            .try_for_each(|samples| engine.prepare(*samples))?;
        let (shape, tile) = (info.shape(), info.tile());
        let mut errors = vec![Deviation::default(); shape.channels];
        engine.expect(shape.samples())?;
        for strip in shape.whole().pieces(shape.width, tile.height) {
            let read = |samples: &dyn Source| samples.read(strip, tile.width);
            let (before, after) = engine.join(|| read(both[0]), || read(both[1]))?;
            for (before, after) in before?.iter().zip(&after?) {
                accumulate(&mut errors, before, after, info.nodata_ordinals());
            }
            engine.advance(strip.with_channels(shape.channels).samples())?;
        }
        if let Some(how) = info.broken_guarantee(&errors) {
            return Ok(Some(how));
        }
    }
    Ok(None)
}
