//! Finds an archive's parity, however little of it is left, and checks every shard.

use std::ops::Range;

use super::geometry::{
    BLOCK_LEN, BLOCK_MARKER, CHECKSUMS_IN_BLOCK, ChecksumBlock, Geometry, PARITY_FOOTER,
};
use crate::base::{ReadAt, Result};

const SEARCH_STEP: u64 = 1 << 20;

/// A file under the offsets that it was written with.
pub struct Protected<'a> {
    input: &'a dyn ReadAt,
    len: u64,
    pub geometry: Geometry,
    /// The bytes that are gone from its start.
    lost_head: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ShardState {
    Good,
    Bad,
    /// Both copies of its checksum are lost.
    Unknown,
}

pub struct Health {
    pub shards: Vec<ShardState>,
    /// Every byte is as it was written.
    pub is_intact: bool,
    pub is_repairable: bool,
}

impl<'a> Protected<'a> {
    /// `None` if no block of checksums is found.
    pub fn find(input: &'a dyn ReadAt) -> Result<Option<Self>> {
        let len = input.len();
        let mut best: Option<Self> = None;
        let mut end = len;
        while end > 0 && best.as_ref().is_none_or(|best| best.lost_head > 0) {
            // The last block is nearly always there, so the first step is short.
            let start = end.saturating_sub(if end == len {
                2 * BLOCK_LEN
            } else {
                SEARCH_STEP
            });
            let bytes = input.read_range(start, (end + BLOCK_LEN).min(len) - start)?;
            for at in (0..(end - start) as usize).filter(|&at| bytes[at] == BLOCK_MARKER[0]) {
                let Some(ChecksumBlock {
                    geometry, offset, ..
                }) = ChecksumBlock::parse(&bytes[at..])
                else {
                    continue;
                };
                // The blocks of an archive that is stored inside this one lie later than they say.
                let lost_head = offset
                    .checked_sub(start + at as u64)
                    .filter(|_| geometry.core_len <= 2 * len);
                if let Some(lost_head) =
                    lost_head.filter(|&lost| best.as_ref().is_none_or(|best| lost < best.lost_head))
                {
                    best = Some(Self {
                        input,
                        len,
                        geometry,
                        lost_head,
                    });
                }
            }
            end = start;
        }
        Ok(best)
    }

    /// As many of these bytes as the file has from their start.
    pub fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let Some(start) = range
            .start
            .checked_sub(self.lost_head)
            .filter(|&start| start < self.len)
        else {
            return Ok(Vec::new());
        };
        self.input.read_up_to(start, range.end - range.start)
    }

    /// One block's checksums from either copy, and whether both copies have them.
    fn checksums(&self, block: u64) -> Result<(Vec<u32>, bool)> {
        let mut copies = Vec::new();
        for offset in self
            .geometry
            .tables()
            .map(|start| start + block * BLOCK_LEN)
        {
            let found = ChecksumBlock::parse(&self.read(offset..offset + BLOCK_LEN)?);
            copies.extend(
                found.filter(|found| (found.geometry, found.offset) == (self.geometry, offset)),
            );
        }
        let has_both = copies.len() == 2;
        Ok((
            copies.pop().map_or_else(Vec::new, |copy| copy.checksums),
            has_both,
        ))
    }

    pub fn health(&self) -> Result<Health> {
        let geometry = self.geometry;
        let end = geometry.file_len();
        let mut is_intact =
            self.len == end && self.read(end - PARITY_FOOTER..end)? == geometry.footer();
        let mut shards = Vec::new();
        for block in 0..geometry.blocks() {
            let (checksums, has_both) = self.checksums(block)?;
            is_intact &= has_both;
            for (index, shard) in (block * CHECKSUMS_IN_BLOCK..geometry.shards())
                .take(CHECKSUMS_IN_BLOCK as usize)
                .enumerate()
            {
                let range = geometry.bytes_of(shard);
                let bytes = self.read(range.clone())?;
                shards.push(match checksums.get(index) {
                    _ if (bytes.len() as u64) < range.end - range.start => ShardState::Bad,
                    Some(&checksum) if checksum == crc32fast::hash(&bytes) => ShardState::Good,
                    Some(_) => ShardState::Bad,
                    None => ShardState::Unknown,
                });
            }
        }
        let can_mend = |stripe: u64| {
            let own = geometry.data_of(stripe).chain(geometry.parity_of(stripe));
            own.filter(|&shard| shards[shard as usize] == ShardState::Bad)
                .count() as u64
                <= geometry.spare
        };
        Ok(Health {
            is_intact: is_intact && !shards.contains(&ShardState::Bad),
            is_repairable: (0..geometry.stripes).all(can_mend),
            shards,
        })
    }
}
