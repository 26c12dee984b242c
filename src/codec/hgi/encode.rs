//! From a tile's 16-bit values to its coded streams: what a back end is asked, and how the CPU does
//! it.

use std::ops::Range;

use super::{fit, streams};
use crate::base::{Effort, Options};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::cells::{FloatRows, PackedRemainders};
use crate::compute::kernels::gather::{Order, Unmapped};
use crate::compute::kernels::hgi::{self, HgiJob};
use crate::compute::kernels::partition::Partition;
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::kernels::zscan::context::Row;

/// The form in which a tile's samples reach a back end. Every back end takes values in coding order.
/// The other forms save the codec some work, if the back end offers to do it.
pub enum HgiInput<'a> {
    /// The job has the 16-bit values, in this order.
    Values(Order),
    /// The source's own rows of 16-bit samples. The job has no values.
    Unmapped(Unmapped<'a>),
    /// The source's own rows of float32. The job has the values of the other channels, in coding order.
    Floats(FloatRows<'a>),
}

impl HgiInput<'_> {
    /// Returns the order of the values, which is also that of their reconstruction.
    pub fn order(&self) -> Order {
        match self {
            Self::Values(order) => *order,
            Self::Unmapped(_) => Order::Rows,
            Self::Floats(_) => Order::Coding,
        }
    }
}

/// All that a back end needs, besides the job, to encode a tile.
#[derive(Clone, Copy)]
pub struct HgiEncoder<'a> {
    pub executor: &'a Executor,
    pub options: &'a Options,
    pub partition: &'a Partition,
    /// Whether the error bound is wider than the tile's noise.
    pub is_quiet: bool,
    pub input: &'a HgiInput<'a>,
    pub needs_reconstruction: bool,
}

/// What a back end returns for a tile's values.
#[derive(Default)]
pub struct Encoded {
    /// The job with its fitted predictors, and without its planes.
    pub job: HgiJob,
    pub reconstruction: ValuePlanes,
    /// The codes of each part.
    pub parts: Vec<Vec<u8>>,
    /// The floats' remainders, if the back end was asked to split them.
    pub remainders: Option<PackedRemainders>,
}

/// Whether a GPU would do the fit's sums. The highest effort fits one channel after another.
pub fn fits_in_one_go(options: &Options) -> bool {
    options.effort != Effort::Max
}

impl HgiEncoder<'_> {
    /// Fits the predictors on the CPU. The job's values must be in coding order.
    pub fn fit(self, job: &mut HgiJob) {
        if !self.options.channels_alone {
            let (isa, effort) = (self.executor.isa(), self.options.effort);
            self.executor
                .timed(Stage::Fit, || fit::fit(isa, job, effort, self.is_quiet));
        }
    }

    /// Does all of the work on the CPU.
    pub fn run(self, mut job: HgiJob) -> Encoded {
        let executor = self.executor;
        self.fit(&mut job);
        executor.timed(Stage::Kernels, || hgi::encode(executor.isa(), &mut job));
        let codes = ValuePlanes::from(std::mem::take(&mut job.codes));
        let code = |places: Range<usize>| self.code_stream(&job, &codes, places);
        let streams = executor.map(self.partition.streams.clone(), code);
        Encoded {
            reconstruction: std::mem::take(&mut job.samples).into(),
            job,
            parts: self.partition.interleave(streams),
            remainders: None,
        }
    }

    /// Entropy-codes the residuals at these places of every channel, on the CPU. Returns the bytes of each cut.
    pub fn code_stream(
        self,
        job: &HgiJob,
        codes: &ValuePlanes,
        places: Range<usize>,
    ) -> Vec<Vec<u8>> {
        let rows = job.channels.iter().enumerate().map(|(index, channel)| Row {
            values: &codes.plane(index)[places.clone()],
            skip: &channel.skip[places.clone()],
        });
        self.executor.timed(Stage::Entropy, || {
            streams::encode(
                self.executor,
                rows.collect(),
                &self.partition.cuts,
                self.options,
            )
        })
    }
}
