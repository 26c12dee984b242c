//! Writes an archive's samples and metadata, or part of them, as a new file.

use std::path::Path;

use super::fits::{bitpix_of, write_fits};
use super::geotiff::geotiff_options;
use super::metadata::{cut_json_lists, finish_geotiff, for_geotiff, what_is_lost};
use crate::api::metadata::{Group, Raster, Text};
use crate::api::{Archive, LostTile, Region, Selection};
use crate::base::{
    Block, Error, InFile, Interleave, Named, Result, SampleType, Shape, Sink, Window, intact,
    invalid, sequential_sink,
};
use crate::disk::{Staging, extension_of};
use crate::files::chunked::Chunks;
use crate::files::colons::replace_colons_in_keys;
use crate::files::container::part::{cut_groups, groups_for};
use crate::files::destination::{LOSSY_FORMATS, Subset};
use crate::files::gdal::dataset::Dataset;
use crate::files::gdal::driver::Driver;
use crate::files::gdal::raster::Bands;
use crate::files::readback::{Fingerprints, misread};
use crate::files::{container, envi};

/// The options that stop a format from changing the samples.
const LOSSLESS_OPTIONS: [(&str, &[&str]); 3] = [
    ("JP2OpenJPEG", &["REVERSIBLE=YES", "QUALITY=100"]),
    ("WEBP", &["LOSSLESS=YES"]),
    ("netCDF", &["FORMAT=NC4"]),
];

pub struct Conversion<'a> {
    pub archive: &'a Archive,
    pub staging: &'a Staging,
    /// Present for a salvage.
    pub lost: Option<Vec<LostTile>>,
    /// The user did not ask for this format, so it is no use unless it holds the samples.
    pub must_be_exact: bool,
    pub notices: Vec<String>,
    pub samples: u64,
}

impl Conversion<'_> {
    fn decode(&mut self, selection: &Selection, sink: &dyn Sink) -> Result<()> {
        self.samples += selection.shape().samples() as u64;
        let named = Named::new(sink, self.staging.output());
        selection.decode(&named, self.lost.as_mut())
    }

    pub fn write(&mut self, subset: &Subset, format: &str) -> Result<()> {
        let archive = self.archive;
        let result = match &archive.scene().group {
            Some(root) if ["netCDF", "Zarr"].contains(&format) && subset.is_whole() => {
                self.write_container(root, format, None)
            }
            _ => {
                let region = archive.named(subset.region(archive))?;
                self.write_raster(
                    &archive.select(&region)?,
                    format,
                    subset.subdataset.is_some(),
                )
            }
        };
        match result {
            Err(damage @ Error::Damaged(_)) => archive.named(Err(damage)),
            other => other.in_output(self.staging.output()),
        }
    }

    fn write_container(
        &mut self,
        root: &Group,
        format: &str,
        part: Option<&Selection>,
    ) -> Result<()> {
        let archive = self.archive;
        let layouts = Vec::from_iter(archive.arrays().iter().map(|array| {
            (
                array.sample_type(),
                part.map_or(array.shape(), Selection::shape),
            )
        }));
        let notices = container::write::write(
            &layouts,
            root,
            format,
            &self.staging.path(),
            |array, sink| match part {
                Some(selection) => self.decode(selection, sink),
                None => self.decode(&archive.select_array(array)?, sink),
            },
        )?;
        self.notices.extend(notices);
        Ok(())
    }

    fn write_raster(&mut self, selection: &Selection, format: &str, was_named: bool) -> Result<()> {
        let scene = self.archive.scene();
        let staging = self.staging;
        let mut raster = scene.rasters[selection.array]
            .with_channels(&selection.channels, selection.array_shape().channels);
        if !selection.has_all_channels() {
            cut_json_lists(
                &mut raster,
                &selection.channels,
                selection.array_shape().channels,
            );
        }
        if !selection.has_all_pixels() {
            raster = raster.with_window(selection.window, selection.stride);
        }
        if scene.group.is_some() && !was_named && scene.rasters.len() > 1 {
            self.notices.push(format!(
                "only {} is written; a whole .nc output gets every array",
                raster.name.lossy()
            ));
        }
        if ["netCDF", "Zarr"].contains(&format) && raster.name.0.starts_with(b"/") {
            let cut = scene
                .group
                .as_ref()
                .and_then(|root| cut_groups(root, selection));
            return self.write_container(
                &cut.unwrap_or_else(|| groups_for(&raster, selection)),
                format,
                Some(selection),
            );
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
            let expected = (selection.sample_type(), selection.shape());
            return envi::write::write(staging, files, expected, interleave, |sink| {
                self.decode(selection, sink)
            });
        }
        if format == "FITS"
            && scene.driver == "FITS"
            && bitpix_of(selection.sample_type()).is_some()
        {
            return write_fits(staging, &raster, selection, |sink| {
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
                .write_geotiff(&staging.path(), selection, &raster, mask)
                .map(drop);
        }
        if replace_colons_in_keys(&mut raster, b'_') {
            self.notices.push(format!(
                "{format} cannot hold a colon in a metadata key, so each is now an underscore"
            ));
        }
        let described = raster.clone();
        // Many drivers can only copy a finished dataset.
        let scratch = staging.scratch()?;
        let between = scratch.path().join("scene.tif");
        let prints = self.write_geotiff(
            &between,
            selection,
            &Raster {
                layout: Vec::new(),
                ..raster
            },
            mask,
        )?;
        let geotiff = Bands::of(Dataset::open(&between)?)?;
        copy(&geotiff, format, &staging.path())?;
        self.notices.extend(
            what_is_lost(&staging.path(), &described)
                .map(|lost| format!("{format} does not hold {lost}; the archive does")),
        );
        match reads_back(&staging.path(), geotiff.layout(), &prints)? {
            Some(true) => {}
            Some(false) if !LOSSY_FORMATS.contains(&format) => return Err(misread(format)),
            _ if self.must_be_exact => return Err(misread(format)),
            _ => self.notices.push(format!(
                "{format} does not hold these samples exactly; a GeoTIFF would"
            )),
        }
        Ok(())
    }

    /// Returns the fingerprints of its samples, which it has been checked against.
    fn write_geotiff(
        &mut self,
        path: &Path,
        selection: &Selection,
        raster: &Raster,
        mask: Option<usize>,
    ) -> Result<Fingerprints> {
        let Some(driver) = Driver::named("GTiff") else {
            return invalid("this GDAL has no GeoTIFF driver");
        };
        let mut bands = Bands::create(
            driver,
            path,
            selection.sample_type(),
            selection.shape(),
            &geotiff_options(selection, raster),
        )?;
        let (inside, documents) = for_geotiff(raster);
        self.notices.extend(
            bands
                .dataset
                .apply(&inside)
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
        let mut prints = Fingerprints::default();
        let write = |strip: Window, blocks: &[Block]| bands.write(strip, blocks);
        self.decode(selection, &prints.sink(write))?;
        if let Some(array) = mask {
            bands = self.write_masks(bands, selection, array)?;
        }
        bands.dataset.close()?;
        finish_geotiff(path, documents)?;
        prints.check(&mut Bands::of(Dataset::open(path)?)?, "GeoTIFF")?;
        Ok(prints)
    }

    fn write_masks(&mut self, bands: Bands, selection: &Selection, array: usize) -> Result<Bands> {
        let stored = self.archive.array(array);
        let channels = if stored.shape().channels == 1 {
            vec![0]
        } else {
            selection.channels.clone()
        };
        intact(
            stored.sample_type() == SampleType::U8,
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
        let write = |strip: Window, blocks: &[Block]| bands.write(strip, blocks);
        self.decode(&masks, &sequential_sink(write))?;
        Ok(bands)
    }
}

fn copy(geotiff: &Bands, format: &str, path: &Path) -> Result<()> {
    let Some(driver) = Driver::named(format) else {
        return invalid(format!("this GDAL has no {format} driver"));
    };
    let mut options = Vec::from_iter(
        LOSSLESS_OPTIONS
            .iter()
            .filter(|known| known.0 == format)
            .flat_map(|known| known.1)
            .map(Text::from),
    );
    // Bytes would go into JPEG tiles. Floats in PNG tiles would be scaled to 16 bits.
    if format == "GPKG" && geotiff.layout().0 == SampleType::U8 {
        options.push("TILE_FORMAT=PNG".into());
    }
    geotiff.copy_to(driver, path, &options)?.dataset.close()
}

/// Whether a copy has the samples. `None` if it cannot be told, since it has another shape.
fn reads_back(
    path: &Path,
    (sample_type, shape): (SampleType, Shape),
    prints: &Fingerprints,
) -> Result<Option<bool>> {
    let Ok(dataset) = Dataset::open(path) else {
        return Ok(None);
    };
    let names = dataset.subdatasets();
    let mut parts = vec![Bands::of(dataset)?];
    // Some formats make a dataset of each channel.
    if parts[0].layout().1.channels == 0 {
        parts.clear();
    }
    let opened = names
        .iter()
        .take(if parts.is_empty() { shape.channels } else { 0 })
        .map(|name| Bands::of(Dataset::open(Path::new(name))?));
    let mut done = 0;
    for part in parts.into_iter().map(Ok).chain(opened) {
        let mut part = part?.read_as(sample_type);
        let own = part.layout().1;
        if own.whole() != shape.whole() || done >= shape.channels {
            return Ok(None);
        }
        if !prints.matches(&mut part, done)? {
            return Ok(Some(false));
        }
        done += own.channels;
    }
    Ok((done >= shape.channels).then_some(true))
}
