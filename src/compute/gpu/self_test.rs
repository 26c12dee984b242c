//! Gives each kernel a small job whose answer the CPU knows, before the device gets any real one.
//!
//! The jobs are random but seeded, with masks, every kind of predictor and extreme values.

use std::sync::Arc;

use fastrand::Rng;

use super::hgi::HgiMemory;
use super::moments::MeasuredMoments;
use super::program::{Addresses, Program};
use super::tile::{TileMemory, Values};
use super::zscan::{ScanReader, ScanWriter};
use super::{Gpu, dct, dct_scan};
use crate::base::dct_layout::DctLayout;
use crate::base::error::{Error, Result};
use crate::base::planes::Planes;
use crate::compute::counters::Counters;
use crate::compute::kernels::dct_job::{DctJob, Filtering};
use crate::compute::kernels::direction::Direction;
use crate::compute::kernels::gather::{Order, Unmapped, gather};
use crate::compute::kernels::grid::{ABSENT, Grid};
use crate::compute::kernels::hgi::{self, HgiChannel, HgiJob};
use crate::compute::kernels::klt::Klt;
use crate::compute::kernels::moments::Moments;
use crate::compute::kernels::predictor::{MOST_GAIN, MOST_TAPS, Predictor};
use crate::compute::kernels::product::Matrix;
use crate::compute::kernels::quantize::Quantizer;
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::kernels::zscan::context::{ChannelModel, Mix, Models, Row, total_magnitude};
use crate::compute::kernels::zscan::symbols::{CodedStream, find_contexts, write_symbols};
use crate::compute::simd::Isa;
use crate::compute::simd::portable::Portable;

pub async fn run(gpu: &Gpu) -> Result<()> {
    let mut random = Rng::with_seed(17);
    check_hgi(gpu, random_hgi_job(&mut random, 45, 23, 36), &mut random).await?;
    check_dct(gpu, random_dct_job(&mut random, 41, 35, 5)).await
}

fn agrees(is_same: bool, work: &str) -> Result<()> {
    let fault = || {
        Error::Device(format!(
            "it gives wrong answers in {work}; its driver may be faulty"
        ))
    };
    is_same.then_some(()).ok_or_else(fault)
}

/// Its samples are in rows.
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
            weights: (0..index.min(MOST_TAPS - index % 3 * 12))
                .map(|_| random.i16(..) >> random.u32(4..16))
                .collect(),
            offset: random.i32(..) >> random.u32(6..32),
            gains: std::array::from_fn(|_| random.u8(..=MOST_GAIN)),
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
    let streams = [(places.clone(), places.clone())].into_iter();
    let writer =
        ScanWriter::for_streams(&mut addresses, tile.planes(), kernel.codes, streams).remove(0);
    let statistics = writer.measure(&mut program);
    let lease = gpu.lease(addresses.words, counters).await?;
    let download = lease.run(program).await?;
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
    };
    for (index, row) in rows.iter().enumerate() {
        let total = total_magnitude::<Portable>(row.values);
        agrees(
            statistics.of(&download, index) == (total, row.values),
            "prediction",
        )?;
        // Near the right scale, or the words might find no room.
        let scale = (4 * (512 * total / places.len() as i64).max(2).ilog2() + random.u32(..4))
            .min(95) as u8;
        models.channels.push(ChannelModel {
            scale: if total == 0 { 0 } else { scale },
            shape: index as u8 % 4,
            strength: random.u8(..8),
        });
    }

    let written = write_symbols::<Portable>(
        &rows,
        &models.channels,
        &find_contexts::<Portable>(&rows, &models.mix, &models.channels),
    );
    let words = written.words();
    let mut program = Program::default();
    let ending = writer.write(&mut program, &models);
    let ending = writer.ending(&lease.run(program).await?, &ending);
    agrees(
        ending == Some((written.states, words.len())),
        "entropy coding",
    )?;
    let mut program = Program::default();
    let part = writer.fetch(&mut program, words.len());
    agrees(
        lease.run(program).await?.get::<u16>(&part).ends_with(words),
        "entropy coding",
    )?;
    drop(lease);
    check_decoding(
        gpu,
        &twin,
        CodedStream {
            models,
            states: written.states,
            words: bytemuck::cast_slice(words),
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
    let reader = ScanReader::plan(&mut addresses, &mut program, tile.planes(), &streams);
    HgiMemory::new(&mut addresses, &tile, Direction::Decode).run(&mut program, &tile, job);
    let (part, len) = tile.download_values(&mut program, Order::Rows);
    let download = gpu
        .lease(addresses.words, &Arc::default())
        .await?
        .run(program)
        .await?;
    let sizes = reader.sizes(&download, 0, &streams[0].1);
    agrees(
        sizes.is_some_and(|sizes| sizes.iter().sum::<usize>() == 2 * streams[0].1.words.len()),
        "entropy decoding",
    )?;
    let values = Values::Downloaded(Arc::new(download), part, len);
    let mut expected = vec![0; job.grid.places.len()];
    for (index, samples) in job.samples.iter().enumerate() {
        gather(samples, &job.grid.places, &mut expected);
        agrees(values.plane(index).starts_with(&expected), "reconstruction")?;
    }
    Ok(())
}

pub fn random_dct_job(random: &mut Rng, width: usize, height: usize, channels: usize) -> DctJob {
    let layout = DctLayout { width, height };
    let components = channels.min(4);
    let weights = Vec::from_iter(
        (0..components * channels).map(|_| (random.f64() - 0.5) / (channels as f64).sqrt()),
    );
    let weight = |component: usize, channel: usize| weights[component * channels + channel];
    let klt = Klt {
        first_channel: 0,
        first_component: 0,
        means: (0..channels).map(|_| random.i16(..) >> 2).collect(),
        analysis: Matrix::new(components, channels, weight),
        synthesis: Matrix::new(channels, components, |channel, component| {
            weight(component, channel)
        }),
    };
    let mut samples = Planes::zeroed(channels, layout.samples_len());
    samples
        .data
        .fill_with(|| random.i16(..) >> random.u32(..12));
    DctJob {
        layout,
        channels,
        klts: Arc::new(vec![klt]),
        filters: (0..components)
            .map(|index| Filtering {
                pre: index % 2 == 1,
                post: index >= 2,
            })
            .collect(),
        quantizer: Quantizer {
            step: 9001,
            dead_zone: 160,
            pulls: [31, -12],
        },
        samples,
        ..DctJob::default()
    }
}

/// Every kernel of the DCT method, in both directions.
pub async fn check_dct(gpu: &Gpu, mut job: DctJob) -> Result<()> {
    let mut twin = job.clone();
    twin.encode(Isa::Portable);
    for direction in [Direction::Encode, Direction::Decode] {
        let values = dct::run(gpu, &Arc::default(), &mut job, direction).await?;
        let has_samples = twin
            .samples
            .iter()
            .enumerate()
            .all(|(index, samples)| values.plane(index) == samples);
        agrees(has_samples && job.levels == twin.levels, "the DCT")?;
    }
    check_scanned_levels(gpu, job, &twin).await
}

/// The levels that stay on the device reach its coder, unless they are too wide for it.
async fn check_scanned_levels(gpu: &Gpu, mut job: DctJob, twin: &DctJob) -> Result<()> {
    let counters = &Arc::default();
    let scan = BlockScan::new(job.layout);
    let stretch = 0..scan.places.len();
    let measured = dct_scan::measure(gpu, counters, &mut job, 0, &scan, stretch).await?;
    let are_narrow = twin.components_beyond(Isa::Portable, i16::MAX as u32) == 0;
    let has_levels = |measured: dct_scan::WaitingScan| {
        twin.levels.iter().enumerate().all(|(index, levels)| {
            let (_, codes) = measured.statistics.of(&measured.download, index);
            let expected = scan.coefficients.iter().map(|&at| levels[at as usize]);
            codes.iter().map(|&code| i32::from(code)).eq(expected)
        })
    };
    agrees(measured.map_or(!are_narrow, has_levels), "the DCT's levels")
}
