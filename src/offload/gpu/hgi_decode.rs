//! Decodes a tile with HGI on a GPU.

use std::sync::Arc;

use crate::base::{Direction, Result};
use crate::codec::entropy::zscan::ends_badly;
use crate::codec::hgi::decode::{Decoded, HgiDecoder};
use crate::codec::hgi::streams;
use crate::compute::counters::Stage;
use crate::compute::gpu::Gpu;
use crate::compute::gpu::cells::join::CellSource;
use crate::compute::gpu::cells::memory::CellMemory;
use crate::compute::gpu::hgi::HgiMemory;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::TileMemory;
use crate::compute::gpu::zscan::{ScanReader, can_follow, words_needed};

pub async fn decode(gpu: &Gpu, decoder: HgiDecoder<'_>) -> Result<Decoded> {
    let HgiDecoder {
        executor,
        job,
        partition,
        parts,
        ..
    } = decoder;
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, &job.grid, &job.channels);
    let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Decode);
    // A lane group's record takes a little more than its states do.
    let stream_words: usize = parts.iter().map(|bytes| bytes.len() / 3).sum();
    let codes_on_gpu = !executor.codes_on_cpu
        && partition.streams.iter().all(can_follow)
        && addresses.words + words_needed(tile.planes) + stream_words <= gpu.max_allocation();
    let mut scans = Vec::new();
    for (stream, places) in partition
        .streams
        .iter()
        .enumerate()
        .filter(|_| codes_on_gpu)
    {
        let scan = executor.timed(Stage::Entropy, || {
            streams::as_scan(
                partition.of_stream(parts, stream),
                &partition.cuts,
                places.len(),
            )
        })?;
        scans.extend(scan.map(|scan| (places.clone(), scan)));
    }
    let reader = (scans.len() == partition.streams.len())
        .then(|| ScanReader::plan(&mut addresses, &mut program, tile.planes, &scans));
    let (codes, sizes) = if reader.is_none() {
        decoder.decode_streams()?
    } else {
        Default::default()
    };
    program.upload(tile.planes.samples, &codes.data);
    kernel.run(&mut program, &tile, job);
    let (part, len) = tile.download_values(&mut program, decoder.order);
    let cells = decoder
        .floats
        .as_ref()
        .map(|wanted| (CellMemory::new(&tile, &wanted.channels, partition), wanted));
    let cell_words = cells.as_ref().map_or(0, |(memory, _)| memory.words);
    let counters = &executor.counters;
    let allocation = gpu
        .allocate(addresses.words.max(cell_words), counters)
        .await?;
    let download = allocation.run(program).await?;
    if reader.is_some_and(|reader| !reader.ends_well(&download)) {
        return Err(ends_badly());
    }
    let values = Arc::new(download).values(part, len);
    let mut floats = None;
    if let Some((memory, wanted)) = cells {
        let source = CellSource {
            channels: &job.channels,
            values: &values,
            remainders: &wanted.remainders,
        };
        floats = Some(
            memory
                .join(executor.isa(), counters, &allocation, source)
                .await?,
        );
    }
    Ok(Decoded {
        values,
        sizes,
        floats,
    })
}
