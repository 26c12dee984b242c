//! The keys of an ENVI header that have no place of their own in the metadata, such as `sun elevation`.

use super::envi_header::{DRIVER, Entry, GEOREFERENCING, Header};
use super::raster::Domain;
use super::scene::Scene;

/// The keys that an array's header and its description stand for.
const KEPT_ELSEWHERE: [&str; 14] = [
    "samples",
    "lines",
    "bands",
    "header offset",
    "file type",
    "data type",
    "interleave",
    "byte order",
    "band names",
    "data ignore value",
    "data gain values",
    "data offset values",
    "class names",
    "class lookup",
];

impl Header {
    /// Returns the other keys in the metadata domain and the spelling that GDAL has for them.
    pub fn other_keys(&self) -> Domain {
        let is_other = |entry: &&Entry| {
            let key = entry.key.as_str();
            !entry.value.is_empty()
                && !KEPT_ELSEWHERE.contains(&key)
                && !GEOREFERENCING.contains(&key)
        };
        let item = |entry: &Entry| {
            let key = entry.key.replace([' ', ':'], "_");
            let value = entry.value.replace('\n', "");
            if entry.is_list {
                format!("{key}={{{value}}}").into()
            } else {
                format!("{key}={value}").into()
            }
        };
        Domain {
            name: DRIVER.into(),
            items: self.entries.iter().filter(is_other).map(item).collect(),
        }
    }
}

impl Scene {
    /// The keys of the source's ENVI header that say more than its layout, its map and its bands, as GDAL's
    /// `ENVI` domain has them.
    pub fn envi_keys(&self) -> Option<Domain> {
        Some(Header::parse(self.envi_header()?).ok()?.other_keys())
    }
}
