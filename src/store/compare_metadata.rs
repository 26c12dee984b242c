//! Whether an archive's metadata is still that of its source.
//!
//! Only what the files themselves say is compared. What hsc infers from it, such as wavelengths or
//! a spectral axis, may improve from one release to the next.

use serde::Serialize;

use crate::api::metadata::{EnviFiles, Group, Raster, Scene, Variable};
use crate::formats::gdal::crs::is_same_crs;

/// Names the first thing that differs, in words that can follow "but not".
pub fn first_difference(stored: &Scene, source: &Scene) -> Option<String> {
    if stored.driver != source.driver {
        // An archive from memory has nothing to compare, and nor has a copy in another format.
        return None;
    }
    if let (Some(stored), Some(source)) = (&stored.envi, &source.envi) {
        let renamed = EnviFiles {
            header_suffix: stored.header_suffix.clone(),
            ..source.clone()
        };
        return (*stored != renamed).then(|| "the header or the other bytes beside them".into());
    }
    if let (Some(stored), Some(source)) = (&stored.group, &source.group) {
        return in_groups(stored, source, "");
    }
    let mut rasters = stored.rasters.iter().zip(&source.rasters);
    rasters.find_map(|(stored, source)| in_rasters(stored, source))
}

/// Compares two values in their stored form, so that a NaN equals itself.
fn differ<T: Serialize>(first: &T, second: &T) -> bool {
    let bytes = |value: &T| {
        let mut bytes = Vec::new();
        ciborium::into_writer(value, &mut bytes)
            .ok()
            .map(|()| bytes)
    };
    bytes(first) != bytes(second)
}

fn in_rasters(stored: &Raster, source: &Raster) -> Option<String> {
    let checks = [
        (
            differ(&stored.geo_transform, &source.geo_transform),
            "the geotransform",
        ),
        (!is_same_crs(&stored.crs, &source.crs), "the CRS"),
        (
            differ(&stored.gcps, &source.gcps) || !is_same_crs(&stored.gcp_crs, &source.gcp_crs),
            "the GCPs",
        ),
        (stored.metadata != source.metadata, "the metadata"),
        (
            differ(&stored.bands, &source.bands),
            "the bands' names, nodata, scales or metadata",
        ),
    ];
    checks
        .into_iter()
        .find_map(|(differs, what)| differs.then(|| what.into()))
}

fn in_groups(stored: &Group, source: &Group, path: &str) -> Option<String> {
    let is_alike = stored.name == source.name
        && stored.attributes == source.attributes
        && stored.dimensions == source.dimensions
        && stored.variables.len() == source.variables.len()
        && stored.groups.len() == source.groups.len();
    if !is_alike {
        return Some(format!(
            "the attributes or the members of the group {path}/"
        ));
    }
    for (stored, source) in stored.variables.iter().zip(&source.variables) {
        let inferred_alike = Variable {
            channel_axis: stored.channel_axis,
            chunks: stored.chunks.clone(),
            ..source.clone()
        };
        if *stored != inferred_alike {
            return Some(format!("the variable {path}/{}", stored.name.lossy()));
        }
    }
    let mut groups = stored.groups.iter().zip(&source.groups);
    groups.find_map(|(stored, source)| {
        in_groups(stored, source, &format!("{path}/{}", stored.name.lossy()))
    })
}
