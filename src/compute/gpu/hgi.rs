//! An [`HgiJob`] as a GPU program.

use std::sync::Arc;

use super::program::{Job, Kernel, Program};
use crate::base::planes::Planes;
use crate::compute::kernels::direction::Direction;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob, split_differences};
use crate::compute::kernels::predictor::MOST_TAPS;
use crate::compute::simd::{Isa, pair};

/// Mesa's lavapipe silently stops an invocation's loops after 65,535 rounds in all, and drivers
/// reset a GPU whose dispatch runs too long. This many channels take at most 17,000.
const CHANNELS_PER_STEP: usize = 512;

/// Must match the record in `shaders/hgi.wgsl`.
fn channel_record(channel: &HgiChannel, skip_bits: usize) -> [i32; 5 + MOST_TAPS / 2] {
    let predictor = &channel.predictor;
    let mut record = [0; 5 + MOST_TAPS / 2];
    let gains = predictor
        .gains
        .iter()
        .rev()
        .fold(0, |all, &gain| all << 8 | i32::from(gain));
    record[..5].copy_from_slice(&[
        predictor.offset,
        predictor.weights.len() as i32,
        gains,
        channel.max_error.into(),
        skip_bits as i32,
    ]);
    bytemuck::cast_slice_mut(&mut record[5..])[..predictor.weights.len()]
        .copy_from_slice(&predictor.weights);
    record
}

impl Job for HgiJob {
    type Plan = Direction;

    fn program(&self, direction: Direction) -> (Program, Direction) {
        let mut program = Program::default();
        let encodes = direction == Direction::Encode;
        let plane_words = self.grid.len() / 2;
        let channels = self.channels.len();
        program.upload.reserve((channels + 16) * (plane_words + 32));
        let samples = program.put(&self.samples.data);
        let neighbours = self
            .grid
            .neighbours
            .each_ref()
            .map(|list| program.put(list))[0];
        let mut records = Vec::new();
        for run in self.channels.chunk_by(|a, b| Arc::ptr_eq(&a.skip, &b.skip)) {
            let word = |flags: &[u8]| {
                flags
                    .iter()
                    .rev()
                    .fold(0, |word, &flag| word << 1 | u32::from(flag))
            };
            let skip_bits = if encodes {
                program.put(&run[0].skip.chunks(32).map(word).collect::<Vec<_>>())
            } else {
                0
            };
            records.extend(run.iter().map(|channel| channel_record(channel, skip_bits)));
        }
        let records = program.put(&records);
        let residuals = program.reserve(channels * (plane_words + 1));
        let output = if encodes {
            program.reserve(channels * plane_words)
        } else {
            samples
        };
        program
            .download
            .push(output..output + channels * plane_words);
        let range = pair(self.range[0], self.range[1]) as u32 as usize;
        for (index, pass) in self.grid.passes.iter().enumerate() {
            let (first_word, end_word) = (pass.places.start / 2, pass.places.end / 2);
            for first in (0..channels).step_by(CHANNELS_PER_STEP) {
                let end = channels.min(first + CHANNELS_PER_STEP);
                let args = [
                    samples,
                    output,
                    residuals,
                    neighbours,
                    records,
                    plane_words,
                    first_word,
                    end_word,
                    first,
                    end,
                    pass.gain_class,
                    range,
                    encodes.into(),
                ];
                program.step(
                    index << 16 | first,
                    Kernel::Hgi,
                    (end_word - first_word).div_ceil(64),
                    &args,
                );
            }
        }
        (program, direction)
    }

    fn finish(&mut self, isa: Isa, direction: Direction, words: &[u32]) -> bool {
        let values: &[i16] = bytemuck::cast_slice(words);
        match direction {
            Direction::Decode => self.samples.data.copy_from_slice(values),
            Direction::Encode => {
                self.codes = Planes {
                    data: values.into(),
                    len: self.samples.len,
                };
                split_differences(isa, self);
            }
        }
        true
    }
}
