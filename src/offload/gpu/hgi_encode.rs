//! Encodes a tile with HGI on a GPU. The tile stays there while the CPU solves for the weights and
//! chooses the entropy coder's models.

use std::ops::Range;
use std::sync::Arc;

use super::zscan::{models_for, write_streams};
use crate::base::{Coder, Direction, Effort, Options, Planes, Result};
use crate::codec::entropy::zscan::{self, Tuning};
use crate::codec::hgi::encode::{Encoded, HgiEncoder, HgiInput, fits_in_one_go};
use crate::codec::hgi::fit;
use crate::codec::hgi::streams::{SMALL_STREAM, StreamCoder, total_len};
use crate::compute::counters::Stage;
use crate::compute::gpu::cells::memory::CellMemory;
use crate::compute::gpu::hgi::HgiMemory;
use crate::compute::gpu::moments::MeasuredMoments;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::{PlaneMemory, TileMemory};
use crate::compute::gpu::zscan::{ScanWriter, can_follow, words_needed};
use crate::compute::gpu::{Gpu, TileAllocation};
use crate::compute::kernels::cells::PackedRemainders;
use crate::compute::kernels::hgi::HgiJob;
use crate::compute::kernels::moments::Moments;
use crate::compute::kernels::partition::Partition;

/// A tile whose values are in the GPU's memory.
struct Resident {
    allocation: TileAllocation,
    tile: TileMemory,
    kernel: HgiMemory,
    /// A coder for each stream, or none if the CPU does the entropy coding.
    writers: Vec<ScanWriter>,
    remainders: Option<PackedRemainders>,
}

pub async fn encode(gpu: &Gpu, encoder: HgiEncoder<'_>, mut job: HgiJob) -> Result<Encoded> {
    if !fits_in_one_go(encoder.options) {
        encoder.fit(&mut job);
    }
    let resident = upload_and_fit(encoder, gpu, &mut job).await?;
    encode_resident(encoder, resident, job).await
}

async fn upload_and_fit(encoder: HgiEncoder<'_>, gpu: &Gpu, job: &mut HgiJob) -> Result<Resident> {
    let HgiEncoder {
        executor, options, ..
    } = encoder;
    let needs_fit = !options.channels_alone && fits_in_one_go(options);
    let moments = needs_fit.then(|| {
        executor.timed(Stage::Fit, || {
            fit::moments_for(executor.isa(), job, options.effort, encoder.is_quiet)
        })
    });
    let mut addresses = Addresses::default();
    let mut first = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut first, &job.grid, &job.channels);
    match encoder.input {
        HgiInput::Values(order) => tile.upload_samples(&mut first, job, *order),
        HgiInput::Unmapped(unmapped) => tile.upload_unmapped(&mut first, unmapped),
        HgiInput::Floats(floats) => tile.upload_beside(&mut first, job, &floats.channels),
    }
    // Floats take programs of their own before the fit's.
    let (mut program, splitting) = match encoder.input {
        HgiInput::Floats(floats) => {
            let memory = CellMemory::new(&tile, &floats.channels, encoder.partition);
            (Program::default(), Some((memory, first, &floats.planes)))
        }
        _ => (first, None),
    };
    let measured = moments
        .as_ref()
        .map(|moments| MeasuredMoments::plan(&mut addresses, &mut program, &tile, moments));
    let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Encode);
    let writers = scan_writers(encoder, gpu, &mut addresses, tile.planes, kernel.codes);
    let cell_words = splitting.as_ref().map_or(0, |(memory, ..)| memory.words);
    let counters = &executor.counters;
    let allocation = gpu
        .allocate(addresses.words.max(cell_words), counters)
        .await?;
    let mut remainders = None;
    if let Some((memory, first, planes)) = splitting {
        remainders = Some(memory.split(counters, &allocation, first, planes).await?);
    }
    let download = allocation.run(program).await?;
    job.samples = Planes::default();
    if let Some((moments, measured)) = moments.zip(measured) {
        let measure =
            |moments: &mut Moments, channel: usize| measured.give(&download, moments, channel);
        executor.timed(Stage::Fit, || {
            fit::fit_measured(executor.isa(), job, moments, measure)
        });
    }
    Ok(Resident {
        allocation,
        tile,
        kernel,
        writers,
        remainders,
    })
}

/// Plans a coder for each stream, or none if the CPU is to code them.
fn scan_writers(
    encoder: HgiEncoder<'_>,
    gpu: &Gpu,
    addresses: &mut Addresses,
    planes: PlaneMemory,
    codes: usize,
) -> Vec<ScanWriter> {
    let Options { coder, effort, .. } = *encoder.options;
    let codes_on_gpu = !encoder.executor.codes_on_cpu
        && coder != Coder::TwoStream
        && effort != Effort::Max
        && encoder.partition.streams.iter().all(can_follow)
        && addresses.words + words_needed(planes) + 512 * planes.channels <= gpu.max_allocation();
    if !codes_on_gpu {
        return Vec::new();
    }
    let tuned = |places: usize| zscan::tuning_range(places, planes.channels, Tuning::at(effort));
    ScanWriter::for_streams(addresses, planes, codes, encoder.partition, tuned)
}

async fn encode_resident(
    encoder: HgiEncoder<'_>,
    mut resident: Resident,
    job: HgiJob,
) -> Result<Encoded> {
    let remainders = resident.remainders.take();
    let is_inexact = remainders.as_ref().is_some_and(|packed| !packed.is_exact);
    let Resident {
        allocation,
        tile,
        kernel,
        writers,
        ..
    } = &resident;
    let mut program = Program::default();
    kernel.run(&mut program, tile, &job);
    let statistics = Vec::from_iter(writers.iter().map(|writer| writer.measure(&mut program)));
    let values = (encoder.needs_reconstruction || is_inexact)
        .then(|| tile.download_values(&mut program, encoder.input.order()));
    let download = Arc::new(allocation.run(program).await?);
    let tuning = Tuning::at(encoder.options.effort);
    let Partition {
        streams: all_places,
        cuts,
    } = encoder.partition;
    let choose = |(statistics, places): (_, &Range<usize>)| {
        let skips = job
            .channels
            .iter()
            .map(|channel| &channel.skip[places.clone()]);
        models_for(
            encoder.executor,
            &download,
            statistics,
            skips,
            Some(cuts),
            tuning,
        )
    };
    let models = Vec::from_iter(statistics.iter().zip(all_places).map(choose));
    let reconstruction = values.map(|(part, len)| download.clone().values(part, len));
    drop(download);

    let coder = [StreamCoder::ZScan as u8];
    let mut streams = write_streams(encoder.executor, allocation, writers, &models, &coder).await?;
    streams.resize(all_places.len(), None);
    // The CPU codes a stream that did not fit its buffer, or is so small that the other coder may win.
    for stream in streams
        .iter_mut()
        .filter(|_| encoder.options.coder != Coder::ZScan)
    {
        stream.take_if(|stream| total_len(stream) < SMALL_STREAM * cuts.len());
    }
    if streams.contains(&None) {
        let mut program = Program::default();
        let part = program.download(kernel.codes, tile.planes.words());
        let codes = Arc::new(allocation.run(program).await?).values(part, job.grid.len());
        drop(resident);
        for (stream, places) in streams.iter_mut().zip(all_places) {
            stream.get_or_insert_with(|| encoder.code_stream(&job, &codes, places.clone()));
        }
    }
    Ok(Encoded {
        job,
        reconstruction: reconstruction.unwrap_or_default(),
        parts: encoder
            .partition
            .interleave(streams.into_iter().flatten().collect()),
        remainders,
    })
}
