//! Lets the layers above run their own work on an engine's threads, and report its progress.

use super::engine::Engine;
use crate::archive::metadata::raster::Raster;
use crate::archive::tiling::Tiling;
use crate::base::{Result, Shape, Source};
use crate::compute::counters::Stage;
use crate::pipeline::flags::{FoundFlags, find_flags};
use crate::pipeline::noise_sample::{Cell, NoiseSampler};
use crate::pipeline::ordered;

impl Engine {
    /// Announces this many more samples of work. Fails if the progress function says to stop.
    pub(crate) fn expect(&self, samples: usize) -> Result<()> {
        self.context()?.expect(samples)
    }

    /// Reports this many more samples as done. Fails if the progress function says to stop.
    pub(crate) fn advance(&self, samples: usize) -> Result<()> {
        self.context()?.advance(samples)
    }

    /// Runs `work`, and adds its time to a stage of the engine's statistics.
    pub(crate) fn timed<R>(&self, stage: Stage, work: impl FnOnce() -> Result<R>) -> Result<R> {
        self.context()?.executor.timed(stage, work)
    }

    /// Applies `work` to each item on all threads, and returns the results in the items' order.
    pub(crate) fn map<I: Send, O: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(I) -> O + Sync + Send,
    ) -> Result<Vec<O>> {
        Ok(self.context()?.executor.map(items, work))
    }

    /// Runs two functions side by side.
    pub(crate) fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> Result<(A, B)> {
        Ok(self.context()?.executor.pool().join(first, second))
    }

    /// Calls `produce` until it returns `None`, runs `work` on at most `in_flight` of those items at
    /// once, and passes the results to `consume` in the items' order.
    pub(crate) fn run_ordered<I: Send, O: Send>(
        &self,
        in_flight: usize,
        produce: impl FnMut() -> Result<Option<I>> + Send,
        work: impl Fn(I) -> Result<O> + Sync,
        consume: impl FnMut(O) -> Result<()> + Send,
    ) -> Result<()> {
        ordered::run(self.context()?.executor, in_flight, produce, work, consume)
    }

    /// Gets a source ready to be read in strips of the usual height.
    pub(crate) fn prepare(&self, source: &dyn Source) -> Result<()> {
        let tile = Self::tile_for(source.layout().1)?;
        self.context()?.prepare(source, tile.height)
    }

    /// Returns the size of the tiles that an array of this shape is cut into.
    pub(crate) fn tile_for(shape: Shape) -> Result<Shape> {
        Ok(Tiling::choose(shape, None)?.tile)
    }

    /// Returns the standard deviation of each channel's noise, or zero where that cannot be estimated.
    pub(crate) fn noise(&self, sampler: NoiseSampler, cells: &[Cell]) -> Result<Vec<f64>> {
        let channels = sampler.estimate(self.context()?.executor, cells);
        Ok(channels.iter().map(|noise| noise.deviation).collect())
    }

    /// Reads a whole source to find the values that are flags, though its file does not say so.
    pub(crate) fn find_flags(&self, source: &dyn Source, raster: &Raster) -> Result<FoundFlags> {
        find_flags(self.context()?, source, raster)
    }
}
