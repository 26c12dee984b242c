//! `hsc bench`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::choices::EntropyChoice;
use super::session::{Outcome, Session};
use crate::api::Engine;
use crate::base::Device;
use crate::disk::Staging;
use crate::inspect::bench::{Bench, SCENE, SOFTWARE_WARNING, STAGE_NAMES, Timing};
use crate::inspect::bench_page::bench_page;

fn stages(runs: &[Timing]) -> String {
    let width = |name: &str| name.len().max(6) + 1;
    let heads = STAGE_NAMES.map(|name| format!("{name:>0$}", width(name)));
    let mut text = format!("{:24}{}\n", "Seconds of all threads", heads.concat());
    for run in runs {
        let seconds = |name: &str| run.stage_seconds[name].as_f64().unwrap_or(0.0);
        let cells = STAGE_NAMES.map(|name| format!("{:1$.3}", seconds(name), width(name)));
        text += &format!("{:13}{:11}{}\n", run.method, run.direction, cells.concat());
    }
    text
}

/// Lays out the runs of one device as a table.
fn table(runs: &[Timing]) -> String {
    let first = &runs[0];
    let mut text = format!("\n{}\n", first.device);
    if first.is_software_adapter {
        text += &format!(
            "{SOFTWARE_WARNING} It was given {:.0} million samples.\n",
            first.samples as f64 / 1e6
        );
    }
    let heads = match first.host_share {
        Some(_) => "  host share  bus bytes/sample  invocations/dispatch  chain  in flight",
        None => "  serial  core limit",
    };
    text += &format!(
        "{:24}{:>8}{:>13}{:>7}{heads}\n",
        "", "seconds", "M samples/s", "bits"
    );
    for run in runs {
        let last = match run.host_share {
            Some(share) => format!(
                "{share:12.2}{:18.2}{:22.0}{:7}{:11}",
                run.bytes_moved_per_sample,
                run.invocations_per_dispatch.unwrap_or(0.0),
                run.longest_chain,
                run.invocations_in_flight
            ),
            None => format!(
                "{:7.1}%{:11.0}x",
                100.0 * run.serial_share,
                run.largest_speedup_by_cores
            ),
        };
        let speed = run.samples_per_second / 1e6;
        text += &format!(
            "{:13}{:11}{:8.3}{speed:13.1}{:7.3}{last}\n",
            run.method, run.direction, run.seconds, run.bits_per_sample
        );
    }
    text + &stages(runs)
}

const LEGEND: &str = "
'serial' is the work that only one thread can do, and 'core limit' the speed-up that it allows.
'chain' is the most rounds in a row that a lane of the GPU's entropy coder has, and 'in flight' the most
invocations that the coder runs at once.
'host share' is the CPU time that is left beside a GPU, over the CPU's time alone.
It has the searches, which weigh most on a small scene. Under 17 tiles it lacks the CPU's sampled
checks, which add about 0.03.
";

impl Session {
    pub(super) fn bench(&self, input: Option<PathBuf>, report: Option<PathBuf>) -> Outcome {
        let engine = self.engine_on(Device::Cpu)?;
        let report = report
            .map(|path| Staging::new(&path, self.common.force, input.as_slice()))
            .transpose()?;
        let scratch = tempfile::tempdir()?;
        let choice = &self.common.device;
        let bench = |engine: &Engine| {
            Bench {
                base: engine,
                scratch: scratch.path(),
                has_adapters: choice.device != Device::Cpu,
                only: choice.adapter.as_deref(),
                codes_on_cpu: self.common.entropy == EntropyChoice::Cpu,
            }
            .run(input.as_deref())
        };
        let runs = self.with_bar(
            &engine,
            input.as_deref().unwrap_or(Path::new("synthetic")),
            bench,
        )?;
        let agree = runs.iter().all(|run| run.has_the_cpus_bytes);
        let synthetic = format!("a synthetic {} scene", SCENE.to_text());
        let name = input.map_or(synthetic, |input| input.display().to_string());
        if let Some(staging) = report {
            staging.publish_bytes(bench_page(&name, &runs)?.as_bytes())?;
        }
        let tables = String::from_iter(runs.chunk_by(|a, b| a.adapter == b.adapter).map(table));
        let verdict = if agree {
            "Every device wrote and decoded the same bytes."
        } else {
            ""
        };
        let text = format!("Input: {name}\n{tables}{LEGEND}{verdict}");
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
}
