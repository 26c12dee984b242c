//! A [`DctJob`] as a GPU program.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::program::{Job, Kernel, Program};
use crate::base::dct_layout::{BLOCK, SIDE};
use crate::base::planes::Planes;
use crate::compute::kernels::dct::MATRICES;
use crate::compute::kernels::dct_job::{DctJob, Filtering};
use crate::compute::kernels::denoise::{SHIFTS, WEIGHTS, WINDOW, dropped_bits};
use crate::compute::kernels::direction::Direction;
use crate::compute::simd::Isa;

/// The order of the steps. A filter takes a stage for each shift and one more.
mod stage {
    pub const KLT: usize = 0;
    pub const PRE_FILTER: usize = 1;
    pub const DCT: usize = 10;
    pub const QUANTIZE: usize = 11;
    pub const INVERSE_DCT: usize = 12;
    pub const POST_FILTER: usize = 13;
    pub const INVERSE_KLT: usize = 22;
}

/// The components whose levels cross the bus in 32, 16 and 8 bits.
type LevelPacking = [(Range<usize>, usize); 3];

/// Addresses in a program.
struct Memory {
    components: usize,
    coefficients: usize,
    filter_weights: usize,
}

impl DctJob {
    /// A decoder knows its levels; an encoder goes by what earlier tiles needed.
    fn packing(&self, direction: Direction) -> LevelPacking {
        let beyond = |largest: u32| {
            self.levels
                .iter()
                .rposition(|plane| plane.iter().any(|level| level.unsigned_abs() > largest))
                .map_or(0, |last| last + 1)
        };
        let [over_16, over_8] = match direction {
            Direction::Decode => [32767, 127].map(beyond),
            Direction::Encode => self
                .wide_components
                .each_ref()
                .map(|count| count.load(Relaxed).min(self.filters.len())),
        };
        [
            (0..over_16, 32),
            (over_16..over_8.max(over_16), 16),
            (over_8.max(over_16)..self.filters.len(), 8),
        ]
    }

    fn levels_of(&self, components: &Range<usize>) -> Range<usize> {
        components.start * self.layout.coefficients_len()
            ..components.end * self.layout.coefficients_len()
    }

    /// The planes of coefficients are free at both filters' stages, and hold the sums of noise.
    fn filter_steps(
        &self,
        program: &mut Program,
        memory: &Memory,
        first_stage: usize,
        applies: impl Fn(&Filtering) -> bool,
    ) {
        let layout = self.layout;
        let threshold = self.quantizer.threshold();
        for component in
            (0..self.filters.len()).filter(|&component| applies(&self.filters[component]))
        {
            let plane = memory.components + component * layout.samples_len();
            let noise = memory.coefficients + component * layout.coefficients_len();
            for (index, (left, up)) in SHIFTS.into_iter().chain([(0, 0)]).enumerate() {
                let windows =
                    (layout.width + left).div_ceil(WINDOW) * (layout.height + up).div_ceil(WINDOW);
                let dropped = dropped_bits(threshold) as usize;
                let subtracts = usize::from(index == SHIFTS.len());
                let args = [
                    plane,
                    noise,
                    memory.filter_weights,
                    layout.width,
                    layout.height,
                    layout.stride(),
                    left,
                    up,
                    dropped,
                    threshold as usize,
                    subtracts,
                ];
                program.step(first_stage + index, Kernel::Denoise, windows, &args);
            }
        }
    }
}

impl Job for DctJob {
    type Plan = (Direction, LevelPacking);

    fn program(&self, direction: Direction) -> (Program, Self::Plan) {
        let mut program = Program::default();
        let encodes = direction == Direction::Encode;
        let packing = self.packing(direction);
        let layout = self.layout;
        let count = self.filters.len();
        let plane_words = self.layout.samples_len() / 2;
        let bases: Vec<_> = self
            .klts
            .iter()
            .map(|klt| (program.put(&klt.analysis.pairs), program.put(&klt.means)))
            .collect();
        let sizes = [
            SIDE,
            (layout.width - 1) % SIDE + 1,
            (layout.height - 1) % SIDE + 1,
        ];
        let matrices =
            [0, 1].map(|inverse| sizes.map(|size| program.put(&MATRICES[size - 1][inverse].pairs)));
        let filter_weights = program.put(&*WEIGHTS);
        let uploaded_samples = encodes.then(|| program.put(&self.samples.data));
        let levels = packing
            .each_ref()
            .map(|(components, bits)| match (encodes, bits) {
                (true, _) => program.reserve(self.levels_of(components).len() * bits / 32),
                (false, 32) => program.put(&self.levels.data[self.levels_of(components)]),
                (false, 16) => program.put(
                    &self.levels.data[self.levels_of(components)]
                        .iter()
                        .map(|&level| level as i16)
                        .collect::<Vec<_>>(),
                ),
                (false, _) => program.put(
                    &self.levels.data[self.levels_of(components)]
                        .iter()
                        .map(|&level| level as i8)
                        .collect::<Vec<_>>(),
                ),
            });
        let end_of_levels = program.words;
        let samples =
            uploaded_samples.unwrap_or_else(|| program.reserve(self.channels * plane_words));
        let memory = Memory {
            components: program.reserve(count * layout.samples_len()),
            coefficients: program.reserve(count * layout.coefficients_len()),
            filter_weights,
        };
        program
            .download
            .push(samples..samples + self.channels * plane_words);
        program
            .download
            .extend(encodes.then_some(levels[0]..end_of_levels));

        for inverse in usize::from(!encodes)..2 {
            for (klt, &(matrix, means)) in self.klts.iter().zip(&bases) {
                let channels = klt.means.len();
                let components = klt.analysis.rows;
                let planes = [
                    samples + klt.first_channel * plane_words,
                    memory.components + klt.first_component * layout.samples_len(),
                ];
                let args = [
                    planes[0],
                    planes[1],
                    matrix,
                    means,
                    plane_words,
                    channels,
                    components,
                    inverse,
                ];
                program.step(
                    [stage::KLT, stage::INVERSE_KLT][inverse],
                    Kernel::Klt,
                    ([components, channels][inverse] * plane_words).div_ceil(64),
                    &args,
                );
            }
            let [whole, last_column, last_row] = matrices[inverse];
            let args = [
                memory.components,
                memory.coefficients,
                layout.width,
                layout.height,
                inverse,
                whole,
                last_column,
                last_row,
            ];
            program.step(
                [stage::DCT, stage::INVERSE_DCT][inverse],
                Kernel::Dct,
                count * layout.coefficients_len() / BLOCK,
                &args,
            );
        }
        let (dead_zone, pulls) = self.quantizer.scaled();
        for ((components, bits), address) in packing.iter().zip(levels) {
            let span = self.levels_of(components);
            let [step, dead_zone, first, later] = [
                self.quantizer.step,
                dead_zone,
                pulls[0] as u32,
                pulls[1] as u32,
            ]
            .map(|arg| arg as usize);
            let args = [
                memory.coefficients + span.start,
                address,
                *bits,
                step,
                dead_zone,
                first,
                later,
                encodes.into(),
            ];
            program.step(
                stage::QUANTIZE,
                Kernel::Quantize,
                span.len() * bits / 32 / 64,
                &args,
            );
        }
        self.filter_steps(&mut program, &memory, stage::PRE_FILTER, |filter| {
            encodes && filter.pre
        });
        self.filter_steps(&mut program, &memory, stage::POST_FILTER, |filter| {
            filter.post
        });
        (program, (direction, packing))
    }

    fn finish(&mut self, _: Isa, (direction, packing): Self::Plan, words: &[u32]) -> bool {
        let (samples, mut packed) = words.split_at(self.channels * self.layout.samples_len() / 2);
        if direction == Direction::Encode {
            let mut levels = Vec::new();
            let len = self.layout.coefficients_len();
            let mut fits = true;
            for (kind, (components, bits)) in packing.iter().enumerate() {
                let span = self.levels_of(components);
                let words = packed
                    .split_off(..self.levels_of(components).len() * bits / 32)
                    .unwrap_or_default();
                match bits {
                    32 => levels.extend_from_slice(bytemuck::cast_slice(words)),
                    16 => levels.extend(
                        bytemuck::cast_slice::<_, i16>(words)
                            .iter()
                            .map(|&level| i32::from(level)),
                    ),
                    _ => levels.extend(
                        bytemuck::cast_slice::<_, i8>(words)
                            .iter()
                            .map(|&level| i32::from(level)),
                    ),
                }
                let overflow = levels[span]
                    .iter()
                    .rposition(|&level| level == -1 << (bits - 1));
                if let Some(last) = overflow.filter(|_| kind > 0) {
                    // Half as many again, since the next tile may need a few more.
                    self.wide_components[kind - 1]
                        .fetch_max((components.start + last / len + 1) * 3 / 2, Relaxed);
                    fits = false;
                }
            }
            if !fits {
                return false;
            }
            self.levels = Planes {
                data: levels[..].into(),
                len,
            };
        }
        self.samples = Planes {
            data: bytemuck::cast_slice::<u32, i16>(samples).into(),
            len: self.layout.samples_len(),
        };
        true
    }
}
