//! Opens a damaged archive by searching it for sections, trusting only their own checksums.

use std::collections::BTreeMap;

use super::header::ArrayHeader;
use super::metadata::raster::Raster;
use super::metadata::scene::Scene;
use super::reader::{Location, Reader, StoredArray};
use super::section::{ArchiveId, Frame, MARKER, SectionKind, TileLabel, version_marked_by};
use super::version::{FormatVersion, MAGIC, PREAMBLE};
use crate::base::{Error, Fields, MAX_ARRAYS, ReadAt, Result, SampleType, Shape, damaged, intact};

const SEARCH_STEP: u64 = 1 << 20;

/// The sections that the search has found of one archive. A file has several archives if one is
/// stored inside another.
#[derive(Default)]
struct FoundSections {
    sections: Vec<Location>,
    /// It follows a preamble of its own, away from the start of the file.
    is_inside: bool,
}

impl FoundSections {
    fn span(&self) -> u64 {
        let ends = self.sections.first().zip(self.sections.last());
        ends.map_or(0, |(first, last)| last.offset + last.len - first.offset)
    }
}

impl Reader {
    pub fn salvage(input: Box<dyn ReadAt>) -> Result<Self> {
        let stated = match Self::version_of(&*input) {
            // The first bytes are lost, so the sections must say.
            Err(Error::Invalid(_) | Error::Damaged(_)) => None,
            stated => Some(stated?),
        };
        let mut reader = Self::empty(input, FormatVersion::LATEST)?;
        let mut archives = reader.search()?;
        archives.retain(|id, _| stated.is_none_or(|version| version == id.version));
        let outermost = reader
            .outermost(&archives)
            .and_then(|id| archives.remove_entry(&id));
        let (id, found_sections) =
            outermost.ok_or_else(|| damaged("no section survives, so nothing can be salvaged"))?;
        reader.id = id;
        reader.take_in(&found_sections.sections)?;
        Ok(reader)
    }

    fn search(&self) -> Result<BTreeMap<ArchiveId, FoundSections>> {
        let mut archives: BTreeMap<ArchiveId, FoundSections> = BTreeMap::new();
        let mut offset = 0;
        while let Some((found, frame)) = self.next_frame(offset)? {
            let found_sections = archives.entry(frame.id).or_default();
            if found_sections.sections.is_empty() && found > PREAMBLE {
                found_sections.is_inside =
                    self.read(found - PREAMBLE, MAGIC.len() as u64)? == MAGIC;
            }
            let len = frame.section_len();
            found_sections.sections.push(Location {
                kind: frame.kind,
                offset: found,
                len,
            });
            // Bytes may be missing from the parts, so they are only skipped if a section follows.
            let is_followed = self
                .frame_at(found + len)
                .is_ok_and(|next| next.id == frame.id);
            offset = found + if is_followed { len } else { frame.len as u64 };
        }
        Ok(archives)
    }

    /// Picks the file's own archive, which is the one at its start or its end. If both are lost, it
    /// is the one that spans most of the file.
    fn outermost(&self, archives: &BTreeMap<ArchiveId, FoundSections>) -> Option<ArchiveId> {
        let first = self.frame_at(PREAMBLE).ok().map(|frame| frame.id);
        let last = self.read_index().ok().map(|(id, _)| id);
        let outside = archives
            .iter()
            .filter(|(_, found_sections)| !found_sections.is_inside);
        let widest = outside
            .max_by_key(|(_, found_sections)| found_sections.span())
            .map(|(id, _)| *id);
        first.or(last).or(widest)
    }

    fn take_in(&mut self, sections: &[Location]) -> Result<()> {
        let mut scene = None;
        let mut headers = BTreeMap::new();
        let mut tiles = Vec::new();
        for &location in sections {
            let payload = self.frame(location)?.payload;
            match location.kind {
                SectionKind::Scene if scene.is_none() => scene = Some(Scene::from_bytes(&payload)?),
                SectionKind::FinalScene => scene = Some(Scene::from_bytes(&payload)?),
                SectionKind::Array => {
                    headers.entry(Fields(&payload).number()?).or_insert(payload);
                }
                SectionKind::Tile => tiles.push((TileLabel::parse(&payload)?, location)),
                SectionKind::Literal => self.others.push(location),
                _ => {}
            }
        }
        self.scene = scene.unwrap_or_default();
        intact(
            !headers.is_empty() || !self.scene.files.is_empty(),
            "no array header survives, so nothing can be salvaged",
        )?;
        let count = headers
            .keys()
            .next_back()
            .map_or(0, |last| last.saturating_add(1));
        intact(
            count <= MAX_ARRAYS as u64,
            "an array's number is out of range",
        )?;
        for number in 0..count {
            match headers.get(&number) {
                Some(payload) => self.add_array(payload)?,
                // A stand-in keeps the later arrays' numbers, and its one tile counts as lost.
                None => self.arrays.push(StoredArray {
                    header: lost_header()?,
                    tiles: Vec::new(),
                }),
            }
        }
        for array in &mut self.arrays {
            let count = array.header.tiling().tile_count();
            intact(
                count as u64 <= self.len.min(1 << 24),
                "an array claims an absurd size for so short a file",
            )?;
            array.tiles = vec![None; count];
        }
        for (label, location) in tiles
            .into_iter()
            .filter(|(label, _)| headers.contains_key(&(label.array as u64)))
        {
            if let Some(slot) = self.arrays[label.array].tiles.get_mut(label.tile) {
                slot.get_or_insert(location);
            }
        }
        self.scene
            .rasters
            .resize(self.arrays.len(), Raster::default());
        Ok(())
    }

    fn next_frame(&self, mut offset: u64) -> Result<Option<(u64, Frame)>> {
        if let Ok(frame) = self.frame_at(offset) {
            return Ok(Some((offset, frame)));
        }
        let is_opening = |bytes: &[u8]| {
            bytes[0] == MARKER
                && version_marked_by(bytes[1]).is_some()
                && SectionKind::from_id(bytes[2]).is_known()
        };
        while offset < self.len {
            let bytes = self.read(offset, (SEARCH_STEP + 2).min(self.len - offset))?;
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

fn lost_header() -> Result<ArrayHeader> {
    ArrayHeader::new(SampleType::U8, Shape::new(1, 1, 1), None)
}
