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
    let (executor, job, streams) = (decoder.executor, decoder.job, decoder.streams);
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, &job.grid, &job.channels);
    let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Decode);
    let stream_words: usize = streams.iter().map(|(_, bytes)| bytes.len() / 4).sum();
    let codes_on_gpu = !executor.codes_on_cpu
        && streams.iter().all(|(places, _)| can_follow(places))
        && addresses.words + words_needed(tile.planes) + stream_words <= gpu.max_allocation();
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
        decoder.decode_streams()?
    } else {
        Default::default()
    };
    program.upload(tile.planes.samples, &codes.data);
    kernel.run(&mut program, &tile, job);
    let (part, len) = tile.download_values(&mut program, decoder.order);
    let cells = decoder.floats.as_ref().map(|wanted| {
        let places = streams.iter().map(|(places, _)| places.clone());
        (CellMemory::new(&tile, &wanted.channels, places), wanted)
    });
    let cell_words = cells.as_ref().map_or(0, |(memory, _)| memory.words);
    let counters = &executor.counters;
    let allocation = gpu
        .allocate(addresses.words.max(cell_words), counters)
        .await?;
    let download = allocation.run(program).await?;
    if let Some(reader) = reader {
        for (index, (_, scan)) in scans.iter().enumerate() {
            sizes.push(
                reader
                    .sizes(&download, index, scan)
                    .ok_or_else(ends_badly)?,
            );
        }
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
