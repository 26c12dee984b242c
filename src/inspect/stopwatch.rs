//! Wall-clock time, and the CPU time that a run costs the host.

use std::time::Instant;

use rustix::time::{ClockId, clock_gettime};

use crate::api::Engine;
use crate::base::Result;

/// The readings of both clocks at the start of a run.
pub struct Stopwatch {
    started: Instant,
    host_seconds: f64,
}

fn seconds_on(clock: ClockId) -> f64 {
    let time = clock_gettime(clock);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// A driver's threads count, unless they are a software adapter's, which do the GPU's own work.
fn host_seconds(engine: &Engine) -> Result<f64> {
    if !engine.has_software_adapter() {
        return Ok(seconds_on(ClockId::ProcessCPUTime));
    }
    let own_seconds = || seconds_on(ClockId::ThreadCPUTime);
    // The threads that submit batches have no clock to ask, so this is their wall-clock time.
    let submitting = engine.statistics()?.submit_seconds;
    Ok(engine.sum_over_threads(own_seconds)? + own_seconds() + submitting)
}

impl Stopwatch {
    pub fn start(engine: &Engine) -> Result<Self> {
        Ok(Self {
            host_seconds: host_seconds(engine)?,
            started: Instant::now(),
        })
    }

    /// The seconds since the start, and the host's.
    pub fn stop(self, engine: &Engine) -> Result<(f64, f64)> {
        Ok((
            self.started.elapsed().as_secs_f64(),
            host_seconds(engine)? - self.host_seconds,
        ))
    }
}
