//! Opens an archive by its index, and fetches only the bytes that are asked for.

use std::path::PathBuf;

use super::header::{ArrayHeader, MAX_HEADER_ENTRIES};
use super::metadata::raster::Raster;
use super::metadata::scene::Scene;
use super::parity::health::ParityReader;
use super::parity::layout::stated_core_len;
use super::section::{self, ArchiveId, FOOTER, Frame, MAX_OPENING_LEN, SectionKind};
use super::version::{FormatVersion, PREAMBLE};
use crate::base::{
    Error, Fields, InFile, MAX_ARRAYS, ReadAt, Result, damaged, intact, unsupported,
};

/// A section's place in the file.
#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub kind: SectionKind,
    pub offset: u64,
    pub len: u64,
}

/// An array's header, and the place of each of its tiles in the file.
pub struct StoredArray {
    pub header: ArrayHeader,
    /// `None` for a tile that a salvage did not find.
    pub tiles: Vec<Option<Location>>,
}

/// An open archive, whose index, metadata and headers have been read.
pub struct Reader {
    pub input: Box<dyn ReadAt>,
    /// The file that errors are about, if there is one.
    pub path: Option<PathBuf>,
    pub id: ArchiveId,
    /// The archive's length without any parity. `file_len` includes the parity.
    pub len: u64,
    pub file_len: u64,
    pub scene: Scene,
    pub arrays: Vec<StoredArray>,
    /// Every section but the tiles and the index.
    pub others: Vec<Location>,
}

/// A section's bytes, not yet checked.
pub struct StoredSection {
    pub frame: Frame,
    bytes: Vec<u8>,
}

impl StoredSection {
    pub fn parts(&self) -> Result<Vec<&[u8]>> {
        checked_parts(&self.frame, &self.bytes)
    }
}

pub(super) fn checked_part(bytes: &[u8], checksum: u32) -> Result<&[u8]> {
    intact(
        section::matches(checksum, bytes),
        "its bytes fail their checksum",
    )
    .map(|()| bytes)
}

fn checked_parts<'a>(frame: &Frame, mut bytes: &'a [u8]) -> Result<Vec<&'a [u8]>> {
    let fetched = frame
        .parts
        .iter()
        .map_while(|part| Some((bytes.split_off(..part.len)?, part.checksum)));
    fetched
        .map(|(bytes, checksum)| checked_part(bytes, checksum))
        .collect()
}

impl Reader {
    /// Starts a reader that knows no sections yet.
    pub(super) fn empty(input: Box<dyn ReadAt>, version: FormatVersion) -> Result<Self> {
        let file_len = input.len();
        Ok(Self {
            len: stated_core_len(&*input)?.unwrap_or(file_len),
            file_len,
            input,
            path: None,
            id: ArchiveId { version, tag: 0 },
            scene: Scene::default(),
            arrays: Vec::new(),
            others: Vec::new(),
        })
    }

    pub(super) fn version_of(input: &dyn ReadAt) -> Result<FormatVersion> {
        FormatVersion::from_preamble(&input.read_up_to(0, PREAMBLE)?)
    }

    pub fn open(input: Box<dyn ReadAt>) -> Result<Self> {
        let version = Self::version_of(&*input)?;
        let mut reader = Self::empty(input, version)?;
        let (id, sections) = reader.read_index().map_err(|error| match error {
            Error::Damaged(_) => damaged("it is cut short, or its index is unreadable"),
            other => other,
        })?;
        if id.version != version {
            return Err(Error::Damaged(format!(
                "it claims format version {}, but its index is of version {}",
                version as u8, id.version as u8
            )));
        }
        reader.id = id;
        let mut has_final_scene = false;
        let mut has_scene = false;
        for location in sections {
            match location.kind {
                SectionKind::Tile => reader
                    .arrays
                    .last_mut()
                    .ok_or_else(|| damaged("a tile has no array"))?
                    .tiles
                    .push(Some(location)),
                SectionKind::Scene if !std::mem::replace(&mut has_scene, true) => {
                    reader.scene = Scene::from_bytes(&reader.frame(location)?.payload)?
                }
                SectionKind::Array => reader.add_array(&reader.frame(location)?.payload)?,
                SectionKind::FinalScene
                    if has_scene && !std::mem::replace(&mut has_final_scene, true) =>
                {
                    reader.scene = Scene::from_bytes(&reader.frame(location)?.payload)?
                }
                SectionKind::Scene
                | SectionKind::FinalScene
                | SectionKind::Literal
                | SectionKind::Optional(_) => {}
                SectionKind::Index => return Err(damaged("its index lists itself")),
                SectionKind::Unknown(kind) => {
                    return unsupported(format!(
                        "section kind {kind} is unknown to this release; a later hsc may read it"
                    ));
                }
            }
            reader
                .others
                .extend(Some(location).filter(|location| location.kind != SectionKind::Tile));
        }
        intact(
            reader
                .arrays
                .iter()
                .all(|array| array.tiles.len() == array.header.tiling().tile_count()),
            "an array claims more or fewer tiles than the index lists",
        )?;
        intact(
            has_scene && reader.scene.rasters.len() <= reader.arrays.len(),
            "its metadata or an array is missing",
        )?;
        reader
            .scene
            .rasters
            .resize(reader.arrays.len(), Raster::default());
        let mut described = reader.scene.rasters.iter().zip(&reader.arrays);
        intact(
            described
                .all(|(raster, array)| raster.channel_names.len() <= array.header.shape.channels),
            "a stack names more channels than it has",
        )?;
        Ok(reader)
    }

    /// Makes an error name the archive, unless it names a file already.
    pub fn named<T>(&self, result: Result<T>) -> Result<T> {
        match &self.path {
            Some(path) => result.in_file(path),
            None => result,
        }
    }

    /// Takes in the next array's header, and passes over a copy of an earlier one.
    pub(super) fn add_array(&mut self, payload: &[u8]) -> Result<()> {
        let mut fields = Fields(payload);
        if fields.count(self.arrays.len().min(MAX_ARRAYS - 1), "an array's number")?
            == self.arrays.len()
        {
            self.arrays.push(StoredArray {
                header: ArrayHeader::read(&mut fields, self.id.version)?,
                tiles: Vec::new(),
            });
        }
        intact(
            self.arrays
                .iter()
                .map(|array| array.header.entries())
                .sum::<usize>()
                <= MAX_HEADER_ENTRIES,
            "its headers claim an absurd size",
        )
    }

    pub(super) fn read_index(&self) -> Result<(ArchiveId, Vec<Location>)> {
        let end = self.len.saturating_sub(FOOTER);
        let len = u64::from(Fields(&self.read(end, FOOTER)?).u32()?);
        intact(len <= end, "the index is longer than the file")?;
        let index = self.frame_at(end - len)?;
        intact(
            index.kind == SectionKind::Index && index.section_len() == len,
            "the footer leads to no index",
        )?;
        let mut fields = Fields(&index.payload);
        let mut sections = Vec::new();
        let mut offset = PREAMBLE;
        while !fields.0.is_empty() {
            let location = Location {
                kind: SectionKind::from_id(fields.byte()?),
                offset,
                len: fields.number()?,
            };
            offset = offset.saturating_add(location.len);
            intact(
                location.len >= 8 && offset <= end,
                "a section is outside the file",
            )?;
            sections.push(location);
        }
        intact(offset == end - len, "the sections do not fill the file")?;
        Ok((index.id, sections))
    }

    pub(super) fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        intact(offset.saturating_add(len) <= self.len, "it is cut short")?;
        self.input.read_range(offset, len)
    }

    pub(super) fn frame_at(&self, offset: u64) -> Result<Frame> {
        let opening = self.read(
            offset,
            (MAX_OPENING_LEN as u64).min(self.len.saturating_sub(offset)),
        )?;
        Frame::parse(&self.read(offset, Frame::len_from(&opening)? as u64)?)
    }

    pub fn frame(&self, location: Location) -> Result<Frame> {
        self.as_indexed(self.frame_at(location.offset)?, location)
    }

    /// Checks that a frame is what the index says.
    pub(super) fn as_indexed(&self, frame: Frame, location: Location) -> Result<Frame> {
        intact(
            frame.id == self.id
                && frame.kind == location.kind
                && frame.section_len() == location.len,
            "a section disagrees with the index",
        )?;
        Ok(frame)
    }

    /// Reads all of a section. Its parts are not checked yet.
    pub fn section(&self, location: Location) -> Result<StoredSection> {
        let frame = self.frame(location)?;
        let bytes = self.read(
            location.offset + frame.len as u64,
            location.len - frame.len as u64,
        )?;
        Ok(StoredSection { frame, bytes })
    }

    /// Checks what opening and decoding do not read: the copies, literal bytes, optional
    /// sections and parity.
    pub fn check_others(&self) -> Result<()> {
        self.others
            .iter()
            .try_for_each(|&location| self.section(location)?.parts().map(drop))?;
        if self.len == self.file_len {
            return Ok(());
        }
        let health = ParityReader::find(&*self.input)?
            .map(|protected| protected.health())
            .transpose()?;
        intact(
            health.is_some_and(|health| health.is_intact),
            "it does not agree with its parity",
        )
    }
}
