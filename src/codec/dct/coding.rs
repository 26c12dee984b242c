//! Between a tile's working values and its streams: what a back end is asked, and how the CPU does it.

use super::streams::{
    LevelStreams, decode_planar, decode_scanned, encode_planar, encode_scanned, put_in_scan,
};
use crate::base::{Planes, Result};
use crate::codec::entropy::zscan::Tuning;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::kernels::zscan::blocks::BlockScan;

/// A tile's streams, and the working values that they decode to.
pub type DctEncoded = (LevelStreams<Vec<u8>>, ValuePlanes);

/// A tile's working values, and the bytes that each component took.
pub type DctDecoded = (ValuePlanes, Vec<usize>);

/// A tile's working values, with all that a back end needs to encode them.
pub struct DctEncoder<'a> {
    pub executor: &'a Executor,
    pub job: DctJob,
    /// How many of the first components go to the bit-plane coder.
    pub planar: usize,
    pub tuning: Tuning,
}

impl DctEncoder<'_> {
    /// Does all of the work on the CPU.
    pub fn run(mut self) -> Result<DctEncoded> {
        let isa = self.executor.isa();
        self.executor.timed(Stage::Kernels, || self.job.encode(isa));
        let values = std::mem::take(&mut self.job.samples).into();
        Ok((self.code_levels()?, values))
    }

    /// Entropy-codes the job's levels on the CPU. More components than planned go to the bit-plane
    /// coder if their levels are too wide for the Z-scan coder.
    pub fn code_levels(self) -> Result<LevelStreams<Vec<u8>>> {
        let Self {
            executor,
            mut job,
            mut planar,
            tuning,
        } = self;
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
}

/// A tile's streams, with all that a back end needs to decode them.
pub struct DctDecoder<'a> {
    pub executor: &'a Executor,
    /// The transforms and the quantizer. It has no planes yet.
    pub job: DctJob,
    pub streams: LevelStreams<&'a [u8]>,
}

impl DctDecoder<'_> {
    /// Does all of the work on the CPU.
    pub fn run(mut self) -> Result<DctDecoded> {
        let sizes = self.decode_levels(self.job.filters.len())?;
        let isa = self.executor.isa();
        self.executor.timed(Stage::Kernels, || self.job.decode(isa));
        Ok((self.job.samples.into(), sizes))
    }

    /// Entropy-decodes the levels of the first `count` components into the job, on the CPU. That is
    /// either the planar ones or all. Returns the bytes that each took.
    pub fn decode_levels(&mut self, count: usize) -> Result<Vec<usize>> {
        let (executor, streams, layout) = (self.executor, &self.streams, self.job.layout);
        let len = layout.coefficients_len();
        self.job.levels = Planes::scratch(count, len);
        let (first, later) = self.job.levels.data.split_at_mut(streams.planar * len);
        first.fill(0);
        let mut sizes = decode_planar(executor, layout, &streams.bit_planes, first)?;
        let decode_later = || decode_scanned(executor.isa(), layout, streams.scan, later);
        sizes.extend(executor.timed(Stage::Entropy, decode_later)?);
        Ok(sizes)
    }
}
