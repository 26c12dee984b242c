//! Writes an archive's sections from front to back.

use super::header::{ArrayHeader, MAX_HEADER_ENTRIES};
use super::metadata::scene::Scene;
use super::output::{Output, Reservation};
use super::section::{self, ArchiveId, LiteralLabel, Part, SectionKind, TileLabel};
use super::version::{FormatVersion, MAGIC, PREAMBLE};
use crate::base::{Error, MAX_ARRAYS, Put, Result, unsupported, writer_at};
use crate::codec::tile::EncodedTile;

/// The metadata and the headers get a spare copy once the archive is this many times larger than
/// they are.
const COPY_THRESHOLD: u64 = 200;

/// The array that is being written.
struct CurrentArray {
    number: usize,
    /// Where its header is among the sections.
    first_section: usize,
    header_entries: usize,
    /// Its bytes are counted, but do not reach the output.
    is_dry_run: bool,
}

/// A tile with its parts' checksums, which any thread can work out.
pub struct ChecksummedTile {
    pub encoded: EncodedTile,
    parts: Vec<Part>,
}

impl ChecksummedTile {
    pub fn new(encoded: EncodedTile) -> Self {
        Self {
            parts: encoded.parts.iter().map(|part| Part::of(part)).collect(),
            encoded,
        }
    }
}

/// A tile's parts that have yet to be written, with the place that is reserved for them.
pub struct PendingParts {
    place: Reservation,
    parts: Vec<Vec<u8>>,
}

impl PendingParts {
    pub fn write(self) -> Result<()> {
        let mut write = writer_at(&*self.place.file, self.place.offset);
        self.parts.iter().try_for_each(|part| write(part))
    }
}

/// Writes sections one after another, and remembers them for the index.
pub struct SectionWriter<'a> {
    out: Box<dyn Output + 'a>,
    id: ArchiveId,
    /// Each section's kind and length.
    sections: Vec<(SectionKind, u64)>,
    /// The frames of the scene and of each array.
    shared: Vec<(SectionKind, Vec<u8>)>,
    current: Option<CurrentArray>,
    /// The entries of the headers before the current array.
    header_entries: usize,
    /// Tiles depend on a header so large that it is stored twice in any case.
    has_patterns: bool,
}

impl<'a> SectionWriter<'a> {
    pub fn new(out: Box<dyn Output + 'a>, scene: &Scene, version: FormatVersion) -> Result<Self> {
        let metadata = scene.to_bytes()?;
        let mut writer = Self {
            out,
            id: ArchiveId {
                version,
                tag: crc32fast::hash(&metadata) as u16,
            },
            sections: Vec::new(),
            shared: Vec::new(),
            current: None,
            header_entries: 0,
            has_patterns: false,
        };
        writer.emit(&MAGIC)?;
        writer.emit(&[version as u8])?;
        writer.write_shared(SectionKind::Scene, &metadata)?;
        Ok(writer)
    }

    pub fn can_take_back(&self) -> bool {
        self.out.can_take_back()
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<()> {
        if self
            .current
            .as_ref()
            .is_some_and(|current| current.is_dry_run)
        {
            return Ok(());
        }
        self.out.write_all(bytes).map_err(Error::of_write)
    }

    fn write_shared(&mut self, kind: SectionKind, payload: &[u8]) -> Result<()> {
        let frame = section::frame(self.id, kind, payload, &[]);
        self.emit(&frame)?;
        self.sections.push((kind, frame.len() as u64));
        self.shared.push((kind, frame));
        Ok(())
    }

    /// Starts an array. If it is the latest one, what was written of it is taken back.
    pub fn start_array(
        &mut self,
        number: usize,
        header: &ArrayHeader,
        is_dry_run: bool,
    ) -> Result<()> {
        let len = self.array_len();
        match self.current.take() {
            Some(earlier) if earlier.number == number => {
                if !earlier.is_dry_run {
                    self.out.take_back(len).map_err(Error::of_write)?;
                }
                self.sections.truncate(earlier.first_section);
                self.shared.pop();
            }
            Some(finished) => self.header_entries += finished.header_entries,
            None => {}
        }
        if number >= MAX_ARRAYS || self.header_entries + header.entries() > MAX_HEADER_ENTRIES {
            return unsupported("its arrays and their channels are beyond the format's limits");
        }
        self.current = Some(CurrentArray {
            number,
            first_section: self.sections.len(),
            header_entries: header.entries(),
            is_dry_run,
        });
        self.has_patterns |= header.patterns.is_some();
        let mut payload = Vec::new();
        payload.put_count(number);
        header.write(&mut payload);
        self.write_shared(SectionKind::Array, &payload)
    }

    /// Writes the next tile's frame, and its parts unless it returns them. Returned parts must be
    /// written before any section other than a tile is.
    pub fn write_tile(&mut self, tile: ChecksummedTile) -> Result<Option<PendingParts>> {
        let ChecksummedTile { encoded, parts } = tile;
        let Some(current) = &self.current else {
            return Err(Error::Internal("wrote a tile before its array".into()));
        };
        let label = TileLabel {
            array: current.number,
            tile: self.sections.len() - current.first_section - 1,
            checksums: encoded.checksums.clone(),
        };
        let frame = section::frame(self.id, SectionKind::Tile, &label.to_bytes(), &parts);
        let is_dry_run = current.is_dry_run;
        self.emit(&frame)?;
        let len = encoded.size() as u64;
        self.sections
            .push((SectionKind::Tile, frame.len() as u64 + len));
        if !is_dry_run && let Some(place) = self.out.reserve(len).map_err(Error::of_write)? {
            return Ok(Some(PendingParts {
                place,
                parts: encoded.parts,
            }));
        }
        encoded.parts.iter().try_for_each(|part| self.emit(part))?;
        Ok(None)
    }

    /// Replaces the scene that the archive began with.
    pub fn write_final_scene(&mut self, scene: &Scene) -> Result<()> {
        self.write_shared(SectionKind::FinalScene, &scene.to_bytes()?)
    }

    pub fn write_literal(&mut self, label: LiteralLabel, compressed: Vec<u8>) -> Result<()> {
        let frame = section::frame(
            self.id,
            SectionKind::Literal,
            &label.to_bytes(),
            &[Part::of(&compressed)],
        );
        self.emit(&frame)?;
        self.emit(&compressed)?;
        self.sections.push((
            SectionKind::Literal,
            (frame.len() + compressed.len()) as u64,
        ));
        Ok(())
    }

    /// Takes back the literal sections at the end.
    pub fn take_back_literals(&mut self) -> Result<()> {
        let mut len = 0;
        while let Some((_, last)) = self
            .sections
            .pop_if(|(kind, _)| *kind == SectionKind::Literal)
        {
            len += last;
        }
        self.out.take_back(len).map_err(Error::of_write)
    }

    pub fn written(&self) -> u64 {
        self.sections
            .iter()
            .fold(PREAMBLE, |len, section| len + section.1)
    }

    /// The bytes of the latest array.
    pub fn array_len(&self) -> u64 {
        let first = self
            .current
            .as_ref()
            .map_or(self.sections.len(), |current| current.first_section);
        self.sections[first..].iter().map(|section| section.1).sum()
    }

    /// The archive's length if it ended here.
    pub fn finished_len(&self) -> u64 {
        self.written() + self.ending().len() as u64
    }

    /// The copies, the index and the footer.
    fn ending(&self) -> Vec<u8> {
        let shared_len: usize = self.shared.iter().map(|(_, frame)| frame.len()).sum();
        let mut sections = self.sections.clone();
        let mut bytes = Vec::new();
        if self.has_patterns || self.written() >= COPY_THRESHOLD * shared_len as u64 {
            for (kind, frame) in &self.shared {
                sections.push((*kind, frame.len() as u64));
                bytes.extend_from_slice(frame);
            }
        }
        let mut listing = Vec::new();
        for (kind, len) in sections {
            listing.push(kind.id());
            listing.put_number(len);
        }
        let index = section::frame(self.id, SectionKind::Index, &listing, &[]);
        bytes.extend_from_slice(&index);
        bytes.extend((index.len() as u32).to_le_bytes());
        bytes
    }

    /// Returns the archive's length.
    pub fn finish(mut self) -> Result<u64> {
        self.emit(&self.ending())?;
        self.out.flush().map_err(Error::of_write)?;
        Ok(self.finished_len())
    }
}
