//! What the words in a name say about its array.

use crate::api::metadata::{Raster, Text};

/// Arrays with one of these words in their name are not measurements, even along a spectral axis.
const NEVER_LOSSY: [&str; 37] = [
    "pixelmask",
    "cloudmask",
    "geometry",
    "geom",
    "angle",
    "angles",
    "dem",
    "scl",
    "nav",
    "mask",
    "masks",
    "flag",
    "flags",
    "qa",
    "qc",
    "quality",
    "class",
    "classes",
    "classification",
    "matrix",
    "lut",
    "lookup",
    "glt",
    "igm",
    "loc",
    "location",
    "geolocation",
    "obs",
    "lat",
    "latitude",
    "lon",
    "longitude",
    "elev",
    "elevation",
    "index",
    "indexes",
    "indices",
];

/// The words of a path's last part, in lower case; `QualityFlags` and `quality_flags` are two each.
pub fn words(name: &Text) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.lossy().rsplit('/').next().unwrap_or_default().chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    spaced
        .to_lowercase()
        .split(|letter: char| !letter.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

pub fn has_word(name: &Text, known: &[&str]) -> bool {
    words(name)
        .iter()
        .any(|word| known.contains(&word.as_str()))
}

pub fn is_ancillary_name(name: &Text) -> bool {
    has_word(name, &NEVER_LOSSY)
}

/// A band's name may be a sentence with a file's name in brackets, so only its start counts.
pub fn is_ancillary_band(name: &Text) -> bool {
    const GEOMETRY: [&str; 11] = [
        "zenith", "azimuth", "slope", "aspect", "cosine", "phase", "utc", "distance", "length",
        "easting", "northing",
    ];
    let start: Text = name
        .lossy()
        .split('(')
        .next()
        .unwrap_or_default()
        .replace('/', " ")
        .into();
    is_ancillary_name(&start) || has_word(&start, &GEOMETRY)
}

/// Returns what a message calls an array.
pub fn subject(raster: &Raster) -> String {
    if raster.name.is_empty() {
        "the scene".into()
    } else {
        raster.name.lossy().into_owned()
    }
}
