//! Finds an archive's parity, however little of it is left, and checks every shard.

use std::ops::Range;

use super::layout::{
    BLOCK_LEN, BLOCK_MARKER, CHECKSUMS_IN_BLOCK, ChecksumBlock, PARITY_FOOTER, ParityLayout,
};
use crate::base::{Fields, ReadAt, Result};

const SEARCH_STEP: u64 = 1 << 20;

/// Reads a file with parity by the offsets that it was written with, even if its start has been
/// lost.
pub struct ParityReader<'a> {
    input: &'a dyn ReadAt,
    len: u64,
    pub layout: ParityLayout,
    /// The bytes that are gone from its start.
    lost_head: u64,
}

/// The result of checking one shard against its checksum.
#[derive(Clone, Copy, PartialEq)]
pub enum ShardState {
    Good,
    Bad,
    /// Both copies of its checksum are lost.
    Unknown,
}

/// The result of checking every shard of a file.
pub struct Health {
    pub shards: Vec<ShardState>,
    /// Every byte is as it was written.
    pub is_intact: bool,
    pub is_repairable: bool,
}

impl<'a> ParityReader<'a> {
    /// Searches a file from its end for a block of its own checksums. Returns `None` if there is none.
    ///
    /// An archive that is stored inside this one may have such blocks too. The file's own come after
    /// all of those, so the last block that can be the file's own decides the layout.
    pub fn find(input: &'a dyn ReadAt) -> Result<Option<Self>> {
        let len = input.len();
        let mut best: Option<Self> = None;
        let mut end = len;
        while end > 0
            && best
                .as_ref()
                .is_none_or(|best| best.may_improve_before(end))
        {
            // The last block is nearly always there, so the first step is short.
            let start = end.saturating_sub(if end == len {
                2 * BLOCK_LEN
            } else {
                SEARCH_STEP
            });
            let bytes = input.read_range(start, (end + BLOCK_LEN).min(len) - start)?;
            let marked = (0..(end - start) as usize).filter(|&at| bytes[at] == BLOCK_MARKER[0]);
            for at in marked.rev() {
                let Some(found) = Self::by_block(input, &bytes[at..], start + at as u64)? else {
                    continue;
                };
                if best.as_ref().is_none_or(|best| {
                    found.layout == best.layout && found.lost_head < best.lost_head
                }) {
                    best = Some(found);
                }
            }
            end = start;
        }
        Ok(best)
    }

    /// Bytes may be missing from among the parity shards, and not from the start. The first copy of
    /// the checksums then shows that the archive proper is still in its place.
    fn may_improve_before(&self, position: u64) -> bool {
        self.lost_head > 0 && position + self.lost_head > self.layout.core_len
    }

    /// Takes the `bytes` at `position` for a block of the file's own checksums, if they can be one.
    fn by_block(input: &'a dyn ReadAt, bytes: &[u8], position: u64) -> Result<Option<Self>> {
        let len = input.len();
        let Some(ChecksumBlock { layout, offset, .. }) = ChecksumBlock::parse(bytes) else {
            return Ok(None);
        };
        // The blocks of an inner archive lie later than they say, unless the file's start is lost.
        let Some(lost_head) = offset.checked_sub(position) else {
            return Ok(None);
        };
        // Then the file goes on after the inner archive's end. It may do so after its own end too,
        // as a tape's padding does, but it does not then end with an index.
        let goes_on = len.saturating_add(lost_head) > layout.file_len();
        let is_inner = goes_on && (lost_head > 0 || ends_with_index(input)?);
        Ok((!is_inner && layout.core_len <= 2 * len).then_some(Self {
            input,
            len,
            layout,
            lost_head,
        }))
    }

    /// Reads a range, or as much of its start as the file still has.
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

    /// Returns one block's checksums from either copy, and whether both copies have them.
    fn checksums(&self, block: u64) -> Result<(Vec<u32>, bool)> {
        let mut copies = Vec::new();
        for offset in self.layout.tables().map(|start| start + block * BLOCK_LEN) {
            let found = ChecksumBlock::parse(&self.read(offset..offset + BLOCK_LEN)?);
            copies.extend(
                found.filter(|found| (found.layout, found.offset) == (self.layout, offset)),
            );
        }
        let has_both = copies.len() == 2;
        Ok((
            copies.pop().map_or_else(Vec::new, |copy| copy.checksums),
            has_both,
        ))
    }

    pub fn health(&self) -> Result<Health> {
        let layout = self.layout;
        let end = layout.file_len();
        let mut is_intact =
            self.len == end && self.read(end - PARITY_FOOTER..end)? == layout.footer();
        let mut shards = Vec::new();
        for block in 0..layout.blocks() {
            let (checksums, has_both) = self.checksums(block)?;
            is_intact &= has_both;
            for (index, shard) in (block * CHECKSUMS_IN_BLOCK..layout.shards())
                .take(CHECKSUMS_IN_BLOCK as usize)
                .enumerate()
            {
                let range = layout.bytes_of(shard);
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
            let own = layout.data_of(stripe).chain(layout.parity_of(stripe));
            own.filter(|&shard| shards[shard as usize] == ShardState::Bad)
                .count() as u64
                <= layout.parity_shards
        };
        Ok(Health {
            is_intact: is_intact && !shards.contains(&ShardState::Bad),
            is_repairable: (0..layout.stripes).all(can_mend),
            shards,
        })
    }
}

/// Whether a file's last four bytes are the length of a section just before them, as an index's is.
fn ends_with_index(input: &dyn ReadAt) -> Result<bool> {
    let end = input.len().saturating_sub(4);
    let index_len = Fields(&input.read_up_to(end, 4)?).u32().unwrap_or(0);
    match end.checked_sub(index_len.into()).filter(|_| index_len > 0) {
        Some(start) => Ok(input.read_range(start, 1)? == BLOCK_MARKER[..1]),
        None => Ok(false),
    }
}
