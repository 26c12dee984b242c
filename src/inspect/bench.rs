//! Each method on each device, stage by stage and end to end.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use serde::Serialize;

use super::synthetic::render;
use crate::api::plumbing::{
    Block, Filter, Named, PlacedSink, Placements, RawLayout, Sink, Stage, Window, Workspace,
    adapters,
};
use crate::api::{Device, Engine, Fidelity, Interleave, Options, Result};
use crate::files::archive::open_archive;
use crate::files::open::open;
use crate::files::source::Request;
use crate::store::compress::{Compression, Sizes};
use crate::store::hash::for_each_chunk;
use crate::store::keep::Keep;

pub const STAGE_NAMES: [&str; Stage::ALL.len()] = [
    "read",
    "arrange",
    "fit",
    "upload",
    "kernels",
    "read_back",
    "entropy",
    "write",
];

#[derive(Serialize)]
pub struct Timing {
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
    /// The share of all the work that only one thread could do.
    pub serial_share: f64,
    /// What that allows any number of cores, against one.
    pub largest_speedup_by_cores: f64,
    /// CRC-32 of the archive, or of the decoded samples.
    pub checksum: u32,
}

struct Contender {
    engine: Engine,
    is_software: bool,
    has_timestamps: bool,
}

fn contenders(threads: usize, cpu_only: bool) -> Result<Vec<Contender>> {
    let cpu = Contender {
        engine: Engine::new(Device::Cpu, Some(threads))?,
        is_software: false,
        has_timestamps: false,
    };
    let mut contenders = vec![cpu];
    for adapter in if cpu_only { Vec::new() } else { adapters() } {
        let executor = adapter.open(threads)?;
        contenders.push(Contender {
            is_software: adapter.software,
            has_timestamps: executor.has_timestamps(),
            engine: Engine::around(executor),
        });
    }
    Ok(contenders)
}

/// One method on one device.
struct Heat<'a> {
    contender: &'a Contender,
    method: &'static str,
    /// Gives the budget and the watcher.
    base: &'a Engine,
    archive: &'a Path,
}

impl Heat<'_> {
    /// An engine with counters of its own.
    fn fresh_engine(&self) -> Result<Engine> {
        let engine = self.contender.engine.sibling(self.base.threads())?;
        Ok(engine
            .with_memory(engine.memory().max(self.base.memory()))
            .watched_like(self.base))
    }

    fn compress(
        &self,
        input: &Path,
        request: &Request,
        fidelity: Fidelity,
    ) -> Result<(Timing, Sizes)> {
        let engine = self.fresh_engine()?;
        let started = Instant::now();
        let options = Options::new().fidelity(fidelity);
        let compression = Compression {
            engine: &engine,
            options: &options,
            keep: Keep::Samples,
            parity: None,
            forgives: |_| false,
            path: self.archive,
            shown_as: self.archive,
        };
        let sizes = compression.run(&mut open(input, request)?)?;
        let mut timing = self.timing("compress", &engine, started, sizes)?;
        let mut hasher = crc32fast::Hasher::new();
        for_each_chunk(self.archive, |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        timing.checksum = hasher.finalize();
        Ok((timing, sizes))
    }

    fn decompress(&self, scratch: &Path, sizes: Sizes) -> Result<Timing> {
        let engine = self.fresh_engine()?;
        let started = Instant::now();
        let archive = open_archive(&engine, self.archive)?;
        let mut files = Vec::new();
        for (number, array) in archive.arrays().iter().enumerate() {
            let layout = RawLayout::plain(array.sample_type(), array.shape(), Interleave::Bsq);
            let file = Workspace {
                folder: scratch.into(),
                in_memory: 0,
            }
            .blank(layout.end())?;
            let mut sink = PlacedSink::new(&*file, Placements::new(vec![layout.placement()]));
            archive.select_array(number)?.decode(
                &mut Named {
                    inner: &mut sink,
                    path: scratch,
                },
                None,
            )?;
            files.push(file.clone());
        }
        let timing = self.timing("decompress", &engine, started, sizes)?;
        let mut hasher = crc32fast::Hasher::new();
        for file in files {
            file.emit_all(&mut |bytes| {
                hasher.update(bytes);
                Ok(())
            })?;
        }
        Ok(Timing {
            checksum: hasher.finalize(),
            ..timing
        })
    }

    fn timing(
        &self,
        direction: &'static str,
        engine: &Engine,
        started: Instant,
        sizes: Sizes,
    ) -> Result<Timing> {
        let seconds = started.elapsed().as_secs_f64();
        let executor = engine.context()?.executor;
        let counters = &executor.counters;
        let samples = sizes.samples as f64;
        let busy = Stage::ALL.map(|stage| counters.seconds(stage));
        let total: f64 = busy.iter().sum();
        let dispatches = engine.gpu_dispatches();
        let serial = counters.serial_seconds(seconds);
        let serial_share = serial / total.max(seconds);
        Ok(Timing {
            method: self.method,
            direction,
            device: engine.device_name(),
            is_software_adapter: self.contender.is_software,
            gpu_timestamps: self.contender.has_timestamps,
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
            largest_gpu_speedup: (!executor.has_gpu())
                .then(|| total / (total - counters.seconds(Stage::Kernels))),
            serial_share,
            largest_speedup_by_cores: 1.0 / serial_share,
            checksum: 0,
        })
    }
}

pub fn run(base: &Engine, input: &Path, request: &Request, cpu_only: bool) -> Result<Vec<Timing>> {
    let methods = [
        ("hgi lossless", Fidelity::Lossless),
        ("hgi 1sigma", Fidelity::Sigma(1.0)),
        ("dct psnr 55", Fidelity::Psnr(55.0)),
    ];
    let archive = request.scratch.join("bench.hsc");
    let mut timings = Vec::new();
    for contender in &contenders(base.threads(), cpu_only)? {
        warm_up(&contender.engine)?;
        for (method, fidelity) in methods {
            let heat = Heat {
                contender,
                method,
                base,
                archive: &archive,
            };
            let (timing, sizes) = heat.compress(input, request, fidelity)?;
            timings.push(timing);
            timings.push(heat.decompress(&request.scratch, sizes)?);
        }
    }
    Ok(timings)
}

/// Compiles the shaders and builds the tables, which a long job does once.
fn warm_up(engine: &Engine) -> Result<()> {
    let block = render(
        Window {
            x: 0,
            y: 0,
            width: 32,
            height: 32,
        },
        8,
    );
    let with_filters = Options {
        filter: Filter::Both,
        ..Options::new().fidelity(Fidelity::Step(20.0))
    };
    for options in [Options::new(), with_filters] {
        engine.compress(block.samples::<u16>(), block.shape, &options)?;
    }
    Ok(())
}

pub fn devices_agree(runs: &[Timing]) -> bool {
    runs.iter().all(|run| {
        runs.iter().all(|other| {
            (run.method, run.direction) != (other.method, other.direction)
                || run.checksum == other.checksum
        })
    })
}
