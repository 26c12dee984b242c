//! What `compress` and `decompress` share: where their outputs go, pipes, and their closing line.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::console::{Console, error_json, merged};
use crate::api::Engine;
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::{private_folder, standard_output};
use crate::formats::gdal::vsi::is_virtual;
use crate::storage::url::without_secrets;
use crate::storage::{is_folder, is_url, scratch};

pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// It is a folder, or ends as only a folder's name does.
pub fn names_folder(output: &Path) -> bool {
    output.as_os_str().as_encoded_bytes().ends_with(b"/") || is_folder(output)
}

pub fn check_outputs(inputs: &[PathBuf], output: Option<&Path>, wants_json: bool) -> Result<()> {
    match output {
        Some(output) if is_pipe(output) && wants_json => {
            invalid("--json cannot share standard output with the data")
        }
        Some(output) if inputs.len() > 1 && (is_pipe(output) || !names_folder(output)) => {
            invalid("with several inputs, -o must name a folder, such as out/")
        }
        Some(output) if inputs.iter().any(|input| is_pipe(input)) && names_folder(output) => {
            invalid("standard input has no name, so -o must name a file")
        }
        _ => Ok(()),
    }
}

/// A file that stands for an input. Standard input is copied, since hsc reads in any order.
pub struct SeekableInput {
    pub path: PathBuf,
    _folder: Option<tempfile::TempDir>,
}

impl SeekableInput {
    pub fn from(input: &Path, scratch: &Path) -> Result<Self> {
        if !is_pipe(input) {
            return Ok(Self {
                path: input.to_owned(),
                _folder: None,
            });
        }
        let folder = private_folder(scratch).in_output(scratch)?;
        let path = folder.path().join("standard input");
        let mut file = File::create(&path).in_output(scratch)?;
        io::copy(&mut io::stdin().lock(), &mut file).in_file(Path::new("standard input"))?;
        Ok(Self {
            path,
            _folder: Some(folder),
        })
    }
}

/// A folder for what then goes to standard output.
pub fn folder_for_pipe(is_forced: bool) -> Result<tempfile::TempDir> {
    if standard_output().is_terminal() && !is_forced {
        return invalid("standard output is a terminal; redirect it, or use --force");
    }
    private_folder(scratch::folder()).in_output(scratch::folder())
}

pub fn send_to_pipe(path: &Path) -> Result<()> {
    let mut out = standard_output();
    let sent = io::copy(&mut File::open(path).in_file(path)?, &mut out).and_then(|_| out.flush());
    sent.in_output(Path::new("standard output"))
}

/// Returns the path that an input's output is named after. Nothing can be written inside a zip
/// file or beside a URL, so such an input's output goes into the current folder.
pub fn beside(input: &Path) -> &Path {
    if is_virtual(input) || is_url(input) {
        input.file_name().map_or(input, Path::new)
    } else {
        input
    }
}

pub fn speed(engine: &Engine, samples: u64, started: Instant) -> (Value, String) {
    let seconds = started.elapsed().as_secs_f64();
    let device = engine.device_name();
    let rate = samples as f64 / seconds;
    let json = json!({
        "samples": samples,
        "seconds": seconds,
        "samples_per_second": rate,
        "device": device,
        "gpu_dispatches": engine.gpu_dispatches(),
    });
    (json, format!("{:.1} M samples/s on {device}", rate / 1e6))
}

/// The outcomes of a command that goes on after a failure.
#[derive(Default)]
pub struct Tally {
    pub files: Vec<Value>,
    pub failed: usize,
    pub samples: u64,
}

impl Tally {
    /// Reports a failure of the file that `key` stands for. Only an interruption is passed on.
    pub fn fail(&mut self, console: &Console, key: &str, path: &Path, error: Error) -> Result<()> {
        if let Error::Interrupted = error {
            return Err(error);
        }
        console.error(&error);
        self.failed += 1;
        self.files.push(merged(
            json!({ key: without_secrets(&path.to_string_lossy()) }),
            error_json(&error),
        ));
        Ok(())
    }

    /// `verb` is the key, and the word, for those that went well.
    pub fn conclude(
        self,
        console: &Console,
        verb: &str,
        engine: &Engine,
        started: Instant,
    ) -> Result<bool> {
        let (timing, pace) = speed(engine, self.samples, started);
        let done = self.files.len() - self.failed;
        let json = merged(
            json!({ verb: done, "failed": self.failed, "files": self.files }),
            timing,
        );
        console.conclude(
            &json,
            format_args!("{done} {verb}, {} failed; {pace}", self.failed),
        )?;
        Ok(self.failed == 0)
    }
}
