//! Fetches those parts of some tiles that a reader needs, in few reads.
//!
//! A whole tile takes one read. Otherwise its frame is read first, which says where its parts are. Each of
//! those two steps asks for the ranges of all tiles at once, so that a remote file can merge them and
//! fetch them side by side.

use std::ops::Range;

use super::reader::{Location, Reader, checked_part};
use super::section::{Frame, TileLabel};
use crate::base::{Result, damaged, intact};
use crate::codec::tile::spec::Portion;

/// Nearly every tile's frame is shorter than this.
const USUAL_FRAME_LEN: u64 = 512;

/// The parts of a tile that were fetched, with the checksums that its decoded samples must have.
pub struct StoredTile {
    /// Runs of the tile's bytes, each with its offset in the file.
    runs: Vec<(u64, Vec<u8>)>,
    /// Each part's bytes in the file, and their CRC-32.
    parts: Vec<(Range<u64>, u32)>,
    pub checksums: Vec<u32>,
}

impl StoredTile {
    /// Checks the parts, and returns them.
    pub fn parts(&self) -> Result<Vec<&[u8]>> {
        let find = |(part, checksum): &(Range<u64>, u32)| {
            let in_run = self.runs.iter().find_map(|(offset, bytes)| {
                bytes.get(part.start.checked_sub(*offset)? as usize..(part.end - offset) as usize)
            });
            checked_part(in_run.unwrap_or_default(), *checksum)
        };
        self.parts.iter().map(find).collect()
    }

    /// Lists the runs of neighbouring parts that the first read did not get.
    fn missing(&self) -> Vec<Range<u64>> {
        let fetched = self.runs[0].0 + self.runs[0].1.len() as u64;
        let parts = self.parts.iter().map(|(part, _)| part.clone());
        let mut runs = Vec::from_iter(parts.filter(|part| part.end > fetched && !part.is_empty()));
        runs.dedup_by(|next, last| {
            let touches = next.start == last.end;
            if touches {
                last.end = next.end;
            }
            touches
        });
        runs
    }
}

impl Reader {
    /// Parses a section's frame from the `start` of its bytes, and reads more if that is too short.
    fn frame_from(&self, start: &[u8], location: Location) -> Result<Frame> {
        match start.get(..Frame::len_from(start)?) {
            Some(bytes) => self.as_indexed(Frame::parse(bytes)?, location),
            None => self.frame(location),
        }
    }

    /// Reads a tile's frame from the `start` of its bytes, and lists the parts that a portion needs.
    fn plan_tile(
        &self,
        array: usize,
        (tile, portion): (usize, Portion),
        location: Location,
        start: Vec<u8>,
    ) -> Result<StoredTile> {
        let frame = self.frame_from(&start, location)?;
        let label = TileLabel::parse(&frame.payload)?;
        let spec = self.arrays[array].header.spec_of(tile);
        intact(
            (label.array, label.tile) == (array, tile),
            "another tile is in its place",
        )?;
        intact(
            label.checksums.len() == spec.cut_count(),
            "it lacks a checksum for each cut",
        )?;
        let mut parts = Vec::new();
        let mut offset = location.offset + frame.len as u64;
        for (number, part) in frame.parts.iter().enumerate() {
            let end = offset + part.len as u64;
            parts.extend(
                spec.needs_part(portion, number)
                    .then_some((offset..end, part.checksum)),
            );
            offset = end;
        }
        intact(
            parts.last().is_none_or(|(part, _)| part.end <= self.len),
            "it is cut short",
        )?;
        Ok(StoredTile {
            runs: vec![(location.offset, start)],
            parts,
            checksums: label.checksums,
        })
    }

    /// Returns a checksum of each section's payload and of its parts' checksums. Only the frames are read.
    pub fn section_checksums(&self) -> Result<Vec<u32>> {
        const FRAMES_AT_ONCE: usize = 4096;
        let tiles = self
            .arrays
            .iter()
            .flat_map(|array| array.tiles.iter().flatten());
        let sections = Vec::from_iter(self.others.iter().chain(tiles).copied());
        let mut checksums = Vec::new();
        for locations in sections.chunks(FRAMES_AT_ONCE) {
            let starts = locations
                .iter()
                .map(|own| own.offset..own.offset + own.len.min(USUAL_FRAME_LEN));
            for (start, &location) in self
                .input
                .read_ranges(&Vec::from_iter(starts))?
                .iter()
                .zip(locations)
            {
                let frame = self.frame_from(start, location)?;
                let mut hasher = crc32fast::Hasher::new();
                hasher.update(&frame.payload);
                frame
                    .parts
                    .iter()
                    .for_each(|part| hasher.update(&part.checksum.to_le_bytes()));
                checksums.push(hasher.finalize());
            }
        }
        Ok(checksums)
    }

    /// Fetches a portion of each of some tiles. The outer result is the file's, and each inner one a tile's.
    pub fn tiles(
        &self,
        array: usize,
        wanted: &[(usize, Portion)],
    ) -> Result<Vec<Result<StoredTile>>> {
        let stored = &self.arrays[array];
        let first_read = |&(tile, portion): &(usize, Portion)| {
            let Location { offset, len, .. } = stored.tiles[tile]?;
            let is_whole = portion == stored.header.spec_of(tile).whole();
            Some(
                offset
                    ..self.len.min(
                        offset
                            + if is_whole {
                                len
                            } else {
                                len.min(USUAL_FRAME_LEN)
                            },
                    ),
            )
        };
        let mut starts = self
            .input
            .read_ranges(&Vec::from_iter(wanted.iter().filter_map(first_read)))?
            .into_iter();
        let plan = |&own: &(usize, Portion)| {
            let location = stored.tiles[own.0].ok_or_else(|| damaged("it is missing"))?;
            self.plan_tile(array, own, location, starts.next().unwrap_or_default())
        };
        let mut tiles = Vec::from_iter(wanted.iter().map(plan));

        let missing = Vec::from_iter(tiles.iter().flatten().flat_map(StoredTile::missing));
        let mut runs = self.input.read_ranges(&missing)?.into_iter();
        for tile in tiles.iter_mut().flatten() {
            let offsets = tile.missing().into_iter().map(|run| run.start);
            tile.runs.extend(offsets.zip(&mut runs));
        }
        Ok(tiles)
    }
}
