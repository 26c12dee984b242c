//! `hsc compress` and `hsc decompress`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use serde_json::{Value, json};

use super::args::{CompressArgs, DecompressArgs};
use super::console::megabytes;
use super::{Outcome, Session, archives_in};
use crate::engine::Engine;
use crate::error::{Error, InFile, Result};
use crate::files::gdal::vsi::is_virtual;
use crate::files::open::open;
use crate::files::restore::{Destination, Part, Restore};
use crate::files::staging::Staging;
use crate::files::{extension_of, folder_of, with_suffix};
use crate::jobs::compress::compress;
use crate::jobs::open_archive;
use crate::jobs::verify::open_or_salvage;

/// Nothing can be written inside a zip file, so such an input's output goes into the current folder.
fn beside(input: &Path) -> &Path {
    if is_virtual(input) { input.file_name().map_or(input, Path::new) } else { input }
}

/// An output that names a folder gets the default name inside it.
fn into_folder(output: Option<&Path>, default: &Path) -> Option<PathBuf> {
    output.filter(|output| output.is_dir()).map(|folder| folder.join(default.file_name().unwrap_or_default()))
}

fn speed(engine: &Engine, samples: u64, started: Instant) -> (Value, String) {
    let (seconds, device) = (started.elapsed().as_secs_f64(), engine.device_name());
    let rate = samples as f64 / seconds;
    let json = json!({ "samples": samples, "seconds": seconds, "samples_per_second": rate, "device": device, "gpu_dispatches": engine.counters.dispatches.load(Relaxed) });
    (json, format!("{:.1} M samples/s on {device}", rate / 1e6))
}

fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

impl Session {
    pub(super) fn compress(&self, args: &CompressArgs) -> Outcome {
        let (started, options, named) = (Instant::now(), args.encoding.options(), args.output.as_deref());
        let scratch = named.filter(|output| output.is_dir()).unwrap_or(folder_of(named.unwrap_or(beside(&args.input))));
        let mut source = open(&args.input, &args.encoding.request(scratch))?;
        let default = with_suffix(beside(&source.path), ".hsc");
        let output = into_folder(named, &default).or(args.output.clone()).unwrap_or(default);
        let (staging, engine) = (Staging::new(&output, self.common.force, &source.files)?, self.engine()?);
        let sizes = self.with_bar(&engine, &args.input, |context| {
            compress(context, &mut source, &options, &staging.path(), &output)
        })?;
        staging.publish().in_file(&output)?;
        self.console.notices(&source.path, &source.notices);
        let (timing, pace) = speed(&engine, sizes.samples, started);
        let json = json!({
            "input": source.path.to_string_lossy(), "output": output.to_string_lossy(), "sample_bytes": sizes.sample_bytes, "archive_bytes": sizes.archive_bytes,
            "ratio": sizes.ratio(), "bits_per_sample": sizes.bits_per_sample(), "notices": source.notices,
        });
        let line = format_args!(
            "{}: {}, ratio {:.2}, {:.3} bits per sample, {pace}",
            output.display(),
            megabytes(sizes.archive_bytes),
            sizes.ratio(),
            sizes.bits_per_sample()
        );
        self.console.conclude(&merged(json, timing), line).map(|()| true)
    }

    pub(super) fn decompress(&self, args: &DecompressArgs) -> Outcome {
        let (started, engine) = (Instant::now(), self.engine()?);
        let without_suffix = |path: &Path| {
            if extension_of(path) == "hsc" { path.with_extension("") } else { with_suffix(path, ".restored") }
        };
        if !args.archive.is_dir() {
            let (default, named) = (without_suffix(beside(&args.archive)), args.output.as_deref());
            let restored = match into_folder(named, &default) {
                Some(default) => self.restore(&engine, args, &args.archive, None, &default)?,
                None => self.restore(&engine, args, &args.archive, named, &default)?,
            };
            let (timing, pace) = speed(&engine, restored.samples, started);
            self.console
                .conclude(&merged(restored.json, timing), format_args!("{}: {pace}", restored.output.display()))?;
            return Ok(restored.is_whole);
        }
        let (mut files, mut failed, mut samples) = (Vec::new(), 0, 0);
        for (archive, relative) in archives_in(&args.archive)? {
            let default = without_suffix(&args.output.as_ref().unwrap_or(&args.archive).join(relative));
            let result = std::fs::create_dir_all(folder_of(&default))
                .in_file(&default)
                .and_then(|()| self.restore(&engine, args, &archive, None, &default));
            failed += usize::from(!result.as_ref().is_ok_and(|restored| restored.is_whole));
            files.push(match result {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(error) => {
                    self.console.error(&error);
                    json!({ "archive": archive.to_string_lossy(), "error": error.to_string() })
                }
                Ok(restored) => {
                    samples += restored.samples;
                    restored.json
                }
            });
        }
        let ((timing, pace), restored) = (speed(&engine, samples, started), files.len() - failed);
        let json = merged(json!({ "restored": restored, "failed": failed, "files": files }), timing);
        self.console.conclude(&json, format_args!("{restored} restored, {failed} failed; {pace}")).map(|()| failed == 0)
    }

    fn restore(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        archive: &Path,
        named: Option<&Path>,
        default: &Path,
    ) -> Result<Restored> {
        let attempt = || {
            let (reader, flaw) = if args.salvage { open_or_salvage(archive)? } else { (open_archive(archive)?, None) };
            let part = Part {
                channels: args.channels.clone(),
                subdataset: args.subdataset.clone(),
                window: args.window,
                level: args.level,
            };
            let Destination { path: output, format, notice } =
                Destination::choose(&reader.scene, &part, named, default, args.format.as_deref())?;
            let staging = Staging::new(&output, self.common.force, &[archive.to_owned()])?;
            let (samples, notices, lost) = self.with_bar(engine, archive, |context| {
                let mut restore = Restore {
                    context,
                    reader: &reader,
                    lost: args.salvage.then(Vec::new),
                    notices: Vec::from_iter(notice),
                    samples: 0,
                };
                let result = restore.write(&part, &format, &staging);
                // GDAL's complaints and the system's are about the output; the archive's reads name it themselves.
                let is_outputs = matches!(&result, Err(Error::Io(_)))
                    || result.as_ref().is_err_and(|error| error.to_string().contains("(GDAL: "));
                result.in_file(if is_outputs { &output } else { archive })?;
                Ok((restore.samples, restore.notices, restore.lost.unwrap_or_default()))
            })?;
            staging.publish().in_file(&output)?;
            self.console.notices(&output, &notices);
            let lost: Vec<String> = lost.iter().map(ToString::to_string).collect();
            flaw.iter().for_each(|flaw| self.console.error(format_args!("{}: {flaw}", archive.display())));
            lost.iter().for_each(|tile| self.console.error(format_args!("{}: lost {tile}", archive.display())));
            let json = json!({ "archive": archive.to_string_lossy(), "output": output.to_string_lossy(), "format": format, "notices": notices, "lost_tiles": lost });
            Ok(Restored { is_whole: flaw.is_none() && lost.is_empty(), output, samples, json })
        };
        attempt()
            .map_err(|error: Error| match error.cause() {
                Error::Damaged(what) if !args.salvage => {
                    Error::Damaged(format!("{what}; --salvage writes the tiles that are intact"))
                }
                _ => error,
            })
            .in_file(archive)
    }
}

struct Restored {
    output: PathBuf,
    samples: u64,
    is_whole: bool,
    json: Value,
}
