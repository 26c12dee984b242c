//! From a tile's coded streams to its 16-bit values, on either device.

use std::ops::Range;
use std::sync::Arc;

use super::streams;
use crate::base::{Direction, Planes, Result};
use crate::codec::entropy::zscan::ends_badly;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::Gpu;
use crate::compute::gpu::cells::join::{CellSource, JoinedFloats};
use crate::compute::gpu::cells::memory::CellMemory;
use crate::compute::gpu::hgi::HgiMemory;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::{TileMemory, Values};
use crate::compute::gpu::zscan::{ScanReader, can_follow, words_needed};
use crate::compute::kernels::cells::CellChannels;
use crate::compute::kernels::gather::Order;
use crate::compute::kernels::hgi::{self, HgiJob};

/// Each stream's places and bytes.
pub type Streams<'a> = [(Range<usize>, &'a [u8])];

pub struct Decoded {
    pub values: Values,
    /// For each stream, the bytes that each channel took.
    pub sizes: Vec<Vec<usize>>,
    /// If the decoder was given cells.
    pub floats: Option<JoinedFloats>,
}

/// The channels that a GPU is to make floats of, and each stream's remainders.
pub struct WantedFloats<'a> {
    pub channels: CellChannels,
    pub remainders: Vec<&'a [u8]>,
}

/// The job has no planes yet. Only a GPU gives the values in rows.
pub async fn decode(
    executor: &Executor,
    gpu: Option<&Gpu>,
    job: &HgiJob,
    streams: &Streams<'_>,
    order: Order,
    wanted: Option<WantedFloats<'_>>,
) -> Result<Decoded> {
    let Some(gpu) = gpu else {
        let (samples, sizes) = codes_on_cpu(executor, job, streams)?;
        let mut job = HgiJob {
            samples,
            ..job.clone()
        };
        executor.timed(Stage::Kernels, || hgi::decode(executor.isa(), &mut job));
        return Ok(Decoded {
            values: Values::OnHost(job.samples),
            sizes,
            floats: None,
        });
    };
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, &job.grid, &job.channels);
    let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Decode);
    let stream_words: usize = streams.iter().map(|(_, bytes)| bytes.len() / 4).sum();
    let codes_on_gpu = !executor.codes_on_cpu
        && streams.iter().all(|(places, _)| can_follow(places))
        && addresses.words + words_needed(tile.planes) + stream_words <= gpu.largest_lease();
    let mut scans = Vec::new();
    for (places, bytes) in streams.iter().filter(|_| codes_on_gpu) {
        let scan = executor.timed(Stage::Entropy, || {
            streams::as_scan(bytes, tile.planes.channels)
        })?;
        scans.extend(scan.map(|scan| (places.clone(), scan)));
    }
    let reader = (scans.len() == streams.len())
        .then(|| ScanReader::plan(&mut addresses, &mut program, tile.planes, &scans));
    let (codes, mut sizes) = if reader.is_none() {
        codes_on_cpu(executor, job, streams)?
    } else {
        Default::default()
    };
    program.upload(tile.planes.samples, &codes.data);
    kernel.run(&mut program, &tile, job);
    let (part, len) = tile.download_values(&mut program, order);
    let cells = wanted.as_ref().map(|wanted| {
        let places = streams.iter().map(|(places, _)| places.clone());
        (CellMemory::new(&tile, &wanted.channels, places), wanted)
    });
    let cell_words = cells.as_ref().map_or(0, |(memory, _)| memory.words);
    let counters = &executor.counters;
    let lease = gpu.lease(addresses.words.max(cell_words), counters).await?;
    let download = lease.run(program).await?;
    if let Some(reader) = reader {
        for (index, (_, scan)) in scans.iter().enumerate() {
            sizes.push(
                reader
                    .sizes(&download, index, scan)
                    .ok_or_else(ends_badly)?,
            );
        }
    }
    let values = Values::Downloaded(Arc::new(download), part, len);
    let mut floats = None;
    if let Some((memory, wanted)) = cells {
        let source = CellSource {
            channels: &job.channels,
            values: &values,
            remainders: &wanted.remainders,
        };
        floats = Some(
            memory
                .join(executor.isa(), counters, &lease, source)
                .await?,
        );
    }
    Ok(Decoded {
        values,
        sizes,
        floats,
    })
}

fn codes_on_cpu(
    executor: &Executor,
    job: &HgiJob,
    streams: &Streams,
) -> Result<(Planes<i16>, Vec<Vec<usize>>)> {
    let mut codes = Planes::scratch(job.channels.len(), job.grid.len());
    let mut unfilled: Vec<&mut [i16]> = codes.iter_mut().collect();
    let mut tasks = Vec::new();
    for (places, bytes) in streams {
        let rows = unfilled
            .iter_mut()
            .zip(&job.channels)
            .map(|(rest, channel)| {
                (
                    rest.split_off_mut(..places.len()).unwrap_or_default(),
                    &channel.skip[places.clone()],
                )
            });
        tasks.push((*bytes, Vec::from_iter(rows)));
    }
    let sizes = executor.map(tasks, |(bytes, rows)| {
        executor.timed(Stage::Entropy, || streams::decode(executor, bytes, rows))
    });
    Ok((codes, sizes.into_iter().collect::<Result<_>>()?))
}
