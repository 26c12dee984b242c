//! Writes an archive from front to back.

use std::io::{Seek, SeekFrom, Write};

use super::header::ArrayHeader;
use super::section::{self, TileLabel};
use super::{FORMAT_VERSION, MAGIC, PREAMBLE};
use crate::entropy::bytes::Put;
use crate::error::Result;
use crate::metadata::Scene;
use crate::tile::EncodedTile;

/// What tiles share is stored twice once the archive is this many times larger than it.
const COPY_THRESHOLD: u64 = 200;

pub trait Output: Write + Seek + Send {}
impl<T: Write + Seek + Send> Output for T {}

pub struct Writer<'a> {
    out: &'a mut dyn Output,
    /// Each section's kind and length.
    sections: Vec<(u8, u64)>,
    /// The frames of the scene and of each array.
    shared: Vec<Vec<u8>>,
    /// Where the latest array starts in `sections`.
    array_start: usize,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut dyn Output, scene: &Scene) -> Result<Self> {
        out.write_all(&MAGIC)?;
        out.write_all(&[FORMAT_VERSION])?;
        let mut writer = Self { out, sections: Vec::new(), shared: Vec::new(), array_start: 0 };
        writer.write_shared(section::SCENE, &scene.to_bytes()?)?;
        Ok(writer)
    }

    fn write_shared(&mut self, kind: u8, payload: &[u8]) -> Result<()> {
        let frame = section::frame(kind, payload, &[]);
        self.out.write_all(&frame)?;
        self.sections.push((kind, frame.len() as u64));
        self.shared.push(frame);
        Ok(())
    }

    /// Starts array `array`. If it is the latest one, what was written of it is taken back.
    pub fn start_array(&mut self, array: usize, header: &ArrayHeader) -> Result<()> {
        if array + 1 < self.shared.len() {
            self.sections.truncate(self.array_start);
            self.shared.pop();
            self.out.seek(SeekFrom::Start(self.written()))?;
        }
        self.array_start = self.sections.len();
        let mut payload = Vec::new();
        payload.put_count(array);
        header.write(&mut payload);
        self.write_shared(section::ARRAY, &payload)
    }

    pub fn write_tile(&mut self, encoded: &EncodedTile) -> Result<()> {
        let label = TileLabel {
            array: self.shared.len() - 2,
            tile: self.sections.len() - self.array_start - 1,
            checksum: encoded.checksum,
        };
        let frame = section::frame(section::TILE, &label.to_bytes(), &encoded.parts);
        [&frame].into_iter().chain(&encoded.parts).try_for_each(|bytes| self.out.write_all(bytes))?;
        self.sections.push((section::TILE, (frame.len() + encoded.size()) as u64));
        Ok(())
    }

    fn written(&self) -> u64 {
        self.sections.iter().fold(PREAMBLE, |len, section| len + section.1)
    }

    /// The bytes of the latest array.
    pub fn array_len(&self) -> u64 {
        self.sections[self.array_start..].iter().map(|section| section.1).sum()
    }

    /// The archive's length if it ended here.
    pub fn finished_len(&self) -> u64 {
        self.written() + self.ending().len() as u64
    }

    fn ending(&self) -> Vec<u8> {
        let shared_len = self.shared.iter().map(|frame| frame.len() as u64).sum::<u64>();
        let copies = if self.written() >= COPY_THRESHOLD * shared_len { &self.shared[..] } else { &[] };
        let mut listing = Vec::new();
        for (kind, len) in
            self.sections.iter().copied().chain(copies.iter().map(|frame| (frame[2], frame.len() as u64)))
        {
            listing.push(kind);
            listing.put_number(len);
        }
        let index = section::frame(section::INDEX, &listing, &[]);
        [copies.concat(), index.clone(), (index.len() as u32).to_le_bytes().to_vec()].concat()
    }

    /// Returns the archive's length. An attempt that was taken back may have left more, which the caller cuts off.
    pub fn finish(self) -> Result<u64> {
        self.out.write_all(&self.ending())?;
        self.out.flush()?;
        Ok(self.finished_len())
    }
}
