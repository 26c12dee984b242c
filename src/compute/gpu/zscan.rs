//! The Z-scan coder's lanes, as steps on a GPU.
//!
//! Choosing the codes is parallel over places, and then over channels. Only the rANS states are
//! serial: a workgroup of sixteen follows each stream, so it takes many tiles to fill a card.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::hgi::MAX_ROUNDS;
use super::program::{Addresses, DownloadRange, Kernel, Program};
use super::tasks::{GatherTask, MagnitudesTask, NarrowTask, ScanTask};
use super::tile::{PlaneMemory, stage};
use super::transfer::Download;
use crate::compute::kernels::zscan::context::{ChannelModel, ContextModel, Models};
use crate::compute::kernels::zscan::symbols::{CodedStream, LOWEST_STATE};
use crate::compute::simd::LANES;
use crate::compute::simd::portable::Portable;

/// Must match `shaders/magnitudes.wgsl`.
const SEGMENT_WORDS: usize = 1 << 14;
/// The lanes' states, and the words so far.
const STATE_WORDS: usize = LANES + 1;

/// Must match `Model` in `shaders/zscan/context.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct ScanModel {
    channel: u32,
    shape: u32,
    normalizer: i32,
    ceiling: i32,
    expected: i32,
    base: i32,
    weights: [i32; 3],
}

/// Returns the shaders' form of the model of each channel that is coded.
fn scan_models(models: &Models) -> Vec<ScanModel> {
    let coded = (0..)
        .zip(&models.channels)
        .filter(|(_, model)| model.scale > 0);
    let scan_model = |(channel, &model): (u32, &ChannelModel)| {
        let ContextModel {
            normalizer,
            ceiling,
            expected,
            base,
            weights,
            ..
        } = ContextModel::<Portable>::new(&models.mix, model);
        ScanModel {
            channel,
            shape: model.shape.into(),
            normalizer,
            ceiling,
            expected,
            base,
            weights,
        }
    };
    coded.map(scan_model).collect()
}

/// Whether an invocation may follow a lane of a stream with these places through a whole channel.
pub fn can_follow(places: &Range<usize>) -> bool {
    places.len() / LANES < MAX_ROUNDS
}

/// The words that a tile's entropy coding needs, but for a few in each channel.
pub fn words_needed(planes: PlaneMemory) -> usize {
    2 * planes.words() + 1024 * planes.channels + 8 * planes.plane_words
}

/// Returns the part of a stream's task that both directions share: all but its models and its
/// words.
fn scan_task(
    addresses: &mut Addresses,
    planes: PlaneMemory,
    slots: usize,
    places: &Range<usize>,
) -> ScanTask {
    ScanTask {
        skips: planes.skips,
        models: addresses.reserve(planes.channels * size_of::<ScanModel>() / 4),
        slots,
        state: addresses.reserve(STATE_WORDS + planes.channels),
        plane_words: planes.plane_words,
        first_place: places.start,
        places: places.len(),
        ..ScanTask::default()
    }
}

/// Uploads a stream's models and first states, and returns its task for all of its channels.
fn start(
    program: &mut Program,
    task: ScanTask,
    models: &Models,
    states: &[i32; LANES],
) -> ScanTask {
    let coded = scan_models(models);
    program.upload_copy(task.models, &coded);
    program.upload_copy(task.state, &[&states[..], &[0]].concat());
    ScanTask {
        end_model: coded.len(),
        recirculator_memory: models.mix.memory as usize,
        ..task
    }
}

/// The task cut into runs of channels that are short enough for one dispatch.
fn runs(task: ScanTask) -> impl DoubleEndedIterator<Item = ScanTask> {
    let channels = (MAX_ROUNDS / (task.places / LANES + 1)).max(1);
    (0..task.end_model)
        .step_by(channels)
        .map(move |first_model| ScanTask {
            first_model,
            end_model: task.end_model.min(first_model + channels),
            ..task
        })
}

/// Encodes one stream through three programs, which measure its codes, write its words and fetch
/// them.
pub struct ScanWriter {
    planes: PlaneMemory,
    task: ScanTask,
    /// The places whose codes the CPU tunes on, and where their indices and they go.
    tuned: Range<usize>,
    indices: usize,
    sample: usize,
    totals: usize,
}

/// The position in a download of what the CPU chooses a stream's models from.
pub struct Statistics {
    totals: DownloadRange,
    sample: DownloadRange,
    channels: usize,
}

impl Statistics {
    /// A channel's total magnitude, and its codes in the tuning range.
    pub fn of<'a>(&self, download: &'a Download, channel: usize) -> (i64, &'a [i16]) {
        let share = |len: usize| channel * len / self.channels..(channel + 1) * len / self.channels;
        let totals = download.get::<i32>(&self.totals);
        let sample = download.get::<i16>(&self.sample);
        (
            totals[share(totals.len())]
                .iter()
                .map(|&total| i64::from(total))
                .sum(),
            &sample[share(sample.len())],
        )
    }
}

impl ScanWriter {
    /// Makes a writer for each stream's places and tuning range. The range counts from the stream's
    /// first place.
    pub fn for_streams(
        addresses: &mut Addresses,
        planes: PlaneMemory,
        codes: usize,
        streams: impl Iterator<Item = (Range<usize>, Range<usize>)>,
    ) -> Vec<Self> {
        let slots = addresses.reserve(2 * planes.words());
        let writer = |(places, tuned): (Range<usize>, Range<usize>)| Self {
            planes,
            // By then the samples' memory is free, and it has a word for each.
            task: ScanTask {
                codes,
                words: planes.samples + planes.channels * places.start,
                word_count: planes.channels * places.len(),
                ..scan_task(addresses, planes, slots, &places)
            },
            indices: addresses.reserve(tuned.len()),
            sample: addresses.reserve(planes.channels * tuned.len() / 2),
            totals: addresses.reserve(planes.channels * places.len().div_ceil(2 * SEGMENT_WORDS)),
            tuned: places.start + tuned.start..places.start + tuned.end,
        };
        streams.map(writer).collect()
    }

    /// Adds the steps that measure the codes. They belong after the method's kernels, in the same
    /// program.
    pub fn measure(&self, program: &mut Program) -> Statistics {
        let planes = self.planes;
        let ScanTask {
            codes,
            plane_words,
            first_place,
            places,
            ..
        } = self.task;
        let segments = places.div_ceil(2 * SEGMENT_WORDS);
        let task = MagnitudesTask {
            codes: codes + first_place / 2,
            totals: self.totals,
            plane_words,
            stream_words: places / 2,
            segments,
        };
        let invocations = planes.channels * segments * Kernel::Magnitudes.workgroup_size();
        program.step(stage::AFTER_METHOD, Kernel::Magnitudes, invocations, task);

        let result_words = self.tuned.len() / 2;
        program.upload_copy(
            self.indices,
            &Vec::from_iter(self.tuned.clone().map(|place| place as u32)),
        );
        let task = GatherTask {
            sources: codes,
            results: self.sample,
            indices: self.indices,
            source_words: plane_words,
            result_words,
            ..GatherTask::default()
        };
        planes.gather(program, stage::AFTER_METHOD, task);
        Statistics {
            totals: program.download(self.totals, planes.channels * segments),
            sample: program.download(self.sample, planes.channels * result_words),
            channels: planes.channels,
        }
    }

    /// Returns where [`ScanWriter::ending`] will find its answer.
    pub fn write(&self, program: &mut Program, models: &Models) -> DownloadRange {
        let task = start(program, self.task, models, &[LOWEST_STATE; LANES]);
        program.step(stage::WRITE_SCAN, Kernel::Activity, task.places, task);
        program.step(
            stage::WRITE_SCAN + 1,
            Kernel::Symbols,
            LANES * task.end_model,
            task,
        );
        for (stage, run) in (stage::WRITE_SCAN + 2..).zip(runs(task).rev()) {
            program.step(stage, Kernel::WriteScan, LANES, run);
        }
        program.download(task.state, STATE_WORDS)
    }

    /// The lanes' last states and the number of words, unless those did not fit their buffer.
    pub fn ending(
        &self,
        download: &Download,
        part: &DownloadRange,
    ) -> Option<([i32; LANES], usize)> {
        let (states, rest) = download.get::<i32>(part).split_first_chunk()?;
        let count = rest[0] as u32 as usize;
        (count <= self.task.word_count).then_some((*states, count))
    }

    /// The stream's words will be the last `count` 16-bit ones of the part.
    pub fn fetch(&self, program: &mut Program, count: usize) -> DownloadRange {
        let result_words = count.div_ceil(2);
        let results = self.task.slots + self.planes.channels * self.task.first_place;
        let sources = self.task.words + self.task.word_count - 2 * result_words;
        program.step(
            0,
            Kernel::Narrow,
            result_words,
            NarrowTask {
                sources,
                results,
                result_words,
            },
        );
        program.download(results, result_words)
    }
}

/// The positions in a download of the final states of a tile's streams.
pub struct ScanReader(Vec<DownloadRange>);

impl ScanReader {
    /// Decodes the streams into the tile's samples.
    pub fn plan<'a>(
        addresses: &mut Addresses,
        program: &mut Program<'a>,
        planes: PlaneMemory,
        streams: &[(Range<usize>, CodedStream<'a>)],
    ) -> Self {
        let slots = addresses.reserve(2 * planes.words());
        // A channel that is not coded has only zeros.
        program.cleared.push(slots..addresses.words);
        let mut ends = Vec::new();
        for (places, stream) in streams {
            let task = ScanTask {
                words: program.put(addresses, stream.words),
                word_count: stream.words.len(),
                activities: addresses.reserve(2 * places.len()),
                ..scan_task(addresses, planes, slots, places)
            };
            let task = start(program, task, &stream.models, &stream.states);
            for (stage, run) in (stage::READ_SCAN..).zip(runs(task)) {
                program.step(stage, Kernel::ReadScan, LANES, run);
            }
            ends.push(program.download(task.state, STATE_WORDS + task.end_model));
        }
        let task = NarrowTask {
            sources: slots,
            results: planes.samples,
            result_words: planes.words(),
        };
        program.step(stage::AFTER_READ_SCAN, Kernel::Narrow, planes.words(), task);
        Self(ends)
    }

    /// The bytes that each channel took of a stream, unless that does not end where it should.
    pub fn sizes(
        &self,
        download: &Download,
        index: usize,
        stream: &CodedStream,
    ) -> Option<Vec<usize>> {
        let (states, counts) = download.get::<i32>(&self.0[index]).split_first_chunk()?;
        let mut ends = counts[1..].iter().map(|&end| end as u32 as usize);
        let mut used = 0;
        let sizes = stream.models.channels.iter().map(|model| {
            let end = if model.scale > 0 {
                ends.next().unwrap_or(used)
            } else {
                used
            };
            2 * end.saturating_sub(std::mem::replace(&mut used, end))
        });
        let sizes = sizes.collect();
        (*states == [LOWEST_STATE; LANES] && counts[0] as u32 as usize == stream.words.len())
            .then_some(sizes)
    }
}
