//! Every other format that GDAL reads or writes.

mod locate;
pub mod write;

use self::locate::infer;
use self::write::write_through_gdal;
use super::convert::Conversion;
use super::format::{Format, Input, Names};
use super::raster::{self, OpenRaster};
use super::scene::source::{Request, SourceScene};
use crate::base::Result;
use crate::preserve::Located;

/// Whatever format no folder of its own is for. If it is raw, its samples are found by a search.
pub struct Other;

impl Format for Other {
    type Location = (OpenRaster, Option<Located>);

    fn names(&self) -> Names {
        Names::default()
    }

    fn locate(&self, input: &Input, request: &Request) -> Result<Self::Location> {
        let mut raster = raster::open(input, request)?;
        let located = match raster.can_locate(request) && raster.bands.may_be_raw() {
            true => infer(raster.source.members.space(), &mut raster.bands)?,
            false => None,
        };
        Ok((raster, located))
    }

    fn describe(
        &self,
        _: &Input,
        (raster, located): Self::Location,
        request: &Request,
    ) -> Result<SourceScene> {
        raster.into_scene(located, request)
    }

    fn write(&self, conversion: &mut Conversion) -> Result<()> {
        let part = conversion.part()?;
        write_through_gdal(conversion, part)
    }
}
