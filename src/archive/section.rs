//! A section is a checksummed frame, followed by the parts that the frame lists.

use super::version::FormatVersion;
use crate::base::{Fields, Put, Result, damaged, intact};

/// A section starts with this byte, and then one for its version.
pub const MARKER: u8 = 0xc5;
/// The length of the index section ends the file.
pub const FOOTER: u64 = 4;
pub const MAX_FRAME_LEN: usize = 1 << 27;
/// The marker, the kind, the tag and the longest length.
pub const MAX_OPENING_LEN: usize = 9;

/// A mark that all sections of one archive carry. It tells them from those of an archive that is
/// stored inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ArchiveId {
    pub version: FormatVersion,
    /// The low bits of the checksum of the first metadata. Version 1 has none.
    pub tag: u16,
}

pub fn version_marked_by(byte: u8) -> Option<FormatVersion> {
    FormatVersion::ALL
        .into_iter()
        .find(|&version| second_marker(version) == byte)
}

fn second_marker(version: FormatVersion) -> u8 {
    match version {
        FormatVersion::V1 => 0x48,
        FormatVersion::V2 => 0x49,
        FormatVersion::V3 => 0x4a,
    }
}

/// Reads a frame's fields up to its length.
fn read_opening(fields: &mut Fields) -> Result<(ArchiveId, SectionKind)> {
    let opening = fields.take(3)?;
    let version = version_marked_by(opening[1]).filter(|_| opening[0] == MARKER);
    let version = version.ok_or_else(|| damaged("a section's marker is missing"))?;
    let tag = match version {
        FormatVersion::V1 => 0,
        _ => u16::from_le_bytes([fields.byte()?, fields.byte()?]),
    };
    Ok((ArchiveId { version, tag }, SectionKind::from_id(opening[2])))
}

/// What a section holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SectionKind {
    Scene,
    Array,
    Tile,
    Index,
    /// A scene that replaces the first, once the writer knows whether the files are kept.
    FinalScene,
    /// Bytes of the source's files that no array holds.
    Literal,
    /// A kind from a later release that is safe to skip.
    Optional(u8),
    /// A kind from a later release, without which the archive cannot be read.
    Unknown(u8),
}

impl SectionKind {
    pub fn from_id(id: u8) -> Self {
        match id {
            1 => Self::Scene,
            2 => Self::Array,
            3 => Self::Tile,
            4 => Self::Index,
            5 => Self::FinalScene,
            6 => Self::Literal,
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
            Self::FinalScene => 5,
            Self::Literal => 6,
            Self::Optional(id) | Self::Unknown(id) => id,
        }
    }

    pub fn is_known(self) -> bool {
        !matches!(self, Self::Optional(_) | Self::Unknown(_))
    }
}

/// The length and the CRC-32 of one of the runs of bytes that follow a frame.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub len: usize,
    pub checksum: u32,
}

impl Part {
    pub fn of(bytes: &[u8]) -> Self {
        Self {
            len: bytes.len(),
            checksum: crc32fast::hash(bytes),
        }
    }
}

/// The start of a section. It has its own checksum, a small payload, and a list of the parts that
/// follow.
#[derive(Debug)]
pub struct Frame {
    pub id: ArchiveId,
    pub kind: SectionKind,
    pub parts: Vec<Part>,
    pub payload: Vec<u8>,
    /// The length of the frame, without its parts.
    pub len: usize,
}

/// Compares two checksums. Under a fuzzer they always agree, since it cannot guess them and must
/// get past them to reach the decoders.
pub fn agree(stored: u32, found: u32) -> bool {
    cfg!(fuzzing) || stored == found
}

pub fn matches(checksum: u32, bytes: &[u8]) -> bool {
    agree(checksum, crc32fast::hash(bytes))
}

/// Writes a frame of format version 2 or later.
pub fn frame(id: ArchiveId, kind: SectionKind, payload: &[u8], parts: &[Part]) -> Vec<u8> {
    let mut content = Vec::new();
    content.put_count(parts.len());
    for part in parts {
        content.put_count(part.len);
        content.extend(part.checksum.to_le_bytes());
    }
    content.extend_from_slice(payload);
    let mut frame = vec![MARKER, second_marker(id.version), kind.id()];
    frame.extend(id.tag.to_le_bytes());
    frame.put_counted(&content);
    frame.extend(crc32fast::hash(&frame).to_le_bytes());
    frame
}

impl Frame {
    /// The length of the frame that starts with `opening`.
    pub fn len_from(opening: &[u8]) -> Result<usize> {
        let mut fields = Fields(opening);
        read_opening(&mut fields)?;
        let content = fields.count(MAX_FRAME_LEN, "a section's length")?;
        Ok(opening.len() - fields.0.len() + content + 4)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut fields = Fields(bytes);
        let (id, kind) = read_opening(&mut fields)?;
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
            id,
            kind,
            parts: parts.collect::<Result<_>>()?,
            payload: fields.0.to_vec(),
            len: bytes.len(),
        })
    }

    /// Returns the length of the frame and its parts together.
    pub fn section_len(&self) -> u64 {
        self.parts
            .iter()
            .fold(self.len as u64, |len, part| len + part.len as u64)
    }
}

/// The payload of a tile's frame. With it, the tile can be placed and checked without the index.
#[derive(Clone, Debug, PartialEq)]
pub struct TileLabel {
    pub array: usize,
    pub tile: usize,
    /// For each cut, the CRC-32 of the decoded samples up to its end.
    pub checksums: Vec<u32>,
}

impl TileLabel {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_count(self.array);
        bytes.put_count(self.tile);
        bytes.extend_from_slice(bytemuck::cast_slice(&self.checksums));
        bytes
    }

    pub fn parse(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields(payload);
        Ok(Self {
            array: fields.count(usize::MAX, "an array")?,
            tile: fields.count(usize::MAX, "a tile")?,
            checksums: fields
                .0
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(u32::from_le_bytes)
                .collect(),
        })
    }
}

/// The payload of a literal section's frame. It says which run of all the literal bytes the section
/// holds.
#[derive(Clone, Copy, Debug)]
pub struct LiteralLabel {
    pub position: u64,
    pub len: usize,
}

impl LiteralLabel {
    pub const MAX_LEN: usize = 1 << 22;

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_number(self.position);
        bytes.put_count(self.len);
        bytes
    }

    pub fn parse(payload: &[u8]) -> Result<Self> {
        let mut fields = Fields(payload);
        Ok(Self {
            position: fields.number()?,
            len: fields.count(Self::MAX_LEN, "a block of literal bytes")?,
        })
    }
}
