//! Metadata keys with a colon. GDAL reads them, but its writers take the colon for the end of the
//! key. So they are written with a stand-in, which is then put right in the XML.

use crate::api::metadata::{Raster, Text};

pub const COLON_STAND_IN: u8 = 0x7f;

/// Replaces each colon in a metadata key. Returns whether there were any.
pub fn replace_colons_in_keys(raster: &mut Raster, stand_in: u8) -> bool {
    let domains = raster
        .metadata
        .iter_mut()
        .chain(raster.bands.iter_mut().flat_map(|band| &mut band.metadata));
    let mut had_any = false;
    for Text(item) in domains
        .filter(|domain| !domain.is_document())
        .flat_map(|domain| &mut domain.items)
    {
        let key_len = item.iter().position(|&byte| byte == b'=').unwrap_or(0);
        for byte in item[..key_len].iter_mut().filter(|byte| **byte == b':') {
            *byte = stand_in;
            had_any = true;
        }
    }
    had_any
}

/// Puts the colons back inside the XML's tags, where the keys are. Returns whether there were any.
pub fn restore_colons(xml: &mut [u8]) -> bool {
    let mut is_in_tag = false;
    let mut had_any = false;
    for byte in xml {
        is_in_tag = *byte == b'<' || (is_in_tag && *byte != b'>');
        if is_in_tag && *byte == COLON_STAND_IN {
            *byte = b':';
            had_any = true;
        }
    }
    had_any
}
