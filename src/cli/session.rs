//! What every command has: the common options, the terminal and an engine.

use std::path::Path;

use super::args::Common;
use super::choices::EntropyChoice;
use super::console::Console;
use crate::api::Engine;
use crate::base::{Device, Result};
use crate::formats::gdal::setup::limit_cache;
use crate::store::selector::Selector;

/// One run of the program. Each command is a method of it.
pub struct Session {
    pub common: Common,
    pub console: Console,
}

/// Whether all went well. A command that returns `false` has said why not.
pub type Outcome = Result<bool>;

impl Session {
    pub fn engine(&self) -> Result<Engine> {
        let engine = self.engine_on(self.common.device.device)?;
        if engine.has_software_adapter() {
            self.console.say(format_args!(
                "warning: {} is not a GPU. It runs the shaders on the CPU, far slower \
                 than --device cpu",
                engine.device_name()
            ));
        }
        Ok(engine)
    }

    /// An eighth of the budget goes to GDAL's block cache.
    pub fn engine_on(&self, device: Device) -> Result<Engine> {
        let adapter = self.common.device.adapter.as_deref();
        let codes_on_cpu = self.common.entropy == EntropyChoice::Cpu;
        let engine = Engine::with_gpu(device, adapter, self.common.threads, codes_on_cpu)?;
        let budget = self.common.memory.unwrap_or_else(|| engine.memory());
        limit_cache(budget / 8);
        Ok(engine.with_memory(budget - budget / 8))
    }

    /// Call it once the patterns have been tried on every name.
    pub fn warn_of_unused_patterns(&self, folder: &Path, selector: &Selector) {
        for line in selector.unused_patterns() {
            self.console.warn(folder, line);
        }
    }

    /// Runs a job under a progress bar. A signal stops the engine that the job is given.
    pub fn with_bar<R>(
        &self,
        engine: &Engine,
        path: &Path,
        job: impl FnOnce(&Engine) -> Result<R>,
    ) -> Result<R> {
        let bar = self
            .console
            .bar(path.file_name().unwrap_or_default().display(), "M samples");
        let had_failed = engine.gpu_failure().is_some();
        let result = job(&engine.with_progress(bar.follower()));
        if let Some(failure) = engine.gpu_failure().filter(|_| !had_failed) {
            self.console.say(format_args!(
                "warning: the GPU failed, so the CPU did the work: {failure}"
            ));
        }
        result
    }
}
