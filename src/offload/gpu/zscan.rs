//! The CPU's part in writing Z-scan streams whose values are on a GPU, for either method.

use crate::base::Result;
use crate::codec::entropy::zscan::{ChannelSummary, Tuning, choose_models, write_stream};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::program::{DownloadRange, Program};
use crate::compute::gpu::zscan::{ScanWriter, Statistics};
use crate::compute::gpu::{Download, TileAllocation};
use crate::compute::kernels::zscan::context::Models;
use crate::compute::simd::LANES;

/// A stream's last states, its number of words, and where they were fetched to.
type Ending = ([i32; LANES], usize, DownloadRange);

/// Chooses a stream's models from the statistics that the GPU has measured. `skips` has a mask for
/// each channel.
pub fn models_for<'a>(
    executor: &Executor,
    download: &'a Download,
    statistics: &Statistics,
    skips: impl Iterator<Item = &'a [u8]>,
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
        choose_models(executor.isa(), &summaries, tuning)
    })
}

/// Runs the coders and fetches their streams, each of which starts with `prefix`. A stream is
/// `None` if it outgrew its memory on the device.
pub async fn write_streams(
    executor: &Executor,
    allocation: &TileAllocation,
    writers: &[ScanWriter],
    models: &[Models],
    prefix: &[u8],
) -> Result<Vec<Option<Vec<u8>>>> {
    if writers.is_empty() {
        return Ok(Vec::new());
    }
    let mut program = Program::default();
    let write = |(writer, models): (&ScanWriter, &Models)| writer.write(&mut program, models);
    let parts = Vec::from_iter(writers.iter().zip(models).map(write));
    let download = allocation.run(program).await?;

    let mut program = Program::default();
    let fetch = |(writer, part): (&ScanWriter, &DownloadRange)| {
        let (states, count) = writer.ending(&download, part)?;
        Some((states, count, writer.fetch(&mut program, count)))
    };
    let endings = Vec::from_iter(writers.iter().zip(&parts).map(fetch));
    let download = allocation.run(program).await?;

    let join = |(ending, models): (Option<Ending>, &Models)| {
        let (states, count, part) = ending?;
        let words = download.get::<u16>(&part);
        let lanes = (&states, &words[words.len() - count..]);
        let mut stream = prefix.to_vec();
        write_stream(models, models.has_codes().then_some(lanes), &mut stream);
        Some(stream)
    };
    Ok(executor.timed(Stage::ReadBack, || {
        endings.into_iter().zip(models).map(join).collect()
    }))
}
