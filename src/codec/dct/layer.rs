//! The DCT method on one tile: samples to 16-bit working values, through the kernels, to streams.

use super::model::Transform;
use super::streams::{
    LevelStreams, decode_planar, decode_scanned, encode_planar, encode_scanned, part_count,
    put_in_scan,
};
use super::working::{Flawed, stored_samples, working_values};
use crate::base::dct_layout::DctLayout;
use crate::base::{Block, Direction, Effort, Planes, Result, SampleType, Shape};
use crate::codec::entropy::zscan::{self, Tuning};
use crate::codec::gpu_scan;
use crate::codec::pattern::Pattern;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::tile::Values;
use crate::compute::gpu::{Gpu, dct, dct_scan};
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::zscan::blocks::BlockScan;

/// A tile's streams, and the working values that they decode to.
type Transformed = (LevelStreams<Vec<u8>>, Values);

impl Transform<'_> {
    fn job(&self, shape: Shape) -> DctJob {
        DctJob {
            layout: DctLayout {
                width: shape.width,
                height: shape.height,
            },
            channels: shape.channels,
            klts: self.group.klts(),
            filters: self.group.filters(),
            quantizer: self.quantizer,
            wide_components: self.group.wide_components.clone(),
            ..DctJob::default()
        }
    }

    pub fn part_count(&self) -> usize {
        part_count(self.has_scans, self.group.components().count())
    }

    /// The parts, and what they decode to.
    pub async fn encode(
        &self,
        executor: &Executor,
        gpu: Option<&Gpu>,
        effort: Effort,
        source: Flawed<'_>,
    ) -> Result<(Vec<Vec<u8>>, Block)> {
        let Block {
            sample_type, shape, ..
        } = *source.block;
        let mut job = self.job(shape);
        let means = Vec::from_iter(job.klts.iter().flat_map(|klt| &klt.means).copied());
        job.samples = executor.timed(Stage::Arrange, || {
            working_values(executor.isa(), self.span, source, &means)
        });
        let planar = job.filters.len() - self.group.scanned;
        let tuning = Tuning::at(effort);
        let mut coded = None;
        // The finest tuning reads every level, so they might as well be coded on the CPU.
        if let Some(gpu) = scanning(executor, gpu, &job, planar, 0)
            && tuning != Tuning::Channels
        {
            coded = encode_on_gpu(executor, gpu, &mut job, planar, tuning).await?;
        }
        let (streams, values) = match coded {
            Some(coded) => coded,
            None => {
                let values = run(executor, gpu, &mut job, Direction::Encode).await?;
                (encode_levels(executor, &mut job, planar, tuning)?, values)
            }
        };
        Ok((
            streams.into_parts(self.has_scans),
            self.samples(executor, sample_type, shape, source.pattern, &values),
        ))
    }

    pub async fn decode(
        &self,
        executor: &Executor,
        gpu: Option<&Gpu>,
        (sample_type, shape): (SampleType, Shape),
        pattern: Option<&Pattern>,
        parts: Vec<&[u8]>,
        channel_bytes: &mut [f64],
    ) -> Result<Block> {
        let mut job = self.job(shape);
        let (layout, count) = (job.layout, job.filters.len());
        let LevelStreams {
            planar,
            bit_planes,
            scan,
        } = LevelStreams::of_parts(parts, self.has_scans, count)?;
        let scanner = scanning(executor, gpu, &job, planar, scan.len());
        let on_host = if scanner.is_some() { planar } else { count };
        job.levels = Planes::scratch(on_host, layout.coefficients_len());
        let (first, later) = job.levels.data.split_at_mut(planar * job.levels.len);
        first.fill(0);
        let mut sizes = decode_planar(executor, layout, &bit_planes, first)?;
        let values = if let Some(gpu) = scanner {
            let stream = zscan::read_stream(scan, count - planar)?;
            let decoded = dct_scan::decode(gpu, &executor.counters, &job, stream).await?;
            let (values, later_sizes) = decoded.ok_or_else(zscan::ends_badly)?;
            sizes.extend(later_sizes);
            values
        } else {
            sizes.extend(executor.timed(Stage::Entropy, || {
                decode_scanned(executor.isa(), layout, scan, later)
            })?);
            run(executor, gpu, &mut job, Direction::Decode).await?
        };
        for klt in job.klts.iter() {
            klt.share_out(&sizes, channel_bytes);
        }
        Ok(self.samples(executor, sample_type, shape, pattern, &values))
    }

    fn samples(
        &self,
        executor: &Executor,
        sample_type: SampleType,
        shape: Shape,
        pattern: Option<&Pattern>,
        values: &Values,
    ) -> Block {
        let mut block = Block::scratch(sample_type, shape);
        executor.timed(Stage::Arrange, || {
            stored_samples(executor.isa(), self.span, values, pattern, &mut block)
        });
        block
    }
}

/// The GPU, if it is to run the Z-scan coder too.
fn scanning<'a>(
    executor: &Executor,
    gpu: Option<&'a Gpu>,
    job: &DctJob,
    planar: usize,
    stream_bytes: usize,
) -> Option<&'a Gpu> {
    let is_wanted = planar < job.filters.len() && !executor.codes_on_cpu;
    gpu.filter(|gpu| is_wanted && dct_scan::fits(gpu, job, stream_bytes))
}

/// `None` if a scanned level is too wide, or the stream too long for its room.
async fn encode_on_gpu(
    executor: &Executor,
    gpu: &Gpu,
    job: &mut DctJob,
    planar: usize,
    tuning: Tuning,
) -> Result<Option<Transformed>> {
    let scan = BlockScan::new(job.layout);
    let scanned = job.filters.len() - planar;
    let stretch = zscan::tuning_stretch(scan.places.len(), scanned, tuning);
    let waiting = dct_scan::measure(gpu, &executor.counters, job, planar, &scan, stretch);
    let Some(waiting) = waiting.await? else {
        return Ok(None);
    };
    let skips = std::iter::repeat_n(&scan.skip[..], scanned);
    let (download, statistics) = (&waiting.download, &waiting.statistics);
    let models = [gpu_scan::models_for(
        executor, download, statistics, skips, tuning,
    )];
    let writers = [waiting.writer];
    // The lease ends with this block, since the bit planes do not need the device.
    let written = {
        let lease = waiting.lease;
        gpu_scan::write_streams(executor, &lease, &writers, &models, &[]).await?
    };
    let Some(scan) = written.into_iter().flatten().next() else {
        return Ok(None);
    };
    let streams = LevelStreams {
        planar,
        bit_planes: encode_planar(executor, job.layout, &mut job.levels.data)?,
        scan,
    };
    Ok(Some((streams, waiting.values)))
}

/// More components are planar if their levels are too wide for the Z-scan coder.
fn encode_levels(
    executor: &Executor,
    job: &mut DctJob,
    mut planar: usize,
    tuning: Tuning,
) -> Result<LevelStreams<Vec<u8>>> {
    let isa = executor.isa();
    if planar < job.filters.len() {
        planar = planar.max(job.components_beyond(isa, i16::MAX as u32));
    }
    let len = job.layout.coefficients_len();
    let (first, later) = job.levels.data.split_at_mut(planar * len);
    let mut streams = LevelStreams {
        planar,
        bit_planes: encode_planar(executor, job.layout, first)?,
        scan: Vec::new(),
    };
    if !later.is_empty() {
        streams.scan = executor.timed(Stage::Entropy, || {
            let scan = BlockScan::new(job.layout);
            let codes = put_in_scan(isa, &scan, later.chunks_exact(len));
            encode_scanned(isa, &scan, codes.iter(), tuning)
        });
    }
    Ok(streams)
}

/// Returns the samples as the levels give them back.
async fn run(
    executor: &Executor,
    gpu: Option<&Gpu>,
    job: &mut DctJob,
    direction: Direction,
) -> Result<Values> {
    if let Some(gpu) = gpu {
        return dct::run(gpu, &executor.counters, job, direction).await;
    }
    executor.timed(Stage::Kernels, || match direction {
        Direction::Encode => job.encode(executor.isa()),
        Direction::Decode => job.decode(executor.isa()),
    });
    Ok(Values::OnHost(std::mem::take(&mut job.samples)))
}

#[cfg(test)]
mod tests {
    use super::super::model::{Basis, Component, GroupModel, Span};
    use super::*;
    use crate::compute::kernels::quantize::{FINEST_STEP, Quantizer};
    use crate::compute::simd::Isa;

    #[test]
    fn a_tile_keeps_levels_beyond_16_bits_out_of_the_scan() {
        code_wide_levels(None);
    }

    #[cfg(feature = "gpu")]
    #[test]
    fn a_gpu_leaves_levels_beyond_16_bits_to_the_cpus_coder() {
        use crate::compute::gpu::{adapter::Adapter, open::open, settings::GpuSettings};

        let adapter = Adapter::find(None).expect("the tests need a Vulkan adapter");
        let settings = GpuSettings::for_adapter(&adapter);
        let gpu = open(adapter, settings).unwrap();
        assert!(code_wide_levels(Some(&gpu)) == code_wide_levels(None));
    }

    /// Each of three channels is its own component, and only the second is bright. Returns the
    /// parts at a fine and at a coarse step.
    fn code_wide_levels(gpu: Option<&Gpu>) -> [Vec<Vec<u8>>; 2] {
        let executor = Executor::new(Isa::best(), None, 1).unwrap();
        let shape = Shape {
            width: 45,
            height: 33,
            channels: 3,
        };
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
            let source = Flawed {
                block: &block,
                nodata: &[None; 3],
                holes: &[const { Vec::new() }; 3],
                pattern: None,
            };
            let encoding = transform.encode(&executor, gpu, Effort::Default, source);
            let (parts, approximation) = pollster::block_on(encoding).unwrap();
            assert_eq!(parts[0][0], planar);
            let slices = parts.iter().map(Vec::as_slice).collect();
            let (layout, sizes) = ((SampleType::U16, shape), &mut [0.0; 3]);
            let decoding = transform.decode(&executor, gpu, layout, None, slices, sizes);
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
