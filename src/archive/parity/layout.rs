//! The sizes and places of an archive's shards and of their checksums.

use std::ops::Range;

use crate::base::{Fields, ReadAt, Result};

pub const BLOCK_MARKER: [u8; 4] = [0xc5, b'P', b'A', b'R'];
/// The last four bytes of a file with parity. A file without has its index's length there.
const FOOTER_MARKER: [u8; 4] = [0xff; 4];
pub const PARITY_FOOTER: u64 = 12;
/// A block fills a sector: 32 bytes that describe it, the checksums, and its own.
pub const BLOCK_LEN: u64 = 512;
const BLOCK_OVERHEAD: u64 = 36;
pub const CHECKSUMS_IN_BLOCK: u64 = (BLOCK_LEN - BLOCK_OVERHEAD) / 4;
/// The most data shards in a stripe. With [`MAX_SHARD_LEN`], a stripe has at most 16 MiB of data,
/// which bounds the memory.
const STRIPE_SHARDS: u64 = 1024;
const MAX_SHARD_LEN: u64 = 16 << 10;
/// The most that a disk loses at once. Any parity mends a run of this length, wherever it lies.
pub const SECTOR_LEN: u64 = 4096;

/// How a file is cut into equal pieces, or *shards*, and how those are grouped into *stripes*. Each
/// stripe is one Reed-Solomon code word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ParityLayout {
    /// The length of the archive without its parity.
    pub core_len: u64,
    pub shard_len: u64,
    pub stripes: u64,
    /// The parity shards of each stripe, which is how many of its shards may be lost.
    pub parity_shards: u64,
}

/// A block of checksums that has passed its own.
pub struct ChecksumBlock {
    pub layout: ParityLayout,
    /// Where it was written.
    pub offset: u64,
    pub checksums: Vec<u32>,
}

impl ParityLayout {
    /// `share` is the parity's size over the archive's, up to 1.
    pub fn choose(core_len: u64, share: f64) -> Self {
        // A stripe may have only two more parity shards than data shards. So a tiny archive needs
        // long shards, for its parity to outlast a sector.
        let shard_len = match core_len {
            ..=3072 => 2048,
            3073..=4096 => 1024,
            _ => core_len
                .div_ceil(STRIPE_SHARDS)
                .next_multiple_of(512)
                .min(MAX_SHARD_LEN),
        };
        let shards = core_len.div_ceil(shard_len);
        let stripes = shards.div_ceil(STRIPE_SHARDS);
        let stripe_shards = shards.div_ceil(stripes);
        // A sector may begin inside one shard, and also cover the short last one.
        let in_a_sector = (SECTOR_LEN.div_ceil(shard_len) + 2).min(stripe_shards + 2);
        let in_the_share = (stripe_shards as f64 * share).ceil() as u64;
        Self {
            core_len,
            shard_len,
            stripes,
            parity_shards: in_the_share.max(in_a_sector),
        }
    }

    fn is_possible(self) -> bool {
        (1..1 << 50).contains(&self.core_len)
            && (64..=4 * MAX_SHARD_LEN).contains(&self.shard_len)
            && self.shard_len.is_multiple_of(64)
            && (1..=self.data_shards()).contains(&self.stripes)
            && self.data_shards() <= 4 * STRIPE_SHARDS * self.stripes
            && (1..=self.data_shards().div_ceil(self.stripes) + 2).contains(&self.parity_shards)
    }

    pub fn data_shards(self) -> u64 {
        self.core_len.div_ceil(self.shard_len)
    }

    /// The data's shards, and then the parity's.
    pub fn shards(self) -> u64 {
        self.data_shards() + self.stripes * self.parity_shards
    }

    pub fn data_of(self, stripe: u64) -> impl Iterator<Item = u64> {
        (stripe..self.data_shards()).step_by(self.stripes as usize)
    }

    pub fn parity_of(self, stripe: u64) -> impl Iterator<Item = u64> {
        (self.data_shards() + stripe..self.shards()).step_by(self.stripes as usize)
    }

    /// The last data shard may be short, and is coded as if zeros followed.
    pub fn bytes_of(self, shard: u64) -> Range<u64> {
        match shard.checked_sub(self.data_shards()) {
            None => shard * self.shard_len..((shard + 1) * self.shard_len).min(self.core_len),
            Some(parity) => {
                let start = self.core_len + self.table_len() + parity * self.shard_len;
                start..start + self.shard_len
            }
        }
    }

    pub fn blocks(self) -> u64 {
        self.shards().div_ceil(CHECKSUMS_IN_BLOCK)
    }

    fn table_len(self) -> u64 {
        self.blocks() * BLOCK_OVERHEAD + 4 * self.shards()
    }

    /// Returns the offsets of the two copies of the checksums.
    pub fn tables(self) -> [u64; 2] {
        [self.core_len, self.bytes_of(self.shards()).start]
    }

    pub fn file_len(self) -> u64 {
        self.tables()[1] + self.table_len() + PARITY_FOOTER
    }

    pub fn footer(self) -> Vec<u8> {
        [&self.core_len.to_le_bytes()[..], &FOOTER_MARKER].concat()
    }

    /// The copy of the checksums that starts at `start`.
    pub fn table(self, start: u64, checksums: &[u32]) -> Vec<u8> {
        let mut table = Vec::new();
        for checksums in checksums.chunks(CHECKSUMS_IN_BLOCK as usize) {
            let mut block = BLOCK_MARKER.to_vec();
            block.extend(
                [self.core_len, start + table.len() as u64]
                    .iter()
                    .flat_map(|long| long.to_le_bytes()),
            );
            let shape =
                [self.shard_len, self.stripes, self.parity_shards].map(|number| number as u32);
            block.extend(
                shape
                    .iter()
                    .chain(checksums)
                    .flat_map(|word| word.to_le_bytes()),
            );
            block.extend(crc32fast::hash(&block).to_le_bytes());
            table.extend(block);
        }
        table
    }
}

impl ChecksumBlock {
    /// `bytes` start with the block, and may go on beyond it.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes.strip_prefix(&BLOCK_MARKER)?);
        let mut word = || fields.u32().ok().map(u64::from);
        let core_len = word()? | word()? << 32;
        let offset = word()? | word()? << 32;
        let layout = Some(ParityLayout {
            core_len,
            shard_len: word()?,
            stripes: word()?,
            parity_shards: word()?,
        })
        .filter(|layout| layout.is_possible())?;
        let table = layout
            .tables()
            .into_iter()
            .rfind(|&start| start <= offset)?;
        let before = (offset - table) / BLOCK_LEN * CHECKSUMS_IN_BLOCK;
        let count = layout.shards().checked_sub(before)?.min(CHECKSUMS_IN_BLOCK);
        let checksums = (0..count)
            .map(|_| fields.u32().ok())
            .collect::<Option<_>>()?;
        let own = crc32fast::hash(&bytes[..bytes.len() - fields.0.len()]);
        (fields.u32().ok()? == own).then_some(Self {
            layout,
            offset,
            checksums,
        })
    }
}

/// The length of the archive proper, if the file ends as one with parity does.
pub fn stated_core_len(input: &dyn ReadAt) -> Result<Option<u64>> {
    let Some(start) = input.len().checked_sub(PARITY_FOOTER) else {
        return Ok(None);
    };
    let footer = input.read_range(start, PARITY_FOOTER)?;
    let core_len = footer
        .strip_suffix(&FOOTER_MARKER)
        .and_then(|long| long.try_into().ok())
        .map(u64::from_le_bytes);
    Ok(core_len.filter(|&core_len| core_len < start))
}
