//! Every other format that GDAL reads or writes.

mod locate;
pub mod write;

use self::locate::infer;
use self::write::write_through_gdal;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::raster::{self, OpenRaster};
use super::scene::source::SourceScene;
use crate::base::Result;
use crate::preserve::Located;

/// Whatever format no folder of its own is for. If it is raw, its samples are found by a search.
pub struct Other;

impl Format for Other {
    type Location = (OpenRaster, Option<Located>);

    fn names(&self) -> Names {
        Names::default()
    }

    fn locate(&self, input: &Input) -> Result<Self::Location> {
        let mut raster = raster::open(input)?;
        let located = match raster.can_locate(input.request) && raster.bands.may_be_raw() {
            true => infer(raster.source.members.space(), &mut raster.bands)?,
            false => None,
        };
        Ok((raster, located))
    }

    fn describe(&self, input: &Input, (raster, located): Self::Location) -> Result<SourceScene> {
        raster.into_scene(located, input.request)
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let part = conversion.part()?;
        write_through_gdal(conversion, part)
    }
}
