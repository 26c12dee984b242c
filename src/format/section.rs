//! A section is a checksummed frame, followed by the parts that the frame lists.

use crate::base::error::{Result, intact};
use crate::codec::entropy::bytes::{Fields, Put};

pub const MARKER: [u8; 2] = [0xc5, 0x48];
/// The length of the index section ends the file.
pub const FOOTER: u64 = 4;
pub const LARGEST_FRAME: usize = 1 << 27;
/// The marker, the kind and the longest length.
pub const LONGEST_OPENING: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SectionKind {
    Scene,
    Array,
    Tile,
    Index,
    /// From a later release, and safe to skip.
    Optional(u8),
    /// From a later release, and needed.
    Unknown(u8),
}

impl SectionKind {
    pub fn from_id(id: u8) -> Self {
        match id {
            1 => Self::Scene,
            2 => Self::Array,
            3 => Self::Tile,
            4 => Self::Index,
            0x80.. => Self::Optional(id),
            _ => Self::Unknown(id),
        }
    }

    pub fn id(self) -> u8 {
        match self {
            Self::Scene => 1,
            Self::Array => 2,
            Self::Tile => 3,
            Self::Index => 4,
            Self::Optional(id) | Self::Unknown(id) => id,
        }
    }

    pub fn is_known(self) -> bool {
        !matches!(self, Self::Optional(_) | Self::Unknown(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub len: usize,
    pub checksum: u32,
}

#[derive(Debug)]
pub struct Frame {
    pub kind: SectionKind,
    pub parts: Vec<Part>,
    pub payload: Vec<u8>,
    /// Of the frame alone.
    pub len: usize,
}

/// A fuzzer cannot guess checksums, and must get past them to reach the decoders.
pub fn matches(checksum: u32, bytes: &[u8]) -> bool {
    cfg!(fuzzing) || crc32fast::hash(bytes) == checksum
}

pub fn frame(kind: SectionKind, payload: &[u8], parts: &[Vec<u8>]) -> Vec<u8> {
    let mut content = Vec::new();
    content.put_count(parts.len());
    for part in parts {
        content.put_count(part.len());
        content.extend(crc32fast::hash(part).to_le_bytes());
    }
    content.extend_from_slice(payload);
    let mut frame = vec![MARKER[0], MARKER[1], kind.id()];
    frame.put_counted(&content);
    frame.extend(crc32fast::hash(&frame).to_le_bytes());
    frame
}

impl Frame {
    /// The length of the frame that starts with `opening`.
    pub fn len_from(opening: &[u8]) -> Result<usize> {
        let mut fields = Fields(opening);
        intact(
            fields.take(3)?[..2] == MARKER,
            "a section's marker is missing",
        )?;
        let content = fields.count(LARGEST_FRAME, "a section's length")?;
        Ok(opening.len() - fields.0.len() + content + 4)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut fields = Fields(bytes);
        let kind = SectionKind::from_id(fields.take(3)?[2]);
        let content = fields.counted()?;
        let checksum = fields.u32()?;
        intact(
            matches(checksum, &bytes[..bytes.len() - 4]),
            "a section fails its checksum",
        )?;
        let mut fields = Fields(content);
        let count = fields.count(1 << 10, "the number of a section's parts")?;
        let parts = (0..count).map(|_| {
            Ok(Part {
                len: fields.count(1 << 30, "a part's length")?,
                checksum: fields.u32()?,
            })
        });
        Ok(Self {
            kind,
            parts: parts.collect::<Result<_>>()?,
            payload: fields.0.to_vec(),
            len: bytes.len(),
        })
    }

    /// With its parts.
    pub fn section_len(&self) -> u64 {
        self.parts
            .iter()
            .fold(self.len as u64, |len, part| len + part.len as u64)
    }
}

/// What a tile's frame says, so that the tile can be placed and checked without the index.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TileLabel {
    pub array: usize,
    pub tile: usize,
    /// CRC-32 of the decoded samples.
    pub checksum: u32,
}

impl TileLabel {
    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_count(self.array);
        bytes.put_count(self.tile);
        bytes.extend(self.checksum.to_le_bytes());
        bytes
    }

    pub fn parse(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields(payload);
        Ok(Self {
            array: fields.count(usize::MAX, "an array")?,
            tile: fields.count(usize::MAX, "a tile")?,
            checksum: fields.u32()?,
        })
    }
}
