//! The checksums of a tile's decoded samples, which let a reader stop after any cut.

use super::spec::TileSpec;
use crate::base::Block;

/// Works out the CRC-32 of all samples up to the end of each cut.
pub struct CutChecksums<'a> {
    spec: &'a TileSpec<'a>,
    hasher: crc32fast::Hasher,
    channels: usize,
    pub checksums: Vec<u32>,
}

impl<'a> CutChecksums<'a> {
    pub fn new(spec: &'a TileSpec) -> Self {
        Self {
            spec,
            hasher: crc32fast::Hasher::new(),
            channels: 0,
            checksums: Vec::new(),
        }
    }

    /// Returns those of the cuts that a block has.
    pub fn of(spec: &'a TileSpec, block: &Block) -> Vec<u32> {
        let mut own = Self::new(spec);
        (0..block.shape.channels).for_each(|channel| own.add_channel(block.plane(channel)));
        own.checksums
    }

    pub fn add_channel(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.channels += 1;
        if self.channels == self.spec.channels_in(self.checksums.len() + 1) {
            self.checksums.push(self.hasher.clone().finalize());
        }
    }
}
