//! Writes an archive, or part of it, in the source's format or another.

use std::path::Path;

use super::chunked::Chunks;
use super::destination::{LOSSY_FORMATS, Subset};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::raster::Bands;
use super::geotiff::geotiff_options;
use super::paths::{extension_of, folder_of};
use super::staging::Staging;
use super::{container, envi};
use crate::api::metadata::{Group, Raster, Text};
use crate::api::plumbing::{InFile, LostTile, Named, Selection, Sink, intact, invalid};
use crate::api::{Archive, Error, Interleave, Region, Result, SampleType};

/// The options that stop a format from changing the samples.
const LOSSLESS_OPTIONS: [(&str, &[&str]); 4] = [
    ("JP2OpenJPEG", &["REVERSIBLE=YES", "QUALITY=100"]),
    ("WEBP", &["LOSSLESS=YES"]),
    ("GPKG", &["TILE_FORMAT=PNG"]),
    ("netCDF", &["FORMAT=NC4"]),
];

pub struct Restore<'a> {
    pub archive: &'a Archive,
    pub staging: &'a Staging,
    /// Present for a salvage.
    pub lost: Option<Vec<LostTile>>,
    pub notices: Vec<String>,
    pub samples: u64,
}

impl Restore<'_> {
    fn decode(&mut self, selection: &Selection, sink: &mut dyn Sink) -> Result<()> {
        self.samples += selection.shape().samples() as u64;
        let mut named = Named {
            inner: sink,
            path: self.staging.output(),
        };
        selection.decode(&mut named, self.lost.as_mut())
    }

    pub fn write(&mut self, subset: &Subset, format: &str) -> Result<()> {
        let archive = self.archive;
        let result = match &archive.scene().group {
            Some(root) if format == "netCDF" && subset.is_whole() => self.write_container(root),
            _ => {
                let region = archive.sections().named(subset.region(archive))?;
                self.write_raster(
                    &archive.select(&region)?,
                    format,
                    subset.subdataset.is_some(),
                )
            }
        };
        match result {
            Err(damage @ Error::Damaged(_)) => archive.sections().named(Err(damage)),
            other => other.in_output(self.staging.output()),
        }
    }

    fn write_container(&mut self, root: &Group) -> Result<()> {
        let archive = self.archive;
        let notices =
            container::write::write(archive, root, &self.staging.path(), |array, sink| {
                self.decode(&archive.select_array(array)?, sink)
            })?;
        self.notices.extend(notices);
        Ok(())
    }

    fn write_raster(&mut self, selection: &Selection, format: &str, was_named: bool) -> Result<()> {
        let scene = self.archive.scene();
        let staging = self.staging;
        let mut raster = scene.rasters[selection.array].with_channels(&selection.channels);
        if !selection.has_all_pixels() {
            raster = raster.with_window(selection.window, selection.stride);
        }
        if scene.group.is_some() && !was_named && scene.rasters.len() > 1 {
            self.notices.push(format!(
                "only {} is written; a whole .nc output gets every array",
                raster.name.lossy()
            ));
        }
        let mask = scene
            .rasters
            .iter()
            .position(|raster| raster.is_mask)
            .filter(|_| selection.array == 0);
        if format == "ENVI" {
            self.notices.extend(
                mask.map(|_| "ENVI cannot hold the mask band, which stays in the archive".into()),
            );
            let files = envi::write::files_for(scene.envi.as_ref(), selection, &raster)?;
            let interleave = Interleave::named(&extension_of(staging.output()))
                .filter(|wanted| !wanted.name().eq_ignore_ascii_case(&scene.extension));
            let expected = (selection.header.sample_type, selection.shape());
            return envi::write::write(staging, files, expected, interleave, |sink| {
                self.decode(selection, sink)
            });
        }
        if scene.envi.is_some() {
            let files = envi::write::files_for(scene.envi.as_ref(), selection, &raster)?;
            raster.metadata.extend(
                Some(envi::write::as_domain(&files)?).filter(|domain| !domain.items.is_empty()),
            );
        }
        if format == "GTiff" {
            return self
                .write_geotiff(&staging.path(), selection, &raster, mask)?
                .dataset
                .close();
        }
        // Many drivers can only copy a finished dataset.
        let scratch = tempfile::Builder::new()
            .prefix(".hsc-partial-")
            .tempdir_in(folder_of(staging.output()))?;
        let between = scratch.path().join("scene.tif");
        self.write_geotiff(
            &between,
            selection,
            &Raster {
                layout: Vec::new(),
                ..raster
            },
            mask,
        )?
        .dataset
        .close()?;
        self.convert(
            &Bands::of(Dataset::open(&between)?)?,
            format,
            &staging.path(),
        )
    }

    fn convert(&mut self, geotiff: &Bands, format: &str, path: &Path) -> Result<()> {
        let Some(driver) = Driver::named(format) else {
            return invalid(format!("this GDAL has no {format} driver"));
        };
        let options = LOSSLESS_OPTIONS
            .iter()
            .filter(|known| known.0 == format)
            .flat_map(|known| known.1)
            .map(Text::from);
        let copy = geotiff.copy_to(driver, path, &options.collect::<Vec<_>>())?;
        if LOSSY_FORMATS.contains(&format)
            || (copy.layout().1.channels > 0 && copy.layout() != geotiff.layout())
        {
            self.notices.push(format!(
                "{format} does not hold these samples exactly; a GeoTIFF would"
            ));
        }
        copy.dataset.close()
    }

    fn write_geotiff(
        &mut self,
        path: &Path,
        selection: &Selection,
        raster: &Raster,
        mask: Option<usize>,
    ) -> Result<Bands> {
        let Some(driver) = Driver::named("GTiff") else {
            return invalid("this GDAL has no GeoTIFF driver");
        };
        let mut bands = Bands::create(
            driver,
            path,
            selection.header.sample_type,
            selection.shape(),
            &geotiff_options(selection, raster),
        )?;
        self.notices.extend(
            bands
                .dataset
                .apply(raster)
                .into_iter()
                .map(|what| format!("{what} could not be written, and stays in the archive")),
        );
        let nodata = |channel: usize| {
            raster
                .band(channel)
                .nodata
                .map(|nodata| nodata.to_f64().to_bits())
        };
        if (1..selection.channels.len()).any(|channel| nodata(channel) != nodata(0)) {
            self.notices.push(
                "a GeoTIFF names one nodata value for all bands; an ENVI output \
                     keeps each band's own"
                    .into(),
            );
        }
        self.decode(selection, &mut bands)?;
        let Some(array) = mask else { return Ok(bands) };
        let stored = self.archive.header(array);
        let channels = if stored.shape.channels == 1 {
            vec![0]
        } else {
            selection.channels.clone()
        };
        intact(
            stored.sample_type == SampleType::U8,
            "its mask is not bytes",
        )?;
        let region = Region {
            window: Some(selection.window),
            ..Region::new()
                .array(array)
                .channels(channels)
                .level(selection.stride.ilog2())
        };
        let masks = self.archive.select(&region)?;
        let is_internal = !self.archive.scene().rasters[array].layout.is_empty();
        let mut bands = bands.add_masks(masks.channels.len(), is_internal)?;
        self.decode(&masks, &mut bands).map(|()| bands)
    }
}
