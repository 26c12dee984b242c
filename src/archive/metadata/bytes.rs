//! A [`Scene`] as it is stored: CBOR under Zstandard. A field at its default is left out, and a
//! reader ignores fields that it does not know.

use super::scene::Scene;
use crate::base::{Error, MAX_METADATA_LEN, Result, damaged, intact, unsupported};

impl Scene {
    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut cbor = Vec::new();
        ciborium::into_writer(self, &mut cbor)
            .map_err(|error| Error::Internal(format!("stopped the metadata ({error})")))?;
        if cbor.len() > MAX_METADATA_LEN || count_items(&cbor).is_none() {
            return unsupported(format!(
                "its metadata, of {} bytes, is beyond the format's limits",
                cbor.len()
            ));
        }
        // The higher level is only quick enough for small metadata.
        let level = if cbor.len() < 1 << 14 { 15 } else { 6 };
        Ok(zstd::bulk::compress(&cbor, level)?)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let size = zstd::zstd_safe::get_frame_content_size(bytes)
            .ok()
            .flatten();
        let size = size
            .filter(|&size| size <= MAX_METADATA_LEN as u64)
            .ok_or_else(|| damaged("the metadata claims an absurd size"))?;
        let cbor = zstd::bulk::decompress(bytes, size as usize)
            .map_err(|_| damaged("the metadata does not decompress"))?;
        intact(
            count_items(&cbor).is_some(),
            "the metadata is malformed or has too many entries",
        )?;
        let scene: Self = ciborium::from_reader(cbor.as_slice())
            .map_err(|_| damaged("the metadata does not parse"))?;
        // These two are all that an archive contributes to a file's name.
        let suffix = scene
            .envi
            .as_ref()
            .map_or("", |envi| &envi.header_suffix)
            .trim_start_matches('+');
        let is_safe = !scene.extension.contains(['/', '\\', '\0'])
            && (suffix.is_empty() || suffix.eq_ignore_ascii_case(".hdr"));
        intact(
            is_safe,
            "it holds a file name that would escape the output folder",
        )?;
        Ok(scene)
    }
}

/// An empty record takes one byte of CBOR and hundreds in memory, so their number is limited
/// before any is built.
fn count_items(mut cbor: &[u8]) -> Option<usize> {
    const MAX_RECORDS: usize = 1 << 19;
    const MAX_ITEMS: usize = 1 << 23;
    let mut records = 0;
    let mut items = 0;
    while let Some(&first) = cbor.split_off_first() {
        // The low five bits are a small number, or say how many bytes of one follow.
        let argument = match first & 31 {
            small @ 0..24 => u64::from(small),
            wide @ 24..28 => cbor
                .split_off(..1 << (wide - 24))?
                .iter()
                .fold(0, |value, &byte| value << 8 | u64::from(byte)),
            _ => return None,
        };
        // The high three are the type: 2 and 3 are strings, and 5 is a map.
        match first >> 5 {
            2 | 3 => drop(cbor.split_off(..usize::try_from(argument).ok()?)?),
            5 => records += 1,
            _ => {}
        }
        items += 1;
    }
    (records <= MAX_RECORDS && items <= MAX_ITEMS).then_some(items)
}
