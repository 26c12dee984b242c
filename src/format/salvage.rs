//! Opens a damaged archive by searching it for sections, trusting only their own checksums.

use std::collections::BTreeMap;

use super::metadata::raster::Raster;
use super::metadata::scene::Scene;
use super::reader::{Location, Reader};
use super::section::{Frame, MARKER, SectionKind, TileLabel};
use super::version::FormatVersion;
use crate::base::error::{Error, Result, intact};
use crate::base::input::Input;
use crate::codec::entropy::bytes::Fields;

const SEARCH_STEP: u64 = 1 << 20;

impl Reader {
    pub fn salvage(input: Box<dyn Input>) -> Result<Self> {
        let version = match Self::version_of(&*input) {
            // The first bytes are lost, and only one version has sections like those searched for.
            Err(Error::Invalid(_) | Error::Damaged(_)) => FormatVersion::V1,
            stated => stated?,
        };
        let mut reader = Self::empty(input, version)?;
        let mut scene = None;
        let mut headers = BTreeMap::new();
        let mut tiles = Vec::new();
        let mut offset = 0;
        while let Some((found, frame)) = reader.next_frame(offset)? {
            // Bytes may be missing from the parts, so they are only skipped if a section follows
            // them.
            let end = found + frame.section_len();
            offset = if reader.frame_at(end).is_ok() {
                end
            } else {
                found + frame.len as u64
            };
            match frame.kind {
                SectionKind::Scene if scene.is_none() => {
                    scene = Some(Scene::from_bytes(&frame.payload)?)
                }
                SectionKind::Array => {
                    drop(headers.insert(Fields(&frame.payload).number()?, frame.payload))
                }
                SectionKind::Tile => tiles.push((
                    TileLabel::parse(&frame.payload)?,
                    Location {
                        kind: frame.kind,
                        offset: found,
                        len: end - found,
                    },
                )),
                _ => {}
            }
        }
        for (_, payload) in (0..)
            .zip(headers)
            .take_while(|(wanted, (number, _))| wanted == number)
            .map(|(_, header)| header)
        {
            reader.add_array(&payload)?;
        }
        intact(
            !reader.arrays.is_empty(),
            "no array header survives, so nothing can be salvaged",
        )?;
        for array in &mut reader.arrays {
            intact(
                array.header.tiling().tile_count() as u64 <= reader.len.min(1 << 24),
                "an array claims an absurd size for so short a file",
            )?;
            array.tiles = vec![None; array.header.tiling().tile_count()];
        }
        for (label, location) in tiles {
            if let Some(slot) = reader
                .arrays
                .get_mut(label.array)
                .and_then(|array| array.tiles.get_mut(label.tile))
            {
                *slot = Some(location);
            }
        }
        reader.scene = scene.unwrap_or_default();
        reader
            .scene
            .rasters
            .resize(reader.arrays.len(), Raster::default());
        Ok(reader)
    }

    fn next_frame(&self, mut offset: u64) -> Result<Option<(u64, Frame)>> {
        if let Ok(frame) = self.frame_at(offset) {
            return Ok(Some((offset, frame)));
        }
        while offset < self.len {
            let bytes = self.read(offset, (SEARCH_STEP + 2).min(self.len - offset))?;
            let is_opening =
                |bytes: &[u8]| bytes[..2] == MARKER && SectionKind::from_id(bytes[2]).is_known();
            for (at, _) in (offset..)
                .zip(bytes.windows(3))
                .filter(|(_, bytes)| is_opening(bytes))
            {
                match self.frame_at(at) {
                    Ok(frame) => return Ok(Some((at, frame))),
                    Err(error @ Error::Io(_)) => return Err(error),
                    Err(_) => {}
                }
            }
            offset += SEARCH_STEP;
        }
        Ok(None)
    }
}
