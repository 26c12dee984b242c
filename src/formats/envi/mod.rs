//! ENVI scenes, kept so that they come back byte for byte.
//!
//! GDAL's own ENVI driver refuses or misreads many real headers and reads a short file as zeros. So
//! the header is parsed here, the samples come through GDAL's virtual files, and the driver sees
//! only a clean header, to interpret the map projection.

mod adjust;
pub mod describe;
pub mod locate;
pub mod pair;
pub mod write;

use self::describe::describe_scene;
use self::locate::EnviScene;
use self::pair::{DATA_EXTENSIONS, find_pair};
use self::write::{drop_wrong_map, files_for};
use super::convert::{Conversion, Part};
use super::format::{Format, Input, Names};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::scene::source::SourceScene;
use crate::api::metadata::Scene;
use crate::api::metadata::envi_header::{DRIVER, Header};
use crate::base::{Interleave, RawLayout, Result, invalid};
use crate::disk::extension_of;
use crate::preserve::Layout;

/// The ENVI format.
pub struct Envi;

impl Format for Envi {
    type Location = EnviScene;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            extensions: &DATA_EXTENSIONS[1..],
            written_as: Some(DRIVER),
            ..Names::default()
        }
    }

    /// A file with an ENVI header beside it is ENVI, unless its own bytes say that it is something else.
    fn recognize(&self, input: &Input) -> Result<bool> {
        let pair = input.is_file.then(|| find_pair(&input.named_as));
        let Some(pair) = pair.transpose()?.flatten() else {
            return Ok(false);
        };
        if input.is_signed {
            // This GDAL may lack the format, and someone has described its samples for ENVI.
            return Ok(Driver::identify_by_bytes(&input.path).is_none());
        }
        let header = Header::parse(&pair.header_bytes).ok();
        let layout = header.as_ref().and_then(|header| header.layout().ok());
        let len = input.bytes.len();
        // A file of nothing but samples has no space for a signature, and GDAL need not be started.
        let is_bare = layout.is_some_and(|layout| layout.offset == 0 && layout.end() == len);
        Ok(is_bare || Dataset::driver_that_opens(&input.path).is_none())
    }

    fn locate(&self, input: &Input) -> Result<EnviScene> {
        match find_pair(&input.named_as)? {
            _ if input.request.subdataset.is_some() => invalid("an ENVI scene has no subdatasets"),
            Some(pair) => locate::locate(pair, &*input.bytes),
            None => invalid("its header has gone"),
        }
    }

    fn describe(&self, input: &Input, found: EnviScene) -> Result<SourceScene> {
        describe_scene(found, input.request)
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let Part {
            selection,
            raster,
            mask,
        } = conversion.part()?;
        let (scene, staging) = (conversion.archive.scene(), conversion.staging);
        let notice = "ENVI cannot hold the mask band, which stays in the archive";
        conversion.notices.extend(mask.map(|_| notice.into()));
        let mut files = files_for(scene.envi.as_ref(), &selection, &raster)?;
        if scene.envi.is_none() {
            conversion
                .notices
                .extend(drop_wrong_map(&mut files, &raster)?);
        }
        let interleave = Interleave::named(&extension_of(staging.output()))
            .filter(|wanted| !wanted.name().eq_ignore_ascii_case(&scene.extension));
        let expected = (selection.sample_type(), selection.shape());
        write::write(staging, files, expected, interleave, |sink| {
            conversion.decode(&selection, sink)
        })
    }

    /// Every such extension asks for plain samples, and some for an interleave too.
    fn suits_extension(&self, scene: &Scene, layout: &Layout, extension: &str) -> bool {
        let stored = scene
            .envi
            .as_ref()
            .and_then(|files| Header::parse(&files.header.0).ok()?.layout().ok());
        let has_interleave = |stored: RawLayout| {
            Interleave::named(extension).is_none_or(|wanted| wanted == stored.interleave)
        };
        stored.is_some_and(has_interleave) && layout.extents.is_empty()
    }
}
