//! Encodes and decodes a tile with the DCT method on a GPU. The bit planes stay on the CPU.

use super::zscan::{models_for, write_streams};
use crate::base::{Direction, Result};
use crate::codec::dct::coding::{DctDecoded, DctDecoder, DctEncoded, DctEncoder};
use crate::codec::dct::streams::{LevelStreams, encode_planar};
use crate::codec::entropy::zscan::{self, Tuning};
use crate::compute::executor::Executor;
use crate::compute::gpu::{Gpu, dct, dct_scan};
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::partition::uncut;
use crate::compute::kernels::zscan::blocks::BlockScan;

/// Whether the GPU is to run the Z-scan coder too, for the components after the `planar` ones.
fn codes_scan(
    gpu: &Gpu,
    executor: &Executor,
    job: &DctJob,
    planar: usize,
    stream_bytes: usize,
) -> bool {
    planar < job.filters.len() && !executor.codes_on_cpu && dct_scan::fits(gpu, job, stream_bytes)
}

pub async fn encode(gpu: &Gpu, mut encoder: DctEncoder<'_>) -> Result<DctEncoded> {
    let (executor, planar, tuning) = (encoder.executor, encoder.planar, encoder.tuning);
    let job = &mut encoder.job;
    // The finest tuning reads every level, so they might as well be coded on the CPU.
    if tuning != Tuning::Channels
        && codes_scan(gpu, executor, job, planar, 0)
        && let Some(encoded) = encode_with_scan(executor, gpu, job, planar, tuning).await?
    {
        return Ok(encoded);
    }
    let values = dct::run(gpu, &executor.counters, job, Direction::Encode).await?;
    Ok((encoder.code_levels()?, values))
}

/// `None` if a scanned level is too wide, or the stream does not fit its buffer.
async fn encode_with_scan(
    executor: &Executor,
    gpu: &Gpu,
    job: &mut DctJob,
    planar: usize,
    tuning: Tuning,
) -> Result<Option<DctEncoded>> {
    let scan = BlockScan::new(job.layout);
    let scanned = job.filters.len() - planar;
    let tuned = zscan::tuning_range(scan.places.len(), scanned, tuning);
    let waiting = dct_scan::measure(gpu, &executor.counters, job, planar, &scan, tuned);
    let Some(waiting) = waiting.await? else {
        return Ok(None);
    };
    let skips = std::iter::repeat_n(&scan.skip[..], scanned);
    let (download, statistics) = (&waiting.download, &waiting.statistics);
    let models = [models_for(
        executor, download, statistics, skips, None, tuning,
    )];
    let writers = [waiting.writer];
    // The allocation ends with this block, since the bit planes do not need the device.
    let written = {
        let allocation = waiting.allocation;
        write_streams(executor, &allocation, &writers, &models, &[]).await?
    };
    let Some(scan) = written.into_iter().flatten().flatten().next() else {
        return Ok(None);
    };
    let streams = LevelStreams {
        planar,
        bit_planes: encode_planar(executor, job.layout, &mut job.levels.data)?,
        scan,
    };
    Ok(Some((streams, waiting.values)))
}

pub async fn decode(gpu: &Gpu, mut decoder: DctDecoder<'_>) -> Result<DctDecoded> {
    let LevelStreams { planar, scan, .. } = decoder.streams;
    let (executor, count) = (decoder.executor, decoder.job.filters.len());
    if !codes_scan(gpu, executor, &decoder.job, planar, scan.len()) {
        let sizes = decoder.decode_levels(count)?;
        let values = dct::run(gpu, &executor.counters, &mut decoder.job, Direction::Decode).await?;
        return Ok((values, sizes));
    }
    let mut sizes = decoder.decode_levels(planar)?;
    // Only the CPU counts the bytes of each component.
    sizes.resize(count, 0);
    let stream = zscan::read_stream(
        &[scan],
        &uncut(count - planar),
        decoder.job.layout.coefficients_len(),
    )?;
    let decoded = dct_scan::decode(gpu, &executor.counters, &decoder.job, stream).await?;
    Ok((decoded.ok_or_else(zscan::ends_badly)?, sizes))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Block, Effort, SampleType, Shape};
    use crate::codec::backend::{Backend, Cpu};
    use crate::codec::dct::model::{Basis, Component, GroupModel, Span, Transform};
    use crate::codec::dct::working::DctSource;
    use crate::compute::kernels::quantize::{FINEST_STEP, Quantizer};
    use crate::compute::simd::Isa;

    #[test]
    fn a_tile_keeps_levels_beyond_16_bits_out_of_the_scan() {
        code_wide_levels(&Cpu);
    }

    #[test]
    fn a_gpu_leaves_levels_beyond_16_bits_to_the_cpus_coder() {
        use crate::compute::gpu::{adapter::Adapter, open::open, settings::GpuSettings};

        let adapter = Adapter::find(None).expect("the tests need a Vulkan adapter");
        let settings = GpuSettings::for_adapter(&adapter);
        let gpu = open(adapter, settings).unwrap();
        assert!(code_wide_levels(&gpu) == code_wide_levels(&Cpu));
    }

    /// Each of three channels is its own component, and only the second is bright. Returns the
    /// parts at a fine and at a coarse step.
    fn code_wide_levels(backend: &dyn Backend) -> [Vec<Vec<u8>>; 2] {
        let executor = Executor::new(Isa::best(), None, 1).unwrap();
        let shape = Shape::new(45, 33, 3);
        let mut random = fastrand::Rng::with_seed(3);
        let mut block = Block::zeroed(SampleType::U16, shape);
        for (channel, level) in [32_768, 60_000, 32_768].into_iter().enumerate() {
            block
                .plane_mut::<u16>(channel)
                .fill_with(|| level + random.u16(..200));
        }
        let basis = Basis {
            mean_shift: 0,
            means: vec![0],
            components: vec![Component {
                direction: vec![1],
                ..Component::default()
            }],
        };
        let mut group = GroupModel::new(vec![basis; 3]);
        group.scanned = 3;
        [(FINEST_STEP, 2), (64 * FINEST_STEP, 0)].map(|(step, planar)| {
            let transform = Transform {
                span: Span {
                    low: 0.0,
                    high: 65535.0,
                },
                quantizer: Quantizer {
                    step,
                    dead_zone: 128,
                    pulls: [0; 2],
                },
                group: &group,
                has_scans: true,
            };
            let source = DctSource {
                block: &block,
                nodata: &[None; 3],
                holes: &[const { Vec::new() }; 3],
                pattern: None,
            };
            let encoding = transform.encode(&executor, backend, Effort::Default, source);
            let (parts, approximation) = pollster::block_on(encoding).unwrap();
            assert_eq!(parts[0][0], planar);
            let slices = parts.iter().map(Vec::as_slice).collect();
            let (layout, sizes) = ((SampleType::U16, shape), &mut [0.0; 3]);
            let decoding = transform.decode(&executor, backend, layout, None, slices, sizes);
            assert!(pollster::block_on(decoding).unwrap() == approximation);
            let pairs = block
                .samples::<u16>()
                .iter()
                .zip(approximation.samples::<u16>());
            // A clipped level would lose thousands.
            assert!(pairs.map(|(x, y)| x.abs_diff(*y)).max() < Some(300));
            parts
        })
    }
}
