//! The DCT method on one tile: samples to 16-bit working values, through the kernels, to streams.

use super::model::Transform;
use super::working::{Flawed, stored_samples, working_values};
use crate::base::block::Block;
use crate::base::dct_layout::DctLayout;
use crate::base::error::{Result, intact};
use crate::base::planes::Planes;
use crate::base::sample::SampleType;
use crate::base::shape::Shape;
use crate::codec::entropy::binary::{Decoder, Encoder};
use crate::codec::entropy::bit_planes::BitPlanes;
use crate::codec::pattern::Pattern;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::tile::Values;
use crate::compute::gpu::{Gpu, dct};
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::direction::Direction;
use crate::compute::simd::vectorized;

/// Streams are coded in parallel, and each has to learn its contexts anew.
const COMPONENTS_PER_STREAM: usize = 64;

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

    pub fn stream_count(&self) -> usize {
        self.group
            .components()
            .count()
            .div_ceil(COMPONENTS_PER_STREAM)
    }

    /// The streams, and what they decode to.
    pub async fn encode(
        &self,
        executor: &Executor,
        gpu: Option<&Gpu>,
        source: Flawed<'_>,
    ) -> Result<(Vec<Vec<u8>>, Block)> {
        let mut job = self.job(source.block.shape);
        let means: Vec<i16> = job
            .klts
            .iter()
            .flat_map(|klt| klt.means.iter().copied())
            .collect();
        job.samples = executor.timed(Stage::Arrange, || {
            working_values(executor.isa(), self.span, source, &means)
        });
        let values = run(executor, gpu, &mut job, Direction::Encode).await?;
        let streams = encode_levels(executor, job.layout, &mut job.levels)?;
        Ok((
            streams,
            self.samples(
                executor,
                source.block.sample_type,
                source.block.shape,
                source.pattern,
                &values,
            ),
        ))
    }

    pub async fn decode(
        &self,
        executor: &Executor,
        gpu: Option<&Gpu>,
        (sample_type, shape): (SampleType, Shape),
        pattern: Option<&Pattern>,
        streams: Vec<&[u8]>,
        channel_bytes: &mut [f64],
    ) -> Result<Block> {
        let mut job = self.job(shape);
        job.levels = Planes::zeroed(job.filters.len(), job.layout.coefficients_len());
        let chunks = job
            .levels
            .data
            .chunks_mut(COMPONENTS_PER_STREAM * job.levels.len);
        intact(
            chunks.len() == streams.len(),
            "a tile has the wrong number of DCT streams",
        )?;
        let decoded = executor.map(chunks.zip(streams).collect(), |(levels, bytes)| {
            let mut decoder = Decoder::new(bytes);
            let mut planes = BitPlanes::new(job.layout);
            let component = |levels: &mut [i32]| {
                let before = decoder.unread();
                vectorized!(executor.isa(), planes.code(&mut decoder, levels))
                    .map(|()| before - decoder.unread())
            };
            executor.timed(Stage::Entropy, || {
                levels
                    .chunks_exact_mut(job.layout.coefficients_len())
                    .map(component)
                    .collect()
            })
        });
        let sizes = decoded
            .into_iter()
            .collect::<Result<Vec<Vec<usize>>>>()?
            .concat();
        job.klts
            .iter()
            .for_each(|klt| klt.share_out(&sizes, channel_bytes));
        let values = run(executor, gpu, &mut job, Direction::Decode).await?;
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

fn encode_levels(
    executor: &Executor,
    layout: DctLayout,
    levels: &mut Planes<i32>,
) -> Result<Vec<Vec<u8>>> {
    let streams = executor.map(
        levels
            .data
            .chunks_mut(COMPONENTS_PER_STREAM * levels.len)
            .collect(),
        |levels| {
            let mut encoder = Encoder::default();
            executor.timed(Stage::Entropy, || {
                vectorized!(
                    executor.isa(),
                    BitPlanes::new(layout).code(&mut encoder, levels)
                )
            })?;
            Ok(encoder.finish())
        },
    );
    streams.into_iter().collect()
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
