//! Gets metadata past GDAL's writers unchanged, and tells what a format has dropped.

use std::ops::Range;
use std::path::Path;

use serde_json::Value;

use crate::api::metadata::{Domain, Raster};
use crate::base::{DiskFile, ReadAt, Result, WriteAt};
use crate::files::colons::{COLON_STAND_IN, replace_colons_in_keys, restore_colons};
use crate::files::gdal::dataset::Dataset;
use crate::files::libhdf5;
use crate::files::locate::tiff_directory::directories;

const GDAL_METADATA_TAG: u16 = 42112;

/// The description for the TIFF itself, and the JSON documents, which its writer would take for
/// `KEY:VALUE` items.
pub fn for_geotiff(raster: &Raster) -> (Raster, Vec<Domain>) {
    let mut inside = raster.clone();
    let documents = inside
        .metadata
        .extract_if(.., |domain| domain.name.0.starts_with(b"json:"))
        .collect();
    replace_colons_in_keys(&mut inside, COLON_STAND_IN);
    (inside, documents)
}

/// Puts the keys' colons back, and the documents into an `.aux.xml`.
pub fn finish_geotiff(path: &Path, documents: Vec<Domain>) -> Result<()> {
    let file = DiskFile::update(path, path.metadata()?.len(), path)?;
    if let Some(Range { start, end }) = directories(&file)?
        .first()
        .and_then(|first| first.bytes_of(GDAL_METADATA_TAG))
    {
        let mut xml = file.read_range(start, end - start)?;
        if restore_colons(&mut xml) {
            file.write_at(start, &xml)?;
        }
    }
    if documents.is_empty() {
        return Ok(());
    }
    // GDAL keeps what is set on a file that it has open for reading beside that file.
    let dataset = Dataset::open(path)?;
    dataset.apply(&Raster {
        metadata: documents,
        ..Raster::default()
    });
    dataset.close()
}

/// Cuts the lists in ISIS's `BandBin` group, and the like, down to some of `count` channels.
pub fn cut_json_lists(raster: &mut Raster, channels: &[usize], count: usize) {
    fn cut(value: &mut Value, is_of_bands: bool, channels: &[usize], count: usize) {
        match value {
            Value::Array(items) if is_of_bands && items.len() == count => {
                *items = channels
                    .iter()
                    .map(|&channel| items[channel].clone())
                    .collect()
            }
            Value::Object(members) => {
                for (key, member) in members {
                    if key.eq_ignore_ascii_case("bands") && *member == count {
                        *member = channels.len().into();
                    }
                    cut(
                        member,
                        is_of_bands || key.to_lowercase().contains("band"),
                        channels,
                        count,
                    );
                }
            }
            _ => {}
        }
    }
    let documents = raster
        .metadata
        .iter_mut()
        .filter(|domain| domain.name.0.starts_with(b"json:"))
        .flat_map(|domain| &mut domain.items);
    for document in documents {
        if let Ok(mut value) = serde_json::from_slice(&document.0) {
            cut(&mut value, false, channels, count);
            *document = value.to_string().into();
        }
    }
}

/// What GDAL no longer finds in a file that was written with this description, in words.
pub fn what_is_lost(path: &Path, wanted: &Raster) -> Option<String> {
    let _lock = libhdf5::lock();
    let mut found = Dataset::open(path).ok()?.describe();
    found.find_wavelengths();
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
