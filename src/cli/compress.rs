//! `hsc compress`.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::args::CompressArgs;
use super::console::{megabytes, merged};
use super::outputs::{
    SeekableInput, Tally, beside, folder_for_pipe, is_pipe, names_folder, send_to_pipe, speed,
};
use super::session::{Outcome, Session};
use crate::api::Engine;
use crate::base::{Error, InFile, Result, invalid};
use crate::disk::{Permissions, folder_of, with_suffix, without_dots};
use crate::formats::Request;
use crate::formats::band_files::open_stack;
use crate::storage::url::without_secrets;
use crate::storage::{Replaces, at, is_url, scratch, stage};
use crate::store::compress::{Compression, Sizes, open_or_bytes};
use crate::store::keep::Keep;

/// The report on one new archive, for a script and for a person.
struct Compressed {
    json: Value,
    line: String,
    samples: u64,
}

/// The source that each output of this run was made from.
type Made = HashMap<PathBuf, PathBuf>;

impl Session {
    pub(super) fn compress(&self, args: &CompressArgs) -> Outcome {
        let started = Instant::now();
        let engine = self.engine()?;
        let mut made = Made::new();
        if args.stack || args.inputs.len() == 1 {
            let input = &args.inputs[0];
            let done = self.compress_one(&engine, args, input, &mut made)?;
            done.map(|done| self.console.conclude(&done.json, done.line))
                .transpose()?;
            return Ok(true);
        }
        let mut tally = Tally::default();
        for input in &args.inputs {
            match self.compress_one(&engine, args, input, &mut made) {
                Ok(None) => {}
                Ok(Some(done)) => {
                    self.console.say(done.line);
                    tally.samples += done.samples;
                    tally.files.push(done.json);
                }
                Err(error) => tally.fail(&self.console, "input", input, error)?,
            }
        }
        tally.conclude(&self.console, "compressed", &engine, started)
    }

    /// `None` if the scene has been done under another of its files' names.
    fn compress_one(
        &self,
        engine: &Engine,
        args: &CompressArgs,
        input: &Path,
        made: &mut Made,
    ) -> Result<Option<Compressed>> {
        let started = Instant::now();
        let for_pipe = args
            .output()
            .filter(|output| is_pipe(output))
            .map(|_| folder_for_pipe(self.common.force))
            .transpose()?;
        let named = for_pipe
            .as_ref()
            .map(|folder| folder.path())
            .or(args.output());
        let folder = named.filter(|output| names_folder(output));
        let is_upload = named.is_some_and(is_url);
        folder
            .filter(|_| !is_upload)
            .map(|folder| fs::create_dir_all(folder).in_output(folder))
            .transpose()?;
        let scratch = &match is_upload {
            true => scratch::own_folder()?,
            false => folder
                .unwrap_or(folder_of(named.unwrap_or(beside(input))))
                .to_owned(),
        };

        let keep = args.encoding.keep.into();
        let falls_back_on = if keep == Keep::File || is_pipe(input) {
            Error::is_of_content
        } else {
            |_: &Error| false
        };
        let seekable = SeekableInput::from(input, scratch)?;
        let open = |engine: &Engine| {
            let request = &Request {
                engine: engine.clone(),
                ..args.encoding.request(scratch, args.stack)
            };
            match args.stack && args.inputs.len() > 1 {
                true => open_stack(&args.inputs, request),
                false => open_or_bytes(&seekable.path, request, falls_back_on),
            }
        };
        let mut source = self.with_bar(engine, input, open)?;
        let default = with_suffix(beside(&without_dots(&source.path)), ".hsc");
        let default = if source.path.is_dir() {
            default
        } else {
            with_suffix(beside(&source.path), ".hsc")
        };
        let output = match folder {
            Some(folder) => folder.join(default.file_name().unwrap_or_default()),
            None => named.map_or(default, Path::to_owned),
        };
        match made.insert(output.clone(), source.path.clone()) {
            Some(earlier) if without_dots(&earlier) == without_dots(&source.path) => {
                return Ok(None);
            }
            Some(earlier) => {
                return invalid(format!(
                    "its archive would have the name of {}'s",
                    earlier.display()
                ))
                .in_file(input);
            }
            None => {}
        }

        let staging = stage(&output, self.common.force, &source.files())?;
        let options = &args.encoding.options();
        let parity = args.encoding.parity();
        let sizes = self.with_bar(engine, input, |engine| {
            Compression {
                engine,
                options,
                keep,
                falls_back_on,
                parity,
                path: &staging.path(),
                shown_as: &output,
            }
            .run(&mut source)
        })?;
        if for_pipe.is_some() {
            send_to_pipe(&staging.path())?;
        } else if is_upload {
            let replaces = if self.common.force {
                Replaces::Anything
            } else {
                Replaces::Nothing
            };
            at(&output).move_in(&staging.path(), replaces)?;
        } else {
            let access = Permissions::of_all(&source.files()).filter(|_| !is_pipe(input));
            staging.publish_with(&|_| access).in_output(&output)?;
        }
        let shown_input = if is_pipe(input) { input } else { &source.path };
        let shown_output = if for_pipe.is_some() {
            Path::new("-")
        } else {
            &output
        };
        self.console.notices(shown_input, &source.notices);
        Ok(Some(describe(
            shown_input,
            shown_output,
            sizes,
            &source.notices,
            speed(engine, sizes.samples, started),
        )))
    }
}

fn describe(
    input: &Path,
    output: &Path,
    sizes: Sizes,
    notices: &[String],
    (timing, pace): (Value, String),
) -> Compressed {
    let json = json!({
        "input": without_secrets(&input.to_string_lossy()),
        "output": output.to_string_lossy(),
        "sample_bytes": sizes.sample_bytes,
        "source_bytes": sizes.source_bytes,
        "archive_bytes": sizes.archive_bytes,
        "byte_exact": sizes.is_exact,
        "ratio": sizes.ratio(),
        "bits_per_sample": sizes.bits_per_sample(),
        "notices": notices,
    });
    let mut line = format!(
        "{}: {}, ratio {:.2}",
        output.display(),
        megabytes(sizes.archive_bytes),
        sizes.ratio()
    );
    if sizes.samples > 0 {
        line += &format!(", {:.3} bits per sample, {pace}", sizes.bits_per_sample());
    }
    Compressed {
        json: merged(json, timing),
        line,
        samples: sizes.samples,
    }
}
