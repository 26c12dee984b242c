//! The page that `hsc bench --report` writes. The template escapes all of it but the style.

use askama::Template;

use super::bench::{SOFTWARE_WARNING, Timing};
use crate::base::{Error, Result};

/// The runs of one method in one direction, with the CPU's first.
struct Job<'a> {
    name: String,
    bars: Vec<ChartBar<'a>>,
}

/// One run's bar in the chart.
struct ChartBar<'a> {
    run: &'a Timing,
    /// Its length, in percent of the fastest run's.
    percent: f64,
}

/// The values that `bench.html` is filled with.
#[derive(Template)]
#[template(path = "bench.html")]
struct BenchPage<'a> {
    style: &'static str,
    version: &'static str,
    input: &'a str,
    jobs: Vec<Job<'a>>,
    runs: &'a [Timing],
    software_warning: Option<&'static str>,
    has_same_bytes: bool,
}

pub fn bench_page(input: &str, runs: &[Timing]) -> Result<String> {
    let fastest = runs
        .iter()
        .map(|run| run.samples_per_second)
        .fold(f64::MIN_POSITIVE, f64::max);
    let job = |on_cpu: &Timing| {
        let same = runs
            .iter()
            .filter(|run| (run.method, run.direction) == (on_cpu.method, on_cpu.direction));
        Job {
            name: format!("{}, {}", on_cpu.method, on_cpu.direction),
            bars: same
                .map(|run| ChartBar {
                    run,
                    percent: 100.0 * run.samples_per_second / fastest,
                })
                .collect(),
        }
    };
    let page = BenchPage {
        style: include_str!("report/style.css"),
        version: env!("CARGO_PKG_VERSION"),
        input,
        jobs: runs
            .iter()
            .filter(|run| run.adapter.is_none())
            .map(job)
            .collect(),
        runs,
        software_warning: runs
            .iter()
            .any(|run| run.is_software_adapter)
            .then_some(SOFTWARE_WARNING),
        has_same_bytes: runs.iter().all(|run| run.has_the_cpus_bytes),
    };
    page.render()
        .map_err(|error| Error::Internal(format!("stopped a report ({error})")))
}
