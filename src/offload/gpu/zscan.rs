//! The CPU's part in writing Z-scan streams whose values are on a GPU, for either method.

use std::ops::Range;

use crate::base::Result;
use crate::codec::entropy::zscan::{ChannelSummary, Tuning, choose_models, write_stream};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::program::{DownloadRange, Program};
use crate::compute::gpu::zscan::{FetchedGroups, ScanWriter, Statistics};
use crate::compute::gpu::{Download, TileAllocation};
use crate::compute::kernels::zscan::context::Models;

/// Chooses a stream's models from the statistics that the GPU has measured. `skips` has a mask for
/// each channel.
pub fn models_for<'a>(
    executor: &Executor,
    download: &'a Download,
    statistics: &Statistics,
    skips: impl Iterator<Item = &'a [u8]>,
    cuts: Option<&[Range<usize>]>,
    tuning: Tuning,
) -> Models {
    let summaries = Vec::from_iter(skips.enumerate().map(|(channel, skip)| {
        let (total, sample) = statistics.of(download, channel);
        ChannelSummary {
            total,
            skip,
            sample,
        }
    }));
    executor.timed(Stage::Entropy, || {
        choose_models(executor.isa(), &summaries, cuts, tuning)
    })
}

/// Runs the coders and fetches the bytes of each stream's cuts, of which the first starts with `prefix`. A stream is
/// `None` if it outgrew its memory on the device.
pub async fn write_streams(
    executor: &Executor,
    allocation: &TileAllocation,
    writers: &[ScanWriter],
    models: &[Models],
    prefix: &[u8],
) -> Result<Vec<Option<Vec<Vec<u8>>>>> {
    if writers.is_empty() {
        return Ok(Vec::new());
    }
    let mut program = Program::default();
    let write = |(writer, models): (&ScanWriter, &Models)| writer.write(&mut program, models);
    let parts = Vec::from_iter(writers.iter().zip(models).map(write));
    let download = allocation.run(program).await?;

    let mut program = Program::default();
    let fetch =
        |(writer, part): (&ScanWriter, &DownloadRange)| writer.fetch(&mut program, &download, part);
    let endings = Vec::from_iter(writers.iter().zip(&parts).map(fetch));
    let download = allocation.run(program).await?;

    let join = |((ending, models), writer): ((Option<FetchedGroups>, &Models), &ScanWriter)| {
        let fetched = ending?;
        let mut lanes = fetched.lanes(&download);
        let of_cut = |cut: &Range<usize>| {
            lanes
                .by_ref()
                .take(models.groups * models.coded(cut.clone()).min(1))
                .collect()
        };
        Some(write_stream(prefix, models, writer.cuts.iter().map(of_cut)))
    };
    Ok(executor.timed(Stage::ReadBack, || {
        endings
            .into_iter()
            .zip(models)
            .zip(writers)
            .map(join)
            .collect()
    }))
}
