//! Works on each band group of a window.

use std::borrow::Cow;
use std::ops::Range;

use crate::archive::header::ArrayHeader;
use crate::base::{Block, Result};
use crate::compute::executor::Executor;

/// `work` gets a group's number and its channels of the block.
pub fn for_each_group<R: Send>(
    executor: &Executor,
    header: &ArrayHeader,
    block: &Block,
    work: impl Fn(usize, &Block) -> Result<R> + Sync + Send,
) -> Result<Vec<R>> {
    let groups = header.tiling().band_groups().enumerate().collect();
    let results = executor.map(groups, |(group, channels)| {
        work(group, &group_of(block, channels))
    });
    results.into_iter().collect()
}

pub fn group_of(block: &Block, channels: Range<usize>) -> Cow<'_, Block> {
    match channels.len() < block.shape.channels {
        true => Cow::Owned(block.crop(block.shape.whole(), channels)),
        false => Cow::Borrowed(block),
    }
}
