//! Whether an archive's metadata is still that of its source.
//!
//! Only what the files themselves say is compared. What hsc infers from it, such as wavelengths or
//! a spectral axis, may improve from one release to the next.

use std::collections::HashMap;

use serde::Serialize;

use crate::api::metadata::{Attribute, EnviFiles, Group, Raster, Scene, Text};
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
    // The map and the bands of a container's array are inferred from its attributes.
    if stored.name.0.starts_with(b"/") {
        return (stored.metadata != source.metadata).then(|| "the metadata".into());
    }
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

/// Pairs the items of two lists by their names. Returns `None` unless both have the same names.
fn paired<'a, T>(
    stored: &'a [T],
    source: &'a [T],
    name: fn(&T) -> &Text,
) -> Option<Vec<(&'a T, &'a T)>> {
    let by_name: HashMap<&[u8], &T> = stored
        .iter()
        .map(|item| (&name(item).0[..], item))
        .collect();
    let pairs = source
        .iter()
        .map(|item| Some((*by_name.get(&name(item).0[..])?, item)));
    pairs
        .collect::<Option<_>>()
        .filter(|_| stored.len() == source.len())
}

/// An empty attribute may have any value in the archive, since GDAL makes one up for it.
fn have_same_attributes(stored: &[Attribute], source: &[Attribute]) -> bool {
    let is_same = |(stored, source): (&Attribute, &Attribute)| {
        let is_empty =
            source.values.numbers.is_empty() && source.values.strings.iter().all(Text::is_empty);
        is_empty || stored.values == source.values
    };
    paired(stored, source, |attribute| &attribute.name)
        .is_some_and(|pairs| pairs.into_iter().all(is_same))
}

fn in_groups(stored: &Group, source: &Group, path: &str) -> Option<String> {
    let variables = paired(&stored.variables, &source.variables, |variable| {
        &variable.name
    });
    let groups = paired(&stored.groups, &source.groups, |group| &group.name);
    let members = variables
        .zip(groups)
        .filter(|_| have_same_attributes(&stored.attributes, &source.attributes));
    let Some((variables, groups)) = members else {
        return Some(format!(
            "the attributes or the members of the group {path}/"
        ));
    };
    for (stored, source) in variables {
        let is_alike = (&stored.dimensions, &stored.values) == (&source.dimensions, &source.values)
            && have_same_attributes(&stored.attributes, &source.attributes);
        if !is_alike {
            return Some(format!("the variable {path}/{}", stored.name.lossy()));
        }
    }
    groups.into_iter().find_map(|(stored, source)| {
        in_groups(stored, source, &format!("{path}/{}", stored.name.lossy()))
    })
}
