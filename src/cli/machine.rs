//! `hsc devices`, `hsc bench` and `hsc synthetic`: what this computer has and can do.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::choices::DeviceChoice;
use super::session::{Outcome, Session};
use crate::api::plumbing::{InFile, ListedAdapter, adapters};
use crate::api::{Device, Engine, Shape};
use crate::files::source::Request;
use crate::files::staging::Staging;
use crate::inspect::bench::{self, STAGE_NAMES, Timing, devices_agree};
use crate::inspect::synthetic::write_scene;

const BENCH_SCENE: Shape = Shape {
    width: 512,
    height: 512,
    channels: 200,
};

fn table(runs: &[Timing]) -> String {
    let mut text =
        String::from("Stages are seconds summed over the threads; 'total' is wall-clock time.\n");
    for runs in runs.chunk_by(|a, b| a.device == b.device) {
        let first = &runs[0];
        let is_cpu = runs[0].largest_gpu_speedup.is_some();
        text += &format!("\n{}\n", first.device);
        if first.is_software_adapter {
            text += "This adapter runs on the CPU: it checks the shaders, and says nothing \
                 of a GPU's speed.\n";
        }
        if !is_cpu {
            text += if first.gpu_timestamps {
                "Kernel times are the adapter's own timestamps.\n"
            } else {
                "Kernel times are waits, as the adapter has no timestamps.\n"
            };
        }
        text += &format!(
            "{:24}{}{:>8}{:>8}{:>7}  {}\n",
            "",
            STAGE_NAMES
                .map(|name| format!("{name:>width$}", width = name.len().max(6) + 1))
                .concat(),
            "total",
            "M/s",
            "bits",
            if is_cpu {
                "serial  core limit  GPU limit"
            } else {
                "dispatches  bytes/sample"
            }
        );
        for run in runs {
            let stages = STAGE_NAMES
                .map(|name| {
                    format!(
                        "{:width$.3}",
                        run.stage_seconds[name].as_f64().unwrap_or(0.0),
                        width = name.len().max(6) + 1
                    )
                })
                .concat();
            let last = run.largest_gpu_speedup.map_or_else(
                || {
                    format!(
                        "{:10} {:13.2}",
                        run.gpu_dispatches, run.bytes_moved_per_sample
                    )
                },
                |limit| {
                    format!(
                        "{:5.1}% {:10.0}x {limit:9.2}x",
                        100.0 * run.serial_share,
                        run.largest_speedup_by_cores
                    )
                },
            );
            text += &format!(
                "{:13}{:11}{stages}{:8.3}{:8.1}{:7.3}  {last}\n",
                run.method,
                run.direction,
                run.seconds,
                run.samples_per_second / 1e6,
                run.bits_per_sample
            );
        }
    }
    text + "\n'serial' is the work that only one thread can do, and 'core limit' the speed-up that it allows.\n'GPU limit' is the speed-up if the kernels took no time, with the other \
         stages left on the CPU.\n"
}

impl Session {
    pub(super) fn devices(&self) -> Outcome {
        let [cpu, auto] = [
            Engine::new(Device::Cpu, self.common.threads)?,
            Engine::new(Device::Auto, self.common.threads)?,
        ]
        .map(|engine| engine.device_name());
        let adapters = adapters();
        let lines = adapters.iter().map(|adapter| {
            let ListedAdapter {
                name,
                kind,
                backend,
                driver,
                ..
            } = adapter;
            format!("{} ({kind}; {backend}, {})\n", name.trim(), driver.trim())
        });
        let text = format!(
            "{cpu}\n{}\n--device auto takes: {auto}",
            lines.collect::<String>()
        );
        self.console
            .answer(
                &json!({ "cpu": cpu, "adapters": adapters, "auto": auto }),
                text,
            )
            .map(|()| true)
    }

    pub(super) fn bench(&self, input: Option<PathBuf>) -> Outcome {
        let engine = self.engine_on(Device::Cpu)?;
        let scratch = tempfile::tempdir()?;
        let scene = input
            .clone()
            .unwrap_or(scratch.path().join("synthetic.img"));
        if input.is_none() {
            let staging = Staging::new(&scene, false, &[])?;
            write_scene(&engine, &staging, BENCH_SCENE)
                .and_then(|()| staging.publish())
                .in_output(&scene)?;
        }
        let request = Request {
            scratch: scratch.path().to_owned(),
            ..Request::default()
        };
        let runs = self.with_bar(&engine, &scene, |engine| {
            bench::run(
                engine,
                &scene,
                &request,
                self.common.device == DeviceChoice::Cpu,
            )
        })?;
        let agree = devices_agree(&runs);
        let name = input.map_or("a synthetic 512x512x200 scene".into(), |input| {
            input.display().to_string()
        });
        let text = format!(
            "Input: {name}\n{}{}",
            table(&runs),
            if agree {
                "Every device wrote and decoded the same bytes."
            } else {
                ""
            }
        );
        self.console.answer(
            &json!({ "input": name, "same_bytes": agree, "runs": runs }),
            text,
        )?;
        if !agree {
            self.console.error(
                "the devices gave different bytes; use --device cpu, and please report \
                 this with the output of `hsc devices`",
            );
        }
        Ok(agree)
    }

    pub(super) fn synthetic(&self, output: &Path, shape: Shape) -> Outcome {
        let staging = Staging::new(output, self.common.force, &[])?;
        write_scene(
            &Engine::new(Device::Cpu, self.common.threads)?,
            &staging,
            shape,
        )
        .and_then(|()| staging.publish())
        .in_output(output)?;
        let line = format_args!(
            "{}: a synthetic scene of {} x {} pixels and {} channels",
            output.display(),
            shape.width,
            shape.height,
            shape.channels
        );
        self.console
            .conclude(&json!({ "output": output.to_string_lossy() }), line)
            .map(|()| true)
    }
}
