//! A [`DctJob`] whose later components' levels never cross the bus: the GPU codes them itself.

use std::ops::Range;
use std::sync::Arc;

use super::dct::{DctPlan, FinishedJob, run_with, stage};
use super::device::{Gpu, TileAllocation};
use super::program::{Addresses, Program};
use super::tasks::GatherTask;
use super::tile::{PlaneMemory, upload_skips};
use super::transfer::Download;
use super::zscan::{ScanReader, ScanWriter, Statistics, can_follow, words_needed};
use crate::base::{Direction, Result};
use crate::compute::counters::{Counters, Stage};
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::partition::{Partition, uncut};
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::kernels::zscan::symbols::CodedStream;

/// Whether one allocation can hold the job and its coder.
pub fn fits(gpu: &Gpu, job: &DctJob, stream_bytes: usize) -> bool {
    let places = job.layout.coefficients_len();
    let codes = PlaneMemory {
        channels: job.filters.len(),
        plane_words: places / 2,
        ..PlaneMemory::default()
    };
    // The codes, and a sample of them that is at most as large.
    let coder = 2 * codes.words() + words_needed(codes) + stream_bytes / 4;
    can_follow(&(0..places)) && job.most_words() + coder <= gpu.max_allocation()
}

/// The planes in the scan's order. Their `samples` are left to the caller.
fn scanned_planes(
    addresses: &mut Addresses,
    program: &mut Program,
    scan: &BlockScan,
    count: usize,
) -> PlaneMemory {
    let skips = std::iter::repeat_n(&scan.skip, count);
    PlaneMemory {
        channels: count,
        plane_words: scan.places.len() / 2,
        samples: 0,
        skips: upload_skips(addresses, program, skips),
    }
}

fn reordering(planes: PlaneMemory, sources: usize, results: usize, indices: usize) -> GatherTask {
    GatherTask {
        sources,
        results,
        indices,
        source_words: planes.plane_words,
        result_words: planes.plane_words,
        ..GatherTask::default()
    }
}

/// An encoded tile, whose scanned levels wait on the device for their models.
pub struct WaitingScan {
    pub allocation: TileAllocation,
    pub writer: ScanWriter,
    pub download: Arc<Download>,
    pub statistics: Statistics,
    /// The samples as the levels give them back.
    pub values: ValuePlanes,
}

/// The job gets the levels of its `planar` components. `None` if another's pass 16 bits.
pub async fn measure(
    gpu: &Gpu,
    counters: &Arc<Counters>,
    job: &mut DctJob,
    planar: usize,
    scan: &BlockScan,
    tuned: Range<usize>,
) -> Result<Option<WaitingScan>> {
    let scanned = job.filters.len() - planar;
    let extend = |addresses: &mut Addresses, program: &mut Program, planned: &DctPlan| {
        let planes = PlaneMemory {
            // The coder's words go there, once the coefficients have served.
            samples: planned.coefficients,
            ..scanned_planes(addresses, program, scan, scanned)
        };
        let codes = addresses.reserve(planes.words());
        let indices = addresses.reserve(scan.coefficients.len());
        program.upload_copy(indices, &scan.coefficients);
        let task = reordering(planes, planned.kept_levels, codes, indices);
        planes.gather(program, stage::INTO_SCAN, task);
        let partition = Partition {
            streams: uncut(scan.places.len()),
            cuts: uncut(scanned),
        };
        let writer =
            ScanWriter::for_streams(addresses, planes, codes, &partition, |_| tuned.clone())
                .remove(0);
        (writer.measure(program), writer)
    };
    let FinishedJob {
        allocation,
        planned,
        download,
        extra: (statistics, writer),
    } = run_with(gpu, counters, job, Direction::Encode, planar, extend).await?;
    Ok((!planned.has_overflowed(&download)).then(|| WaitingScan {
        allocation,
        writer,
        statistics,
        values: planned.values(download.clone()),
        download,
    }))
}

/// The job has the planar components' levels, and the stream the others'. Returns the samples,
/// unless the stream does not end where it should.
pub async fn decode(
    gpu: &Gpu,
    counters: &Arc<Counters>,
    job: &DctJob,
    stream: CodedStream<'_>,
) -> Result<Option<ValuePlanes>> {
    let scan = BlockScan::new(job.layout);
    let planar = job.levels.count();
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let planned: DctPlan = counters.timed(Stage::Upload, || {
        job.plan(&mut addresses, &mut program, Direction::Decode, planar)
    });
    let scanned = job.filters.len() - planar;
    let mut planes = scanned_planes(&mut addresses, &mut program, &scan, scanned);
    planes.samples = addresses.reserve(planes.words());
    let streams = [(0..scan.places.len(), stream)];
    let reader = ScanReader::plan(&mut addresses, &mut program, planes, &streams);
    let indices = program.put(&mut addresses, &scan.places);
    let task = reordering(planes, planes.samples, planned.kept_levels, indices);
    planes.gather(&mut program, stage::OUT_OF_SCAN, task);

    let allocation = gpu.allocate(addresses.words, counters).await?;
    let download = Arc::new(allocation.run(program).await?);
    Ok(reader
        .ends_well(&download)
        .then(|| planned.values(download)))
}
