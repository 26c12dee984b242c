//! The `hsc` program. Nothing here is part of the library's interface.

mod args;
mod batch;
mod compare;
mod console;
mod convert;
mod info;
mod machine;
mod manual;
mod values;
mod verify;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::args::{Cli, Command, Common};
use self::console::Console;
use crate::engine::Engine;
use crate::error::{InFile, Result};
use crate::pipeline::{Context, default_memory};

/// What every command has.
struct Session {
    common: Common,
    console: Console,
}

/// Whether all went well. A command that returns `false` has said why not.
type Outcome = Result<bool>;

/// Runs the command line.
pub fn main() -> ExitCode {
    let Cli { command, common } = Cli::parse();
    if let Command::Compress(args::CompressArgs { encoding, .. }) | Command::Batch(args::BatchArgs { encoding, .. }) =
        &command
        && let Err(error) = encoding.options().check()
    {
        Cli::command().error(clap::error::ErrorKind::ArgumentConflict, error).exit();
    }
    let session = Session { console: Console::new(common.quiet, common.json), common };
    match session.console.catch_signals().and_then(|()| session.run(command)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            session.console.fail(&error);
            ExitCode::FAILURE
        }
    }
}

impl Session {
    fn run(&self, command: Command) -> Outcome {
        match command {
            Command::Compress(args) => self.compress(&args),
            Command::Decompress(args) => self.decompress(&args),
            Command::Info { archive } => self.info(&archive),
            Command::Verify { archives, against } => self.verify(&archives, against.as_deref()),
            Command::Compare(args) => self.compare(&args),
            Command::Preview(args) => self.preview(&args),
            Command::Batch(args) => self.batch(&args),
            Command::Bench { input } => self.bench(input),
            Command::Devices => self.devices(),
            Command::Completions { shell } => self.completions(shell),
            Command::Man { folder } => self.man(folder.as_deref()),
            Command::Synthetic { output, size } => self.synthetic(&output, size),
        }
    }

    fn engine(&self) -> Result<Engine> {
        Engine::new(self.common.device, self.common.threads)
    }

    /// The budget less GDAL's block cache, which this also sets.
    fn memory(&self, engine: &Engine) -> usize {
        let budget = self.common.memory.unwrap_or_else(|| default_memory(engine));
        crate::files::gdal::limit_cache(budget / 8);
        budget - budget / 8
    }

    /// Runs a job under a progress bar.
    fn with_bar<R>(&self, engine: &Engine, path: &Path, job: impl FnOnce(Context) -> Result<R>) -> Result<R> {
        let (bar, had_failed) = (
            self.console.bar(path.file_name().unwrap_or_default().display(), "M samples"),
            engine.gpu_failure().is_some(),
        );
        let result = job(Context { engine, memory: self.memory(engine), progress: &|progress| bar.report(progress) });
        if let Some(failure) = engine.gpu_failure().filter(|_| !had_failed) {
            self.console.say(format_args!(
                "warning: the GPU failed, so the CPU finished the work, with the same result: {failure}"
            ));
        }
        result
    }
}

/// The archives under a folder, each with its path from there. Backups and unfinished files are left out.
fn archives_in(folder: &Path) -> Result<Vec<(PathBuf, PathBuf)>> {
    let mut archives = Vec::new();
    for entry in walkdir::WalkDir::new(folder)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(|entry| entry.file_name() != crate::jobs::batch::WORK_FOLDER)
    {
        let path = entry.map_err(std::io::Error::from).in_file(folder)?.into_path();
        if crate::files::extension_of(&path) == "hsc" && !path.is_dir() {
            archives.push((path.clone(), path.strip_prefix(folder).unwrap_or(&path).to_owned()));
        }
    }
    if archives.is_empty() {
        crate::error::invalid("there is no .hsc file in this folder").in_file(folder)
    } else {
        Ok(archives)
    }
}
