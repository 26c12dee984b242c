//! The HGI kernel, as steps on a GPU.

use bytemuck::{Pod, Zeroable};

use super::program::{Addresses, Kernel, Program};
use super::tasks::HgiTask;
use super::tile::{TileMemory, stage};
use crate::base::Direction;
use crate::compute::kernels::grid::Pass;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::kernels::predictor::MAX_TAPS;

/// Must match `shaders/hgi.wgsl`.
const WORKGROUP_WORDS: usize = 128;

/// Mesa's lavapipe silently stops an invocation's loops after 65,535 rounds in all, and drivers
/// reset a GPU whose dispatch runs too long.
pub const MAX_ROUNDS: usize = 1 << 15;

/// Must match the record in `shaders/hgi.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct ChannelRecord {
    offset: i32,
    taps: u32,
    gains: [u8; 4],
    max_error: u32,
    weights: [i16; MAX_TAPS],
}

impl ChannelRecord {
    fn of(channel: &HgiChannel) -> Self {
        let predictor = &channel.predictor;
        let mut record = Self {
            offset: predictor.offset,
            taps: predictor.weights.len() as u32,
            max_error: channel.max_error.into(),
            ..Self::zeroed()
        };
        record.gains[..predictor.gains.len()].copy_from_slice(&predictor.gains);
        record.weights[..predictor.weights.len()].copy_from_slice(&predictor.weights);
        record
    }
}

/// The addresses that the HGI kernel needs besides the tile's own.
pub struct HgiMemory {
    /// Only an encoder has them apart from the samples.
    pub codes: usize,
    records: usize,
    passes: usize,
    direction: Direction,
}

impl HgiMemory {
    pub fn new(addresses: &mut Addresses, tile: &TileMemory, direction: Direction) -> Self {
        Self {
            codes: if direction == Direction::Encode {
                addresses.reserve(tile.planes.words())
            } else {
                tile.planes.samples
            },
            records: addresses.reserve(tile.planes.channels * size_of::<ChannelRecord>() / 4),
            passes: addresses.reserve(3 * tile.grid.passes.len()),
            direction,
        }
    }

    /// The job gives the predictors and the range.
    pub fn run(&self, program: &mut Program, tile: &TileMemory, job: &HgiJob) {
        let passes = &tile.grid.passes;
        let entry = |pass: &Pass| {
            [pass.places.start / 2, pass.places.end / 2, pass.gain_class]
                .map(|number| number as u32)
        };
        program.upload_copy(self.passes, &Vec::from_iter(passes.iter().map(entry)));
        program.upload_copy(
            self.records,
            &Vec::from_iter(job.channels.iter().map(ChannelRecord::of)),
        );
        let words = |pass: &Pass| pass.places.len() / 2;
        let are_small =
            |first: &Pass, second: &Pass| words(first).max(words(second)) <= WORKGROUP_WORDS;
        let runs = passes
            .chunk_by(are_small)
            .flat_map(|run| run.chunks((MAX_ROUNDS / tile.planes.channels).max(1)));
        let mut done = 0;
        for run in runs {
            let task = HgiTask {
                samples: tile.planes.samples,
                codes: self.codes,
                residuals: tile.spare,
                neighbours: tile.neighbours,
                skips: tile.planes.skips,
                records: self.records,
                passes: self.passes + 3 * done,
                pass_count: run.len(),
                plane_words: tile.planes.plane_words,
                channels: tile.planes.channels,
                low: job.range[0].into(),
                high: job.range[1].into(),
                encodes: (self.direction == Direction::Encode).into(),
            };
            done += run.len();
            // By the distance from the last pass, so that tiles whose runs differ still share
            // steps.
            let stage = stage::METHOD + 64 - (passes.len() - done);
            program.step(
                stage,
                Kernel::Hgi,
                run.iter().map(words).max().unwrap_or(0),
                task,
            );
        }
    }
}
