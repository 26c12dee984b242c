//! Each method on each device, stage by stage and end to end.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use serde::Serialize;

use super::compress::compress;
use super::open_archive;
use crate::block::{Block, Window};
use crate::engine::{Engine, Stage};
use crate::error::Result;
use crate::files::open::{Request, open};
use crate::files::raw::{Interleave, RawLayout, RawSink};
use crate::options::{Fidelity, Options};
use crate::pipeline::decode::{Region, Selection};
use crate::pipeline::{Context, Sink};
use crate::simd::Isa;

pub const STAGE_NAMES: [&str; Stage::ALL.len()] =
    ["read", "arrange", "fit", "upload", "kernels", "read_back", "entropy", "write"];

#[derive(Serialize)]
pub struct Run {
    pub method: &'static str,
    pub direction: &'static str,
    pub device: String,
    /// Such an adapter runs on the CPU, and says nothing of a GPU's speed.
    pub is_software_adapter: bool,
    /// Whether `kernels` comes from the GPU's own clock.
    pub gpu_timestamps: bool,
    pub seconds: f64,
    pub samples_per_second: f64,
    pub bits_per_sample: f64,
    /// Summed over the threads.
    pub stage_seconds: serde_json::Map<String, serde_json::Value>,
    pub gpu_dispatches: u64,
    pub gpu_batches: u64,
    pub samples_per_dispatch: Option<f64>,
    pub bytes_moved_per_sample: f64,
    /// On the CPU's runs: how much faster it could be if the kernels took no time at all.
    pub largest_gpu_speedup: Option<f64>,
    /// CRC-32 of the archive, or of the decoded samples.
    pub checksum: u32,
}

struct Candidate {
    engine: Engine,
    is_software: bool,
    has_timestamps: bool,
}

fn candidates(threads: usize, cpu_only: bool) -> Result<Vec<Candidate>> {
    let cpu = Candidate {
        engine: Engine::with(Isa::best(), None, false, threads)?,
        is_software: false,
        has_timestamps: false,
    };
    #[cfg(feature = "gpu")]
    if !cpu_only {
        let on_gpu = |adapter| {
            let gpu = crate::gpu::Gpu::open(adapter)?;
            let (is_software, has_timestamps) = (gpu.adapter.is_software(), gpu.has_timestamps());
            Ok(Candidate {
                engine: Engine::with(Isa::best(), Some(gpu.into()), false, threads)?,
                is_software,
                has_timestamps,
            })
        };
        return [Ok(cpu)].into_iter().chain(crate::gpu::adapter::Adapter::all().into_iter().map(on_gpu)).collect();
    }
    let _ = cpu_only;
    Ok(vec![cpu])
}

struct Hashing<'a>(RawSink<'a>, u32);

impl Sink for Hashing<'_> {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.1 = blocks.iter().fold(self.1, |sum, block| sum.rotate_left(1) ^ crc32fast::hash(block.bytes()));
        self.0.write(window, blocks)
    }
}

pub fn run(context: Context, input: &Path, request: &Request, cpu_only: bool) -> Result<Vec<Run>> {
    let methods = [
        ("hgi lossless", Fidelity::Lossless),
        ("hgi 1sigma", Fidelity::Sigma(1.0)),
        ("dct psnr 55", Fidelity::Psnr(55.0)),
    ];
    let (archive, mut runs) = (request.scratch.join("bench.hsc"), Vec::new());
    for candidate in candidates(context.engine.threads(), cpu_only)? {
        warm_up(&candidate.engine)?;
        for (method, fidelity) in methods {
            let (engine, started) = (candidate.engine.sibling(context.engine.threads())?, Instant::now());
            let own = |engine| Context {
                engine,
                memory: crate::pipeline::default_memory(engine).max(context.memory),
                progress: context.progress,
            };
            let sizes = compress(
                own(&engine),
                &mut open(input, request)?,
                &Options::new().fidelity(fidelity),
                &archive,
                &archive,
            )?;
            let seconds = started.elapsed().as_secs_f64();
            let mut record = |direction, engine: &Engine, seconds: f64, checksum| {
                let (counters, samples) = (&engine.counters, sizes.samples as f64);
                let (busy, dispatches) =
                    (Stage::ALL.map(|stage| counters.seconds(stage)), counters.dispatches.load(Relaxed));
                let total: f64 = busy.iter().sum();
                runs.push(Run {
                    method,
                    direction,
                    device: engine.device_name(),
                    is_software_adapter: candidate.is_software,
                    gpu_timestamps: candidate.has_timestamps,
                    seconds,
                    samples_per_second: samples / seconds,
                    bits_per_sample: sizes.bits_per_sample(),
                    stage_seconds: STAGE_NAMES
                        .into_iter()
                        .zip(busy)
                        .map(|(name, seconds)| (name.into(), seconds.into()))
                        .collect(),
                    gpu_dispatches: dispatches,
                    gpu_batches: counters.batches.load(Relaxed),
                    samples_per_dispatch: (dispatches > 0).then(|| samples / dispatches as f64),
                    bytes_moved_per_sample: counters.bytes_moved.load(Relaxed) as f64 / samples,
                    largest_gpu_speedup: (!engine.has_gpu())
                        .then(|| total / (total - counters.seconds(Stage::Kernels))),
                    checksum,
                });
            };
            let mut hasher = crc32fast::Hasher::new();
            crate::files::for_each_chunk(&archive, |bytes| {
                hasher.update(bytes);
                Ok(())
            })?;
            record("compress", &engine, seconds, hasher.finalize());

            let (decoder, started, reader, mut checksum) =
                (engine.sibling(engine.threads())?, Instant::now(), open_archive(&archive)?, 0);
            for array in 0..reader.arrays.len() {
                let (selection, file) =
                    (Selection::new(&reader, &Region::new().array(array))?, tempfile::tempfile_in(&request.scratch)?);
                let mut sink = Hashing(
                    RawSink {
                        file: &file,
                        layout: RawLayout::plain(selection.header.sample_type, selection.shape(), Interleave::Bsq),
                    },
                    checksum,
                );
                (context.progress)(crate::pipeline::Progress::MoreWork(selection.shape().samples() as u64))?;
                selection.decode(own(&decoder), &mut sink, None)?;
                checksum = sink.1;
            }
            record("decompress", &decoder, started.elapsed().as_secs_f64(), checksum);
        }
    }
    Ok(runs)
}

/// Compiles the shaders and builds the tables, which a long job does once.
fn warm_up(engine: &Engine) -> Result<()> {
    let block = super::synthetic::render(Window { x: 0, y: 0, width: 32, height: 32 }, 8);
    let with_filters =
        Options { filter: crate::options::Filter::Both, ..Options::new().fidelity(Fidelity::Step(20.0)) };
    [Options::new(), with_filters].iter().try_for_each(|options| {
        crate::api::compress_with(engine, block.samples::<u16>(), block.shape, options).map(drop)
    })
}

pub fn devices_agree(runs: &[Run]) -> bool {
    runs.iter().all(|run| {
        runs.iter().all(|other| {
            (run.method, run.direction) != (other.method, other.direction) || run.checksum == other.checksum
        })
    })
}
