//! Opens an archive by its index, and fetches only the bytes that are asked for.

use std::io::{Read, Seek, SeekFrom};
use std::sync::{Mutex, PoisonError};

use super::header::{ArrayHeader, MOST_ARRAYS};
use super::section::{self, Frame, LONGEST_OPENING, TileLabel};
use super::{FOOTER, FORMAT_VERSION, MAGIC, PREAMBLE};
use crate::entropy::bytes::Fields;
use crate::error::{Error, Result, damaged, intact, invalid, unsupported};
use crate::metadata::{Raster, Scene};

pub trait Input: Read + Seek + Send {}
impl<T: Read + Seek + Send> Input for T {}

/// A section's place in the file.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub kind: u8,
    pub offset: u64,
    pub len: u64,
}

pub struct StoredArray {
    pub header: ArrayHeader,
    /// `None` for a tile that a salvage did not find.
    pub tiles: Vec<Option<Extent>>,
}

pub struct Reader {
    input: Mutex<Box<dyn Input>>,
    pub len: u64,
    pub scene: Scene,
    pub arrays: Vec<StoredArray>,
    /// Every section but the tiles and the index.
    pub others: Vec<Extent>,
}

/// A tile's bytes, not yet checked.
pub struct StoredTile {
    frame: Frame,
    bytes: Vec<u8>,
    pub checksum: u32,
}

impl StoredTile {
    /// The parts that were fetched.
    pub fn parts(&self) -> Result<Vec<&[u8]>> {
        checked_parts(&self.frame, &self.bytes)
    }
}

fn checked_parts<'a>(frame: &Frame, mut bytes: &'a [u8]) -> Result<Vec<&'a [u8]>> {
    let fetched = frame.parts.iter().map_while(|part| Some((bytes.split_off(..part.len)?, part.checksum)));
    fetched
        .map(|(bytes, checksum)| {
            intact(section::matches(checksum, bytes), "its bytes fail their checksum").map(|()| bytes)
        })
        .collect()
}

/// What all of an archive's headers may hold together, so that many small lies cannot add up to a large one.
const MOST_HEADER_ENTRIES: usize = 1 << 25;

impl Reader {
    pub(super) fn empty(mut input: Box<dyn Input>) -> Result<Self> {
        let len = input.seek(SeekFrom::End(0))?;
        Ok(Self { input: Mutex::new(input), len, scene: Scene::default(), arrays: Vec::new(), others: Vec::new() })
    }

    pub fn open(input: Box<dyn Input>) -> Result<Self> {
        let mut reader = Self::empty(input)?;
        let preamble = reader.read(0, reader.len.min(PREAMBLE))?;
        match preamble.strip_prefix(&MAGIC) {
            Some([FORMAT_VERSION]) => {}
            Some([version]) => {
                return unsupported(format!(
                    "format version {version} is unknown to this release; a later hsc may read it"
                ));
            }
            _ if MAGIC.starts_with(&preamble) => return Err(damaged("it is cut short")),
            _ => return invalid("this is not an hsc archive, or its first bytes are damaged"),
        }
        let sections = reader.read_index().map_err(|error| match error {
            Error::Damaged(_) => damaged("it is cut short, or its index is unreadable"),
            other => other,
        })?;
        let mut has_scene = false;
        for extent in sections {
            match extent.kind {
                section::TILE => {
                    reader.arrays.last_mut().ok_or_else(|| damaged("a tile has no array"))?.tiles.push(Some(extent))
                }
                section::SCENE if !std::mem::replace(&mut has_scene, true) => {
                    reader.scene = Scene::from_bytes(&reader.frame(extent)?.payload)?
                }
                section::ARRAY => reader.add_array(&reader.frame(extent)?.payload)?,
                section::SCENE | section::FIRST_OPTIONAL.. => {}
                kind => {
                    return unsupported(format!(
                        "section kind {kind} is unknown to this release; a later hsc may read it"
                    ));
                }
            }
            reader.others.extend(Some(extent).filter(|extent| extent.kind != section::TILE));
        }
        intact(
            reader.arrays.iter().all(|array| array.tiles.len() == array.header.tile_count()),
            "an array claims more or fewer tiles than the index lists",
        )?;
        intact(has_scene && reader.scene.rasters.len() <= reader.arrays.len(), "its metadata or an array is missing")?;
        reader.scene.rasters.resize(reader.arrays.len(), Raster::default());
        Ok(reader)
    }

    /// Takes in the next array's header, and passes over a copy of an earlier one.
    pub(super) fn add_array(&mut self, payload: &[u8]) -> Result<()> {
        let mut fields = Fields(payload);
        if fields.count(self.arrays.len().min(MOST_ARRAYS - 1), "an array's number")? == self.arrays.len() {
            self.arrays.push(StoredArray { header: ArrayHeader::read(&mut fields)?, tiles: Vec::new() });
        }
        let entries = |header: &ArrayHeader| {
            let components = header.dct.iter().flat_map(|model| &model.groups).flat_map(|group| group.components());
            8 * header.shape.channels + components.map(|component| component.direction.len()).sum::<usize>()
        };
        intact(
            self.arrays.iter().map(|array| entries(&array.header)).sum::<usize>() <= MOST_HEADER_ENTRIES,
            "its headers claim an absurd size",
        )
    }

    fn read_index(&self) -> Result<Vec<Extent>> {
        let end = self.len - FOOTER;
        let len = u64::from(Fields(&self.read(end, FOOTER)?).u32()?);
        intact(len <= end, "the index is longer than the file")?;
        let index = self.frame(Extent { kind: section::INDEX, offset: end - len, len })?;
        let (mut fields, mut sections, mut offset) = (Fields(&index.payload), Vec::new(), PREAMBLE);
        while !fields.0.is_empty() {
            let extent = Extent { kind: fields.byte()?, offset, len: fields.number()? };
            offset = offset.saturating_add(extent.len);
            intact(extent.len >= 8 && offset <= end, "a section is outside the file")?;
            sections.push(extent);
        }
        intact(offset == end - len, "the sections do not fill the file")?;
        Ok(sections)
    }

    pub(super) fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        intact(offset.saturating_add(len) <= self.len, "it is cut short")?;
        let mut input = self.input.lock().unwrap_or_else(PoisonError::into_inner);
        input.seek(SeekFrom::Start(offset))?;
        let mut bytes = vec![0; len as usize];
        input.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn frame_at(&self, offset: u64) -> Result<Frame> {
        let opening = self.read(offset, (LONGEST_OPENING as u64).min(self.len.saturating_sub(offset)))?;
        Frame::parse(&self.read(offset, Frame::len_from(&opening)? as u64)?)
    }

    pub fn frame(&self, extent: Extent) -> Result<Frame> {
        let frame = self.frame_at(extent.offset)?;
        intact(frame.kind == extent.kind && frame.section_len() == extent.len, "a section disagrees with the index")?;
        Ok(frame)
    }

    /// Fetches the first `parts` parts of a tile.
    pub fn tile(&self, array: usize, tile: usize, parts: usize) -> Result<StoredTile> {
        let extent = self.arrays[array].tiles[tile].ok_or_else(|| damaged("it is missing"))?;
        let frame = self.frame(extent)?;
        let label = TileLabel::parse(&frame.payload)?;
        intact((label.array, label.tile) == (array, tile), "another tile is in its place")?;
        let bytes = self
            .read(extent.offset + frame.len as u64, frame.parts.iter().take(parts).map(|part| part.len as u64).sum())?;
        Ok(StoredTile { frame, bytes, checksum: label.checksum })
    }

    /// Checks what opening and decoding do not read: the copies, and optional sections.
    pub fn check_others(&self) -> Result<()> {
        self.others.iter().try_for_each(|&extent| {
            let frame = self.frame(extent)?;
            checked_parts(&frame, &self.read(extent.offset + frame.len as u64, extent.len - frame.len as u64)?)
                .map(drop)
        })
    }
}
