//! A [`DctJob`] as a GPU program.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;

use super::device::{Gpu, TileAllocation};
use super::program::{Addresses, DownloadRange, Kernel, Program};
use super::tasks::{DctTask, DenoiseTask, KltTask, QuantizeTask};
use super::transfer::Download;
use crate::base::dct_layout::{BLOCK, DctLayout, SIDE};
use crate::base::{Direction, Planes, Result};
use crate::compute::counters::{Counters, Stage};
use crate::compute::kernels::dct::MATRICES;
use crate::compute::kernels::dct_job::{DctJob, Filtering};
use crate::compute::kernels::denoise::{SHIFTS, WEIGHTS, WINDOW, dropped_bits};
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::simd::Isa;

/// The order of the steps. A filter takes a stage for each shift and one more.
pub mod stage {
    use crate::compute::gpu::tile::stage::METHOD;

    pub const OUT_OF_SCAN: usize = METHOD;
    pub const KLT: usize = METHOD + 1;
    pub const PRE_FILTER: usize = METHOD + 2;
    pub const DCT: usize = METHOD + 11;
    pub const QUANTIZE: usize = METHOD + 12;
    pub const INTO_SCAN: usize = METHOD + 13;
    pub const INVERSE_DCT: usize = METHOD + 14;
    pub const POST_FILTER: usize = METHOD + 15;
    pub const INVERSE_KLT: usize = METHOD + 24;
}

/// The components whose levels cross the bus in 32, 16 and 8 bits.
type LevelPacking = [(Range<usize>, usize); 3];

/// Where a job's results will be, on the device and in the download.
pub struct DctPlan {
    /// The address of the levels that do not cross the bus, which have 16 bits each.
    pub kept_levels: usize,
    pub coefficients: usize,
    packing: LevelPacking,
    samples_len: usize,
    samples: DownloadRange,
    /// An encoder's.
    levels: DownloadRange,
    overflow: DownloadRange,
}

impl DctPlan {
    pub fn values(&self, download: Arc<Download>) -> ValuePlanes {
        download.values(self.samples.clone(), self.samples_len)
    }

    /// Whether one of the kept levels did not fit.
    pub fn has_overflowed(&self, download: &Download) -> bool {
        download.get::<i32>(&self.overflow) != [0]
    }
}

/// Addresses in a program.
struct DctMemory {
    samples: usize,
    components: usize,
    coefficients: usize,
    filter_weights: usize,
}

impl DctJob {
    /// A decoder knows its levels; an encoder goes by what earlier tiles needed.
    fn packing(&self, direction: Direction, crossing: usize) -> LevelPacking {
        let beyond = |largest: u32| self.components_beyond(Isa::Portable, largest);
        let [over_16, over_8] = match direction {
            Direction::Decode => [32767, 127].map(beyond),
            Direction::Encode => self
                .wide_components
                .each_ref()
                .map(|count| count.load(Relaxed).min(crossing)),
        };
        [
            (0..over_16, 32),
            (over_16..over_8.max(over_16), 16),
            (over_8.max(over_16)..crossing, 8),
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
        memory: &DctMemory,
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
                let task = DenoiseTask {
                    plane,
                    noise,
                    weights: memory.filter_weights,
                    width: layout.width as i32,
                    height: layout.height as i32,
                    stride: layout.stride() as i32,
                    left: left as i32,
                    up: up as i32,
                    dropped_bits: dropped_bits(threshold) as usize,
                    threshold,
                    subtracts: (index == SHIFTS.len()).into(),
                };
                program.step(
                    first_stage + index,
                    Kernel::Denoise,
                    windows * WINDOW * WINDOW,
                    task,
                );
            }
        }
    }
}

/// Runs a job, and returns its decoded samples. An encoder's job also gets its levels.
pub async fn run(
    gpu: &Gpu,
    counters: &Arc<Counters>,
    job: &mut DctJob,
    direction: Direction,
) -> Result<ValuePlanes> {
    let crossing = job.filters.len();
    let finished = run_with(gpu, counters, job, direction, crossing, |_, _, _| ()).await?;
    Ok(finished.planned.values(finished.download))
}

/// A job's program that has run.
pub struct FinishedJob<Extra> {
    pub allocation: TileAllocation,
    pub planned: DctPlan,
    pub download: Arc<Download>,
    pub extra: Extra,
}

/// Runs a job with the steps that `extend` adds, and again while an encoder's `crossing` levels
/// need more bits than they were given.
pub async fn run_with<Extra>(
    gpu: &Gpu,
    counters: &Arc<Counters>,
    job: &mut DctJob,
    direction: Direction,
    crossing: usize,
    extend: impl Fn(&mut Addresses, &mut Program, &DctPlan) -> Extra,
) -> Result<FinishedJob<Extra>> {
    loop {
        let mut addresses = Addresses::default();
        let mut program = Program::default();
        let planned = counters.timed(Stage::Upload, || {
            job.plan(&mut addresses, &mut program, direction, crossing)
        });
        let extra = extend(&mut addresses, &mut program, &planned);
        let allocation = gpu.allocate(addresses.words, counters).await?;
        let download = Arc::new(allocation.run(program).await?);
        if direction == Direction::Decode
            || counters.timed(Stage::ReadBack, || job.take_levels(&planned, &download))
        {
            return Ok(FinishedJob {
                allocation,
                planned,
                download,
                extra,
            });
        }
    }
}

impl DctJob {
    /// Returns an upper bound on the words that [`Self::plan`] reserves.
    pub fn most_words(&self) -> usize {
        let matrices = self
            .klts
            .iter()
            .map(|klt| klt.analysis.pairs.len() + klt.means.len());
        let planes = self.channels.div_ceil(2) + 3 * self.filters.len();
        // The DCT's own six matrices and the filter's take under four blocks.
        planes * self.layout.coefficients_len() + matrices.sum::<usize>() + 4 * BLOCK
    }

    /// Adds the job's steps to a program. Only the levels of the first `crossing` components cross
    /// the bus.
    pub fn plan<'a>(
        &'a self,
        addresses: &mut Addresses,
        program: &mut Program<'a>,
        direction: Direction,
        crossing: usize,
    ) -> DctPlan {
        let packing = self.packing(direction, crossing);
        let encodes = direction == Direction::Encode;
        let count = self.filters.len();
        let sample_words = self.channels * self.layout.samples_len() / 2;
        let filter_weights = program.put(addresses, &*WEIGHTS);
        let samples = addresses.reserve(sample_words);
        let levels = packing.each_ref().map(|(components, bits)| {
            addresses.reserve(self.levels_of(components).len() * bits / 32)
        });
        let level_words = addresses.words - levels[0];
        let kept = (crossing..count, 16);
        let kept_levels = addresses.reserve(self.levels_of(&kept.0).len() / 2);
        let memory = DctMemory {
            samples,
            components: addresses.reserve(count * self.layout.samples_len()),
            coefficients: addresses.reserve(count * self.layout.coefficients_len()),
            filter_weights,
        };
        // The second is for the levels that cross, which show an overflow by themselves.
        let overflow = addresses.reserve(2);
        program.cleared.push(memory.components..addresses.words);
        if encodes {
            program.upload(samples, &self.samples.data);
        } else {
            self.upload_levels(program, &packing, levels);
        }
        self.transform_steps(addresses, program, &memory, encodes);
        let (dead_zone, pulls) = self.quantizer.scaled();
        let crossed = packing
            .iter()
            .zip(levels)
            .map(|(run, at)| (run, at, overflow + 1));
        for (&(ref components, bits), levels, overflow) in
            crossed.chain([(&kept, kept_levels, overflow)])
        {
            let span = self.levels_of(components);
            let task = QuantizeTask {
                coefficients: memory.coefficients + span.start,
                levels,
                overflow,
                bits,
                step: self.quantizer.step as usize,
                dead_zone: dead_zone as usize,
                first_pull: pulls[0],
                later_pull: pulls[1],
                encodes: encodes.into(),
            };
            program.step(
                stage::QUANTIZE,
                Kernel::Quantize,
                span.len() * bits / 32,
                task,
            );
        }
        self.filter_steps(program, &memory, stage::PRE_FILTER, |filter| {
            encodes && filter.pre
        });
        self.filter_steps(program, &memory, stage::POST_FILTER, |filter| filter.post);
        DctPlan {
            kept_levels,
            coefficients: memory.coefficients,
            packing,
            samples_len: self.layout.samples_len(),
            samples: program.download(samples, sample_words),
            levels: program.download(levels[0], if encodes { level_words } else { 0 }),
            overflow: program.download(overflow, 1),
        }
    }

    fn upload_levels<'a>(
        &'a self,
        program: &mut Program<'a>,
        packing: &LevelPacking,
        at: [usize; 3],
    ) {
        let [wide, middling, narrow] = packing
            .each_ref()
            .map(|(components, _)| &self.levels.data[self.levels_of(components)]);
        program.upload(at[0], wide);
        let middling = Vec::from_iter(middling.iter().map(|&level| (level as i16).to_le_bytes()));
        program
            .uploads
            .push((at[1], middling.into_flattened().into()));
        program
            .uploads
            .push((at[2], narrow.iter().map(|&level| level as u8).collect()));
    }

    /// The KLT and the DCT: forward for an encoder, and inverse for both.
    fn transform_steps<'a>(
        &'a self,
        addresses: &mut Addresses,
        program: &mut Program<'a>,
        memory: &DctMemory,
        encodes: bool,
    ) {
        let DctLayout { width, height } = self.layout;
        let plane_words = self.layout.samples_len() / 2;
        let directions = usize::from(!encodes)..2;
        for klt in self.klts.iter() {
            let task = KltTask {
                samples: memory.samples + klt.first_channel * plane_words,
                components: memory.components + klt.first_component * self.layout.samples_len(),
                matrix: program.put(addresses, &klt.analysis.pairs),
                means: program.put(addresses, &klt.means),
                plane_words,
                channel_count: klt.means.len(),
                component_count: klt.analysis.rows,
                is_inverse: 0,
            };
            for is_inverse in directions.clone() {
                let (stage, planes) = [
                    (stage::KLT, task.component_count),
                    (stage::INVERSE_KLT, task.channel_count),
                ][is_inverse];
                program.step(
                    stage,
                    Kernel::Klt,
                    planes * plane_words,
                    KltTask { is_inverse, ..task },
                );
            }
        }
        let blocks = self.filters.len() * self.layout.coefficients_len() / BLOCK;
        for is_inverse in directions {
            let mut matrix = |length: usize| {
                program.put(addresses, &MATRICES[(length - 1) % SIDE][is_inverse].pairs)
            };
            let task = DctTask {
                components: memory.components,
                coefficients: memory.coefficients,
                whole_matrix: matrix(SIDE),
                last_column_matrix: matrix(width),
                last_row_matrix: matrix(height),
                width,
                height,
                is_inverse,
            };
            let stage = [stage::DCT, stage::INVERSE_DCT][is_inverse];
            program.step(
                stage,
                Kernel::Dct,
                blocks * Kernel::Dct.workgroup_size(),
                task,
            );
        }
    }

    /// Returns false if some did not fit their bits. The next run then gives them more.
    fn take_levels(&mut self, planned: &DctPlan, download: &Download) -> bool {
        let packing = &planned.packing;
        let mut packed = download.get::<u32>(&planned.levels);
        let mut levels = Planes::scratch(packing[2].0.end, self.layout.coefficients_len());
        let mut fits = true;
        for (kind, (components, bits)) in packing.iter().enumerate() {
            let own = &mut levels.data[self.levels_of(components)];
            let words = packed
                .split_off(..own.len() * bits / 32)
                .unwrap_or_default();
            let lowest = match bits {
                32 => widen::<i32>(words, own),
                16 => widen::<i16>(words, own),
                _ => widen::<i8>(words, own),
            };
            if kind > 0 && lowest == -1 << (bits - 1) {
                let last = own.iter().rposition(|&level| level == lowest).unwrap_or(0);
                // Half as many again, since the next tile may need a few more.
                self.wide_components[kind - 1]
                    .fetch_max((components.start + last / levels.len + 1) * 3 / 2, Relaxed);
                fits = false;
            }
        }
        self.levels = levels;
        fits
    }
}

/// Returns the lowest.
fn widen<T: Pod + Ord + Into<i32>>(words: &[u32], levels: &mut [i32]) -> i32 {
    let narrow = bytemuck::cast_slice::<u32, T>(words);
    levels
        .iter_mut()
        .zip(narrow)
        .for_each(|(level, &narrow)| *level = narrow.into());
    narrow.iter().copied().fold(T::zeroed(), T::min).into()
}
