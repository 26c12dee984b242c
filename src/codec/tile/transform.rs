//! The DCT method on one tile: samples to 16-bit working values, through the kernels, to streams.

use crate::base::dct_layout::DctLayout;
use crate::base::{Block, Effort, Result, SampleType, Shape};
use crate::codec::backend::Backend;
use crate::codec::dct::coding::{DctDecoder, DctEncoder};
use crate::codec::dct::model::Transform;
use crate::codec::dct::streams::{LevelStreams, part_count};
use crate::codec::dct::working::{DctSource, stored_samples, working_values};
use crate::codec::entropy::zscan::Tuning;
use crate::codec::pattern::Pattern;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::values::ValuePlanes;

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

    /// Returns the tile's DCT parts, and the samples that they decode to.
    pub async fn encode(
        &self,
        executor: &Executor,
        backend: &dyn Backend,
        effort: Effort,
        source: DctSource<'_>,
    ) -> Result<(Vec<Vec<u8>>, Block)> {
        let Block {
            sample_type, shape, ..
        } = *source.block;
        let mut job = self.job(shape);
        let means = Vec::from_iter(job.klts.iter().flat_map(|klt| &klt.means).copied());
        job.samples = executor.timed(Stage::Arrange, || {
            working_values(executor.isa(), self.span, source, &means)
        });
        let encoder = DctEncoder {
            executor,
            planar: job.filters.len() - self.group.scanned,
            job,
            tuning: Tuning::at(effort),
        };
        let (streams, values) = backend.encode_dct(encoder).await?;
        Ok((
            streams.into_parts(self.has_scans),
            self.samples(executor, sample_type, shape, source.pattern, &values),
        ))
    }

    /// Decodes the tile's DCT parts, and adds each channel's share of their size to
    /// `channel_bytes`.
    pub async fn decode(
        &self,
        executor: &Executor,
        backend: &dyn Backend,
        (sample_type, shape): (SampleType, Shape),
        pattern: Option<&Pattern>,
        parts: Vec<&[u8]>,
        channel_bytes: &mut [f64],
    ) -> Result<Block> {
        let job = self.job(shape);
        let klts = job.klts.clone();
        let streams = LevelStreams::of_parts(parts, self.has_scans, job.filters.len())?;
        let decoder = DctDecoder {
            executor,
            job,
            streams,
        };
        let (values, sizes) = backend.decode_dct(decoder).await?;
        for klt in klts.iter() {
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
        values: &ValuePlanes,
    ) -> Block {
        let mut block = Block::scratch(sample_type, shape);
        executor.timed(Stage::Arrange, || {
            stored_samples(executor.isa(), self.span, values, pattern, &mut block)
        });
        block
    }
}
