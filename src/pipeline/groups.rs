//! Works on each band group of a window.

use crate::base::block::Block;
use crate::base::error::Result;
use crate::compute::executor::Executor;
use crate::format::header::ArrayHeader;

/// `work` gets a group's number and its channels of the block.
pub fn for_each_group<R: Send>(
    executor: &Executor,
    header: &ArrayHeader,
    block: &Block,
    work: impl Fn(usize, &Block) -> Result<R> + Sync + Send,
) -> Result<Vec<R>> {
    let groups = header.tiling().band_groups().enumerate().collect();
    let results = executor.map(groups, |(group, channels)| {
        let is_part = channels.len() < block.shape.channels;
        let part = is_part.then(|| block.crop(block.shape.whole(), channels));
        work(group, part.as_ref().unwrap_or(block))
    });
    results.into_iter().collect()
}
