//! Writes any format that GDAL can, and tells what it does not hold.

use std::path::Path;

use crate::api::metadata::{Raster, Text};
use crate::base::{Result, SampleType, Shape, invalid};
use crate::formats::chunked::RasterReader;
use crate::formats::convert::readback::{StripChecksums, has_same_transform, misread};
use crate::formats::convert::{Conversion, Part};
use crate::formats::envi::write::add_header_keys;
use crate::formats::gdal::colons::replace_colons_in_keys;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::libhdf5;
use crate::formats::gdal::quirks::{LOSSY_FORMATS, check_writable, lossless_options};
use crate::formats::gdal::raster::Bands;
use crate::formats::tiff::write::write_geotiff;

/// Many drivers can only copy a finished dataset, so this goes by way of a temporary GeoTIFF.
pub fn write_through_gdal(conversion: &mut Conversion, mut part: Part) -> Result<()> {
    let (format, staging) = (conversion.driver, conversion.staging);
    check_writable(format, part.selection.channels.len())?;
    add_header_keys(&mut part, conversion.archive.scene())?;
    if replace_colons_in_keys(&mut part.raster, b'_') {
        conversion.notices.push(format!(
            "{format} cannot hold a colon in a metadata key, so each is now an underscore"
        ));
    }
    part.raster.layout.clear();
    let scratch = staging.scratch()?;
    let between = scratch.path().join("scene.tif");
    let checksums = write_geotiff(conversion, &part, &between)?;
    let geotiff = Bands::of(Dataset::open(&between)?)?;
    let Some(driver) = Driver::named(format) else {
        return invalid(format!("this GDAL has no {format} driver"));
    };
    let options = lossless_options(format, geotiff.layout().0);
    let options = Vec::from_iter(options.iter().map(Text::from));
    let path = staging.path();
    geotiff.copy_to(driver, &path, &options)?.dataset.close()?;
    if let Some(lost) = what_is_lost(&path, &part.raster) {
        let notice = format!("{format} does not hold {lost}; the archive does");
        conversion.notices.push(notice);
    }
    match reads_back(&path, geotiff.layout(), &checksums)? {
        Some(true) => {}
        Some(false) if !LOSSY_FORMATS.contains(&format) => return Err(misread(format)),
        _ if conversion.must_be_exact => return Err(misread(format)),
        _ => conversion.notices.push(format!(
            "{format} does not hold these samples exactly; a GeoTIFF would"
        )),
    }
    Ok(())
}

/// Whether a copy has the samples. `None` if it cannot be told, since it has another shape.
fn reads_back(
    path: &Path,
    (sample_type, shape): (SampleType, Shape),
    checksums: &StripChecksums,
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
        if !checksums.matches(&mut part, done)? {
            return Ok(Some(false));
        }
        done += own.channels;
    }
    Ok((done >= shape.channels).then_some(true))
}

/// Says in words what GDAL no longer finds in a file that was written with this description.
fn what_is_lost(path: &Path, wanted: &Raster) -> Option<String> {
    let _lock = libhdf5::lock();
    let mut found = Dataset::open(path).ok()?.describe();
    found.find_wavelengths();
    if !has_same_transform(wanted, &found) {
        found.geo_transform = None;
    }
    type Has = fn(&Raster) -> bool;
    let kinds: [(&str, Has); 8] = [
        ("the geotransform", |raster| raster.geo_transform.is_some()),
        ("the CRS", |raster| !raster.crs.wkt.is_empty()),
        ("the GCPs", |raster| !raster.gcps.is_empty()),
        ("the wavelengths", |raster| !raster.wavelengths.is_empty()),
        ("nodata", |raster| raster.band(0).nodata.is_some()),
        ("the scale", |raster| raster.band(0).scale.is_some()),
        ("the band names", |raster| !raster.band(0).name.is_empty()),
        ("the palette", |raster| !raster.band(0).palette.is_empty()),
    ];
    let lost_kinds = kinds
        .iter()
        .filter(|(_, has)| has(wanted) && !has(&found) && !found.bands.is_empty())
        .map(|(what, _)| (*what).to_owned());
    let lost_domains = wanted.metadata.iter().filter(|domain| {
        !domain.name.is_empty() && !found.metadata.iter().any(|kept| kept.name == domain.name)
    });
    let lost = Vec::from_iter(lost_kinds.chain(
        lost_domains.map(|domain| format!("the metadata domain '{}'", domain.name.lossy())),
    ));
    (!lost.is_empty()).then(|| lost.join(", "))
}
