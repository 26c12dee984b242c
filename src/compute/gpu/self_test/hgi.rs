//! The kernels of the HGI method and the Z-scan coder against their twins.

use std::sync::Arc;

use fastrand::Rng;

use super::verdict::agrees;
use crate::base::{Direction, Planes, Result};
use crate::compute::counters::Counters;
use crate::compute::gpu::device::Gpu;
use crate::compute::gpu::hgi::HgiMemory;
use crate::compute::gpu::moments::MeasuredMoments;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::TileMemory;
use crate::compute::gpu::zscan::{ScanReader, ScanWriter};
use crate::compute::kernels::gather::{Order, Unmapped, gather};
use crate::compute::kernels::grid::{ABSENT, Grid};
use crate::compute::kernels::hgi::{self, HgiChannel, HgiJob};
use crate::compute::kernels::moments::Moments;
use crate::compute::kernels::partition::Partition;
use crate::compute::kernels::predictor::{MAX_GAIN, MAX_TAPS, Predictor};
use crate::compute::kernels::zscan::context::{ChannelModel, Mix, Models, Row, total_magnitude};
use crate::compute::kernels::zscan::symbols::CodedStream;
use crate::compute::kernels::zscan::write::{RansOutput, write_cuts};
use crate::compute::simd::portable::Portable;
use crate::compute::simd::{Isa, LANES};

/// Makes a random job, whose samples are in row order.
pub fn random_hgi_job(random: &mut Rng, width: usize, height: usize, count: usize) -> HgiJob {
    let pixels = 0..(width * height) as u32;
    let groups = Vec::from_iter(pixels.map(|pixel| {
        if pixel > 0 && random.u8(..9) == 0 {
            ABSENT
        } else {
            pixel
        }
    }));
    let grid = Grid::new(width, &groups, random.u32(3..7), 0);
    let channel = |index: usize| HgiChannel {
        predictor: Predictor {
            weights: (0..index.min(MAX_TAPS - index % 3 * 12))
                .map(|_| random.i16(..) >> random.u32(4..16))
                .collect(),
            offset: random.i32(..) >> random.u32(6..32),
            gains: std::array::from_fn(|_| random.u8(..=MAX_GAIN)),
            ..Predictor::default()
        },
        max_error: [0, 1, 8, 300, random.u16(..32768)][index % 5],
        skip: Arc::new(
            grid.padding
                .iter()
                .map(|padding| padding | u8::from(random.u8(..40) == 0))
                .collect(),
        ),
    };
    let channels = (0..count).map(channel).collect();
    let mut samples = Planes::zeroed(count, groups.len().next_multiple_of(2));
    for (index, plane) in samples.iter_mut().enumerate() {
        plane.fill_with(|| {
            (random.i16(..) >> [7, 11, 4, 9, 13, 8, 0][index % 7]).clamp(-32000, 32000)
        });
    }
    HgiJob {
        grid: Arc::new(grid),
        channels,
        range: [-32000, 32000],
        samples,
        codes: Planes::default(),
    }
}

/// Every kernel of the HGI method, in both directions. The job's samples are in rows.
pub async fn check_hgi(gpu: &Gpu, job: HgiJob, random: &mut Rng) -> Result<()> {
    let counters = &Arc::new(Counters::default());
    let count = job.channels.len();
    let places = job.grid.places_of(0..u32::MAX);
    let mut twin = HgiJob {
        samples: Planes::zeroed(count, job.grid.len()),
        ..job.clone()
    };
    for (from, to) in job.samples.iter().zip(twin.samples.iter_mut()) {
        gather(from, &job.grid.pixels, to);
    }
    let new_moments = || Moments::new(Isa::Portable, &job.grid, &job.channels, 6, 200, &[]);
    let mut moments = [new_moments(), new_moments()];

    // Signed samples whose ordinals, less 32768, are the values.
    let unmapped = Unmapped {
        planes: job.samples.iter().map(bytemuck::cast_slice).collect(),
        origins: vec![0x8000; count],
        sign_bit: 0x8000,
    };
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, &job.grid, &job.channels);
    tile.upload_unmapped(&mut program, &unmapped);
    let measured = MeasuredMoments::plan(&mut addresses, &mut program, &tile, &moments[0]);
    let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Encode);
    kernel.run(&mut program, &tile, &job);
    let cuts = vec![0..count / 3, count / 3..count];
    let partition = Partition {
        streams: vec![places.clone()],
        cuts: cuts.clone(),
    };
    let writer = ScanWriter::for_streams(
        &mut addresses,
        tile.planes,
        kernel.codes,
        &partition,
        |_| places.clone(),
    )
    .remove(0);
    let statistics = writer.measure(&mut program);
    let allocation = gpu.allocate(addresses.words, counters).await?;
    let download = allocation.run(program).await?;
    for (index, channel) in job.channels.iter().enumerate() {
        let [on_gpu, on_cpu] = &mut moments;
        measured.give(&download, on_gpu, index);
        on_cpu.add(index, &twin.samples[index], &channel.skip);
        agrees(
            on_gpu.mean(index) == on_cpu.mean(index)
                && on_gpu.products(index) == on_cpu.products(index),
            "the fit's sums",
        )?;
    }
    hgi::encode(Isa::Portable, &mut twin);
    let rows = twin
        .codes
        .iter()
        .zip(&job.channels)
        .map(|(codes, channel)| Row {
            values: &codes[places.clone()],
            skip: &channel.skip[places.clone()],
        });
    let rows = Vec::from_iter(rows);
    let mut models = Models {
        mix: Mix {
            memory: 3,
            weights: [20, 30, -9],
            intercept: 5,
        },
        channels: Vec::new(),
        groups: (places.len() / LANES).min(3),
    };
    for (index, row) in rows.iter().enumerate() {
        let total = total_magnitude::<Portable>(row.values);
        agrees(
            statistics.of(&download, index) == (total, row.values),
            "prediction",
        )?;
        // Near the right scale, or the words might not fit their buffer.
        let scale = (4 * (512 * total / places.len() as i64).max(2).ilog2() + random.u32(..4))
            .min(95) as u8;
        models.channels.push(ChannelModel {
            scale: if total == 0 { 0 } else { scale },
            shape: index as u8 % 4,
            strength: random.u8(..8),
        });
    }

    let written = write_cuts(Isa::Portable, &rows, &models, &cuts);
    let expected = Vec::from_iter(
        written
            .iter()
            .map(|groups| Vec::from_iter(groups.iter().map(RansOutput::lanes))),
    );
    let mut program = Program::default();
    let ending = writer.write(&mut program, &models);
    let download = allocation.run(program).await?;
    let mut program = Program::default();
    let fetched = writer.fetch(&mut program, &download, &ending);
    let download = allocation.run(program).await?;
    agrees(
        fetched.is_some_and(|fetched| fetched.lanes(&download).eq(expected.concat())),
        "entropy coding",
    )?;
    drop(allocation);
    check_decoding(
        gpu,
        &twin,
        CodedStream {
            models,
            cuts: cuts.into_iter().zip(expected).collect(),
        },
    )
    .await
}

/// The job has been encoded into the stream.
async fn check_decoding(gpu: &Gpu, job: &HgiJob, stream: CodedStream<'_>) -> Result<()> {
    let streams = [(job.grid.places_of(0..u32::MAX), stream)];
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, &job.grid, &job.channels);
    let reader = ScanReader::plan(&mut addresses, &mut program, tile.planes, &streams);
    HgiMemory::new(&mut addresses, &tile, Direction::Decode).run(&mut program, &tile, job);
    let (part, len) = tile.download_values(&mut program, Order::Rows);
    let download = gpu
        .allocate(addresses.words, &Arc::default())
        .await?
        .run(program)
        .await?;
    agrees(reader.ends_well(&download), "entropy decoding")?;
    let values = Arc::new(download).values(part, len);
    let mut expected = vec![0; job.grid.places.len()];
    for (index, samples) in job.samples.iter().enumerate() {
        gather(samples, &job.grid.places, &mut expected);
        agrees(values.plane(index).starts_with(&expected), "reconstruction")?;
    }
    Ok(())
}
