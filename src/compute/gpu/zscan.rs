//! The Z-scan coder's lanes, as steps on a GPU.
//!
//! Choosing the codes is parallel over places, and then over channels. Only the rANS states are
//! serial. A workgroup follows four lane groups through one cut. An encoder runs all cuts at once,
//! since it knows every context, and a decoder one after another.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::program::{Addresses, DownloadRange, Kernel, Program};
use super::tasks::{GatherTask, MagnitudesTask, NarrowTask, ScanTask};
use super::tile::{PlaneMemory, stage};
use super::transfer::Download;
use crate::compute::kernels::partition::{
    GROUPS_FOR_A_CPU, Partition, group_vectors, groups_for_chains, longest_cut,
};
use crate::compute::kernels::zscan::context::{ChannelModel, ContextModel, Models};
use crate::compute::kernels::zscan::symbols::{CodedLanes, CodedStream, LOWEST_STATE};
use crate::compute::simd::LANES;
use crate::compute::simd::portable::Portable;

/// Must match `shaders/magnitudes.wgsl`.
const SEGMENT_WORDS: usize = 1 << 14;
/// Mesa's lavapipe silently stops an invocation's loops after 65,535 rounds in all, and drivers
/// reset a GPU whose dispatch runs too long.
pub const MAX_ROUNDS: usize = 1 << 15;

/// One cut of one lane group. Must match the record in `shaders/zscan/context.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct GroupRecord {
    states: [i32; LANES],
    /// The words that have been read or written so far.
    used: u32,
    /// Where its words start among the task's, and how many it has or may write.
    first_word: u32,
    word_count: u32,
}

const RECORD_WORDS: usize = size_of::<GroupRecord>() / 4;

/// A writer has room for at least this many lane groups, which is a workgroup's.
const SPARE_GROUPS: usize = 4;
const _: () = assert!(SPARE_GROUPS >= GROUPS_FOR_A_CPU);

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

/// Returns the part of a stream's task that both directions share, with room for its models.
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
        plane_words: planes.plane_words,
        first_place: places.start,
        places: places.len(),
        ..ScanTask::default()
    }
}

/// Uploads a stream's models, and returns its task for all of its channels.
fn start(program: &mut Program, task: ScanTask, models: &Models) -> ScanTask {
    let coded = scan_models(models);
    program.upload_copy(task.models, &coded);
    ScanTask {
        group_count: models.groups,
        end_model: coded.len(),
        recirculator_memory: models.mix.memory as usize,
        ..task
    }
}

impl ScanTask {
    /// Returns how many rounds the lanes take for each channel.
    fn rounds(&self) -> usize {
        (self.places / LANES).div_ceil(self.group_count)
    }

    /// Divides the coded channels of a cut into runs that are short enough for one dispatch.
    fn runs(
        self,
        models: &Models,
        cut: &Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Self> + use<> {
        let channels = (MAX_ROUNDS / (self.rounds() + 1)).max(1);
        let end = models.coded(0..cut.end);
        let firsts = (models.coded(0..cut.start)..end).step_by(channels);
        firsts.map(move |first_model| Self {
            first_model,
            end_model: end.min(first_model + channels),
            ..self
        })
    }
}

/// Encodes one stream through three programs, which measure its codes, write its words and fetch them.
pub struct ScanWriter {
    planes: PlaneMemory,
    task: ScanTask,
    pub cuts: Vec<Range<usize>>,
    /// The places whose codes the CPU tunes on, and where their indices and they go.
    tuned: Range<usize>,
    indices: usize,
    sample: usize,
    totals: usize,
}

/// The lane groups of a stream that are on their way back: each one's record, and where its words will be.
pub struct FetchedGroups(Vec<(GroupRecord, DownloadRange)>);

impl FetchedGroups {
    /// Returns them cut after cut.
    pub fn lanes<'a>(&self, download: &'a Download) -> impl Iterator<Item = CodedLanes<'a>> {
        self.0.iter().map(move |(record, part)| {
            let words = download.get::<[u8; 2]>(part);
            CodedLanes {
                states: record.states,
                words: &words[words.len() - record.used as usize..],
            }
        })
    }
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
    /// Makes a writer for each of a partition's streams. `tuned` gives the tuning range of a stream of so many places.
    pub fn for_streams(
        addresses: &mut Addresses,
        planes: PlaneMemory,
        codes: usize,
        partition: &Partition,
        tuned: impl Fn(usize) -> Range<usize>,
    ) -> Vec<Self> {
        let slots = addresses.reserve(2 * planes.words());
        let writer = |places: &Range<usize>| {
            let tuned = tuned(places.len());
            let most_groups = groups_for_chains(
                places.len(),
                planes.channels,
                Some(longest_cut(&partition.cuts)),
            )
            .max(SPARE_GROUPS);
            Self {
                planes,
                // By then the samples' memory is free, and it has a word for each.
                task: ScanTask {
                    codes,
                    words: planes.samples + planes.channels * places.start,
                    groups: addresses.reserve(partition.cuts.len() * most_groups * RECORD_WORDS),
                    ..scan_task(addresses, planes, slots, places)
                },
                cuts: partition.cuts.clone(),
                indices: addresses.reserve(tuned.len()),
                sample: addresses.reserve(planes.channels * tuned.len() / 2),
                totals: addresses
                    .reserve(planes.channels * places.len().div_ceil(2 * SEGMENT_WORDS)),
                tuned: places.start + tuned.start..places.start + tuned.end,
            }
        };
        partition.streams.iter().map(writer).collect()
    }

    /// Adds the steps that write the words. Returns where [`ScanWriter::fetch`] will find how that ended.
    pub fn write(&self, program: &mut Program, models: &Models) -> DownloadRange {
        let task = start(program, self.task, models);
        program.step(stage::WRITE_SCAN, Kernel::Activity, task.places, task);
        program.step(
            stage::WRITE_SCAN + 1,
            Kernel::Symbols,
            LANES * models.groups * task.end_model,
            task,
        );
        let mut records = Vec::new();
        for cut in self
            .cuts
            .iter()
            .filter(|&cut| models.coded(cut.clone()) > 0)
        {
            let own = ScanTask {
                groups: task.groups + records.len() * RECORD_WORDS,
                ..task
            };
            for (stage, run) in (stage::WRITE_SCAN + 2..).zip(own.runs(models, cut).rev()) {
                program.step(stage, Kernel::WriteScan, LANES * models.groups, run);
            }
            records.extend(
                group_vectors(task.places / LANES, models.groups).map(|vectors| GroupRecord {
                    states: [LOWEST_STATE; LANES],
                    used: 0,
                    first_word: (cut.start * task.places + cut.len() * LANES * vectors.start)
                        as u32,
                    word_count: (cut.len() * LANES * vectors.len()) as u32,
                }),
            );
            program.longest_chain = program
                .longest_chain
                .max(task.rounds() * models.coded(cut.clone()));
        }
        program.upload_copy(task.groups, &records);
        program.download(task.groups, records.len() * RECORD_WORDS)
    }

    /// Adds the steps that fetch the words. Returns `None` if those of some group did not fit their buffer.
    pub fn fetch(
        &self,
        program: &mut Program,
        download: &Download,
        ending: &DownloadRange,
    ) -> Option<FetchedGroups> {
        let records = download.get::<GroupRecord>(ending);
        let stream_words = self.planes.channels * self.task.places;
        // Only a faulty device changes more than the count, and its answers must not lead out of the allocation.
        let fits = |record: &GroupRecord| {
            record.used <= record.word_count
                && record.first_word as usize + record.word_count as usize <= stream_words
        };
        let fetch = |record: &GroupRecord| {
            let result_words = (record.used as usize).div_ceil(2);
            let results = self.task.slots
                + self.planes.channels * self.task.first_place
                + record.first_word as usize;
            let sources = self.task.words + (record.first_word + record.word_count) as usize
                - 2 * result_words;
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
            (*record, program.download(results, result_words))
        };
        records
            .iter()
            .all(fits)
            .then(|| FetchedGroups(records.iter().map(fetch).collect()))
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
}

/// The positions in a download of the final states of a tile's lane groups.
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
        let mut endings = Vec::new();
        for (places, CodedStream { models, cuts }) in streams {
            let task = ScanTask {
                activities: addresses.reserve(2 * places.len()),
                ..scan_task(addresses, planes, slots, places)
            };
            let task = ScanTask {
                words: addresses.words,
                ..start(program, task, models)
            };
            let record = |lanes: &CodedLanes<'a>| GroupRecord {
                states: lanes.states,
                used: 0,
                first_word: 2 * (program.put(addresses, lanes.words) - task.words) as u32,
                word_count: lanes.words.len() as u32,
            };
            let records = Vec::from_iter(cuts.iter().flat_map(|(_, groups)| groups).map(record));
            let mut groups = addresses.reserve(records.len() * RECORD_WORDS);
            program.upload_copy(groups, &records);
            endings.push(program.download(groups, records.len() * RECORD_WORDS));
            let mut stages = stage::READ_SCAN..;
            for (cut, own) in cuts {
                for (run, stage) in (ScanTask { groups, ..task })
                    .runs(models, cut)
                    .zip(&mut stages)
                {
                    program.step(stage, Kernel::ReadScan, LANES * models.groups, run);
                }
                groups += own.len() * RECORD_WORDS;
            }
            program.longest_chain = program.longest_chain.max(task.rounds() * task.end_model);
        }
        let task = NarrowTask {
            sources: slots,
            results: planes.samples,
            result_words: planes.words(),
        };
        program.step(stage::AFTER_READ_SCAN, Kernel::Narrow, planes.words(), task);
        Self(endings)
    }

    /// Whether every lane group has ended where it should.
    pub fn ends_well(&self, download: &Download) -> bool {
        let mut records = self
            .0
            .iter()
            .flat_map(|ending| download.get::<GroupRecord>(ending));
        records.all(|record| {
            record.states == [LOWEST_STATE; LANES] && record.used == record.word_count
        })
    }
}
