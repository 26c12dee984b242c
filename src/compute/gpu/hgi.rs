//! The HGI kernel, as steps on a GPU.

use bytemuck::{Pod, Zeroable};

use super::program::{Addresses, Kernel, Program};
use super::tasks::HgiTask;
use super::tile::{TileMemory, stage};
use crate::base::Direction;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};
use crate::compute::kernels::predictor::MAX_TAPS;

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

            direction,
        }
    }

    /// The job gives the predictors and the range.
    pub fn run(&self, program: &mut Program, tile: &TileMemory, job: &HgiJob) {
        let passes = &tile.grid.passes;

        program.upload_copy(
            self.records,
            &Vec::from_iter(job.channels.iter().map(ChannelRecord::of)),
        );
        // A pass reads what other invocations wrote in earlier ones. Only the end of a dispatch makes that visible
        // on every device, so each pass has its own.
        for (index, pass) in passes.iter().enumerate() {
            let task = HgiTask {
                samples: tile.planes.samples,
                codes: self.codes,
                residuals: tile.spare,
                neighbours: tile.neighbours,
                skips: tile.planes.skips,
                records: self.records,
                first_word: pass.places.start / 2,
                end_word: pass.places.end / 2,
                gain_class: pass.gain_class,
                plane_words: tile.planes.plane_words,
                channels: tile.planes.channels,
                low: job.range[0].into(),
                high: job.range[1].into(),
                encodes: (self.direction == Direction::Encode).into(),
            };
            // By the distance from the last pass, so that tiles of fewer levels still share steps.
            let stage = stage::METHOD + 64 - (passes.len() - index);
            program.step(stage, Kernel::Hgi, pass.places.len() / 2, task);
        }
    }
}
