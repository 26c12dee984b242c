//! From a tile's coded streams to its 16-bit values: what a back end is asked, and how the CPU does
//! it.

use super::streams;
use crate::base::{Planes, Result};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::cells::{CellChannels, JoinedFloats};
use crate::compute::kernels::gather::Order;
use crate::compute::kernels::hgi::{self, HgiJob};
use crate::compute::kernels::partition::Partition;
use crate::compute::kernels::values::ValuePlanes;

/// What a back end returns for a tile's streams.
pub struct Decoded {
    pub values: ValuePlanes,
    /// For each stream, the bytes that each channel took. Only the CPU counts them.
    pub sizes: Vec<Vec<usize>>,
    /// The finished floats, if the back end was asked to join them.
    pub floats: Option<JoinedFloats>,
}

/// The channels that a GPU is to make floats of, and each part's remainders.
pub struct WantedFloats<'a> {
    pub channels: CellChannels,
    pub remainders: Vec<&'a [u8]>,
}

/// A tile's streams, with all that a back end needs to decode them.
pub struct HgiDecoder<'a> {
    pub executor: &'a Executor,
    /// The grid and the predictors. It has no planes yet.
    pub job: &'a HgiJob,
    pub partition: &'a Partition,
    /// The codes of each part.
    pub parts: &'a [&'a [u8]],
    /// The order that the values are wanted in. It is rows only for a back end that reorders.
    pub order: Order,
    /// What a back end that splits floats is to join again.
    pub floats: Option<WantedFloats<'a>>,
}

impl HgiDecoder<'_> {
    /// Does all of the work on the CPU.
    pub fn run(&self) -> Result<Decoded> {
        let (samples, sizes) = self.decode_streams()?;
        let mut job = HgiJob {
            samples,
            ..self.job.clone()
        };
        let executor = self.executor;
        executor.timed(Stage::Kernels, || hgi::decode(executor.isa(), &mut job));
        Ok(Decoded {
            values: job.samples.into(),
            sizes,
            floats: None,
        })
    }

    /// Entropy-decodes the streams on the CPU. Returns the quantized residuals, and the bytes that each
    /// channel took of each stream.
    pub fn decode_streams(&self) -> Result<(Planes<i16>, Vec<Vec<usize>>)> {
        let (executor, job) = (self.executor, self.job);
        let mut codes = Planes::scratch(job.channels.len(), job.grid.len());
        let mut unfilled: Vec<&mut [i16]> = codes.iter_mut().collect();
        let mut tasks = Vec::new();
        for (stream, places) in self.partition.streams.iter().enumerate() {
            let rows = unfilled
                .iter_mut()
                .zip(&job.channels)
                .map(|(rest, channel)| {
                    (
                        rest.split_off_mut(..places.len()).unwrap_or_default(),
                        &channel.skip[places.clone()],
                    )
                });
            tasks.push((
                self.partition.of_stream(self.parts, stream),
                Vec::from_iter(rows),
            ));
        }
        let sizes = executor.map(tasks, |(parts, rows)| {
            executor.timed(Stage::Entropy, || {
                streams::decode(executor, parts, &self.partition.cuts, rows)
            })
        });
        Ok((codes, sizes.into_iter().collect::<Result<_>>()?))
    }
}
