//! Each method on each device, stage by stage and end to end.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::stopwatch::Stopwatch;
use super::synthetic::{render, write_scene};
use crate::api::{Engine, Stage, adapters};
use crate::base::{
    Device, Fidelity, Filter, InFile, Interleave, Options, PlacedSink, RawLayout, ReadAt, Result,
    Shape, Window, open_named,
};
use crate::disk::{Staging, Workspace};
use crate::formats::{Request, open, open_archive};
use crate::preserve::AddressSpace;
use crate::store::compress::{Compression, Sizes};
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

/// The measurements of one run. They are also the JSON that `hsc bench` prints.
#[derive(Serialize)]
pub struct Timing {
    pub method: &'static str,
    pub direction: &'static str,
    pub device: String,
    /// Its number; `None` for the CPU.
    pub adapter: Option<usize>,
    pub samples: u64,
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
    pub invocations_per_dispatch: Option<f64>,
    /// The most rounds in a row that a lane of the GPU's entropy coder had. It is 0 if the CPU did the coding.
    pub longest_chain: u64,
    /// The most invocations that one dispatch of that coder had.
    pub invocations_in_flight: u64,
    pub bytes_moved_per_sample: f64,
    /// Of CPU time, without a software adapter's own threads.
    pub host_seconds: f64,
    /// On a GPU's runs: that time over the CPU's on the same job.
    pub host_share: Option<f64>,
    pub has_the_cpus_bytes: bool,
    /// On the CPU's runs: how much faster it could be if the kernels took no time at all.
    pub largest_gpu_speedup: Option<f64>,
    /// The share of all the work that only one thread could do.
    pub serial_share: f64,
    /// What that allows any number of cores, against one.
    pub largest_speedup_by_cores: f64,
    /// CRC-32 of the archive, or of the decoded samples.
    pub checksum: u32,
}

/// One method that is to be timed on one device.
struct BenchCase<'a> {
    engine: &'a Engine,
    adapter: Option<usize>,
    method: &'static str,
    /// Gives the memory budget and the progress callback.
    base: &'a Engine,
    archive: &'a Path,
}

impl BenchCase<'_> {
    /// An engine with counters of its own.
    fn fresh_engine(&self) -> Result<Engine> {
        let engine = self.engine.for_timing(self.base.threads())?;
        Ok(engine
            .with_memory(engine.memory().max(self.base.memory()))
            .with_progress_of(self.base))
    }

    fn compress(
        &self,
        input: &Path,
        request: &Request,
        fidelity: Fidelity,
    ) -> Result<(Timing, Sizes)> {
        let engine = self.fresh_engine()?;
        let started = Stopwatch::start(&engine)?;
        let options = Options::new().fidelity(fidelity);
        let compression = Compression {
            engine: &engine,
            options: &options,
            keep: Keep::Samples,
            parity: None,
            falls_back_on: |_| false,
            path: self.archive,
            shown_as: self.archive,
        };
        let sizes = compression.run(&mut open(
            input,
            &Request {
                engine: engine.clone(),
                ..request.clone()
            },
        )?)?;
        let mut timing = self.timing("compress", &engine, started, sizes)?;
        timing.checksum = open_named(self.archive)?.crc32()?;
        Ok((timing, sizes))
    }

    fn decompress(&self, scratch: &Path, sizes: Sizes) -> Result<Timing> {
        let engine = self.fresh_engine()?;
        let started = Stopwatch::start(&engine)?;
        let archive = open_archive(&engine, self.archive)?;
        let mut files = Vec::new();
        for (number, array) in archive.arrays().iter().enumerate() {
            let layout = RawLayout::plain(array.sample_type(), array.shape(), Interleave::Bsq);
            let file = Workspace::new(scratch, 0).blank(layout.end())?;
            let sink = PlacedSink::new(&*file, vec![layout.placement()]);
            archive.select_array(number)?.decode(&sink, None)?;
            files.push(file.clone());
        }
        let timing = self.timing("decompress", &engine, started, sizes)?;
        Ok(Timing {
            checksum: AddressSpace::new(files).crc32()?,
            ..timing
        })
    }

    fn timing(
        &self,
        direction: &'static str,
        engine: &Engine,
        started: Stopwatch,
        sizes: Sizes,
    ) -> Result<Timing> {
        let (seconds, host_seconds) = started.stop(engine)?;
        let statistics = engine.statistics()?;
        let samples = sizes.samples as f64;
        let busy = statistics.stage_seconds;
        let total: f64 = busy.iter().sum();
        let dispatches = engine.gpu_dispatches();
        let serial = (seconds - statistics.parallel_seconds).max(0.0) + statistics.in_order_seconds;
        let serial_share = serial / total.max(seconds);
        Ok(Timing {
            method: self.method,
            direction,
            device: engine.device_name(),
            adapter: self.adapter,
            samples: sizes.samples,
            is_software_adapter: engine.has_software_adapter(),
            gpu_timestamps: engine.has_gpu_timestamps(),
            host_seconds,
            host_share: None,
            has_the_cpus_bytes: true,
            invocations_per_dispatch: (dispatches > 0)
                .then(|| statistics.gpu_invocations as f64 / dispatches as f64),
            seconds,
            samples_per_second: samples / seconds,
            bits_per_sample: sizes.bits_per_sample(),
            stage_seconds: STAGE_NAMES
                .into_iter()
                .zip(busy)
                .map(|(name, seconds)| (name.into(), seconds.into()))
                .collect(),
            gpu_dispatches: dispatches,
            gpu_batches: statistics.gpu_batches,
            longest_chain: statistics.longest_chain,
            invocations_in_flight: statistics.coder_invocations,
            samples_per_dispatch: (dispatches > 0).then(|| samples / dispatches as f64),
            bytes_moved_per_sample: statistics.bytes_moved as f64 / samples,
            largest_gpu_speedup: self
                .adapter
                .is_none()
                .then(|| total / (total - busy[Stage::Kernels as usize])),
            serial_share,
            largest_speedup_by_cores: 1.0 / serial_share,
            checksum: 0,
        })
    }
}

pub const SCENE: Shape = Shape::new(1024, 768, 200);
/// A software adapter gets this scene in place of any larger one, so that it is soon done.
const SMALL_SCENE: Shape = Shape::new(384, 256, 200);

pub const SOFTWARE_WARNING: &str =
    "This adapter runs on the CPU: it checks the shaders, and says nothing of a GPU's speed.";

/// The settings of a whole benchmark.
pub struct Bench<'a> {
    /// The CPU, with the memory budget and the progress callback.
    pub base: &'a Engine,
    pub scratch: &'a Path,
    pub has_adapters: bool,
    /// The name of the one adapter to try.
    pub only: Option<&'a str>,
    pub codes_on_cpu: bool,
}

impl Bench<'_> {
    /// The CPU's runs come first. Without an input, the scene is synthetic.
    pub fn run(&self, input: Option<&Path>) -> Result<Vec<Timing>> {
        let scene = input.map_or_else(|| self.synthetic(SCENE), |input| Ok(input.to_owned()))?;
        let on_cpu = self.time(self.base, None, &scene)?;
        let names = match self.only {
            _ if !self.has_adapters => Vec::new(),
            Some(name) => vec![name.to_owned()],
            None => adapters()
                .iter()
                .map(|adapter| adapter.number.to_string())
                .collect(),
        };
        let mut others = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let engine = Engine::with_gpu(
                Device::Gpu,
                Some(name),
                Some(self.base.threads()),
                self.codes_on_cpu,
            )?;
            let is_too_slow =
                engine.has_software_adapter() && on_cpu[0].samples > SMALL_SCENE.samples() as u64;
            let small = is_too_slow
                .then(|| self.synthetic(SMALL_SCENE))
                .transpose()?;
            let on_small = small
                .as_ref()
                .map(|small| self.time(self.base, None, small))
                .transpose()?;
            let runs = self.time(
                &engine,
                Some(name.parse().unwrap_or(index)),
                small.as_ref().unwrap_or(&scene),
            )?;
            others.extend(
                runs.into_iter()
                    .zip(on_small.as_ref().unwrap_or(&on_cpu))
                    .map(|(run, on_cpu)| Timing {
                        host_share: Some(run.host_seconds / on_cpu.host_seconds),
                        has_the_cpus_bytes: run.checksum == on_cpu.checksum,
                        ..run
                    }),
            );
        }
        Ok(on_cpu.into_iter().chain(others).collect())
    }

    fn synthetic(&self, shape: Shape) -> Result<PathBuf> {
        let path = self.scratch.join(format!("synthetic-{}.img", shape.width));
        let staging = Staging::new(&path, true, &[])?;
        write_scene(self.base, &staging, shape)
            .and_then(|()| staging.publish())
            .in_output(&path)?;
        Ok(path)
    }

    fn time(&self, engine: &Engine, adapter: Option<usize>, scene: &Path) -> Result<Vec<Timing>> {
        let methods = [
            ("hgi lossless", Fidelity::Lossless),
            ("hgi 1sigma", Fidelity::Sigma(1.0)),
            ("dct psnr 55", Fidelity::Psnr(55.0)),
        ];
        let request = &Request {
            scratch: self.scratch.to_owned(),
            ..Request::default()
        };
        let archive = &self.scratch.join("bench.hsc");
        warm_up(engine)?;
        let mut timings = Vec::new();
        for (method, fidelity) in methods {
            let case = BenchCase {
                engine,
                adapter,
                method,
                base: self.base,
                archive,
            };
            let (timing, sizes) = case.compress(scene, request, fidelity)?;
            timings.push(timing);
            timings.push(case.decompress(self.scratch, sizes)?);
        }
        Ok(timings)
    }
}

/// Compiles the shaders and builds the tables, which a long job does once.
fn warm_up(engine: &Engine) -> Result<()> {
    let block = render(Window::new(0, 0, 32, 32), 8);
    let with_filters = Options {
        filter: Filter::Both,
        ..Options::new().fidelity(Fidelity::Step(20.0))
    };
    for options in [Options::new(), with_filters] {
        engine.compress(block.samples::<u16>(), block.shape, &options)?;
    }
    Ok(())
}
