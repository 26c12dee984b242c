//! `hsc compress` and `hsc decompress`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::args::{CompressArgs, DecompressArgs};
use super::console::{error_json, megabytes, merged};
use super::session::{Outcome, Session};
use crate::api::plumbing::InFile;
use crate::api::{Engine, Error, Result};
use crate::files::archive::{open_archive, open_or_salvage};
use crate::files::destination::{Subset, Wish};
use crate::files::gdal::vsi::is_virtual;
use crate::files::paths::{extension_of, folder_of, with_suffix};
use crate::files::restore::job::{RestoreJob, Restored};
use crate::files::source::Request;
use crate::files::staging::Staging;
use crate::store::compress::{Compression, is_of_content, open_or_plain};
use crate::store::keep::Keep;
use crate::store::tree::archives_in;

/// Nothing can be written inside a zip file, so such an input's output goes into the current
/// folder.
fn beside(input: &Path) -> &Path {
    if is_virtual(input) {
        input.file_name().map_or(input, Path::new)
    } else {
        input
    }
}

/// An output that names a folder gets the default name inside it.
fn into_folder(output: Option<&Path>, default: &Path) -> Option<PathBuf> {
    output
        .filter(|output| output.is_dir())
        .map(|folder| folder.join(default.file_name().unwrap_or_default()))
}

fn speed(engine: &Engine, samples: u64, started: Instant) -> (Value, String) {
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

impl Session {
    pub(super) fn compress(&self, args: &CompressArgs) -> Outcome {
        let started = Instant::now();
        let options = args.encoding.options();
        let named = args.output.as_deref();
        let scratch = named
            .filter(|output| output.is_dir())
            .unwrap_or(folder_of(named.unwrap_or(beside(&args.input))));
        let engine = self.engine()?;
        let keep = args.encoding.keep.into();
        let forgives = if keep == Keep::File {
            is_of_content
        } else {
            |_: &Error| false
        };
        let request = Request {
            engine: engine.clone(),
            ..args.encoding.request(scratch)
        };
        let mut source = open_or_plain(&args.input, &request, forgives)?;
        let default = with_suffix(beside(&source.path), ".hsc");
        let output = into_folder(named, &default)
            .or(args.output.clone())
            .unwrap_or(default);
        let staging = Staging::new(&output, self.common.force, &source.files())?;
        let sizes = self.with_bar(&engine, &args.input, |engine| {
            Compression {
                engine,
                options: &options,
                keep,
                forgives,
                path: &staging.path(),
                shown_as: &output,
            }
            .run(&mut source)
        })?;
        staging.publish().in_output(&output)?;
        self.console.notices(&source.path, &source.notices);
        let (timing, pace) = speed(&engine, sizes.samples, started);
        let json = json!({
            "input": source.path.to_string_lossy(),
            "output": output.to_string_lossy(),
            "sample_bytes": sizes.sample_bytes,
            "source_bytes": sizes.source_bytes,
            "byte_exact": sizes.is_exact,
            "archive_bytes": sizes.archive_bytes,
            "ratio": sizes.ratio(),
            "bits_per_sample": sizes.bits_per_sample(),
            "notices": source.notices,
        });
        let line = format_args!(
            "{}: {}, ratio {:.2}, {:.3} bits per sample, {pace}",
            output.display(),
            megabytes(sizes.archive_bytes),
            sizes.ratio(),
            sizes.bits_per_sample()
        );
        self.console
            .conclude(&merged(json, timing), line)
            .map(|()| true)
    }

    pub(super) fn decompress(&self, args: &DecompressArgs) -> Outcome {
        let started = Instant::now();
        let engine = self.engine()?;
        let without_suffix = |path: &Path| {
            if extension_of(path) == "hsc" {
                path.with_extension("")
            } else {
                with_suffix(path, ".restored")
            }
        };
        if !args.archive.is_dir() {
            let default = without_suffix(beside(&args.archive));
            let named = args.output.as_deref();
            let restored = match into_folder(named, &default) {
                Some(default) => self.restore(&engine, args, &args.archive, None, &default)?,
                None => self.restore(&engine, args, &args.archive, named, &default)?,
            };
            let (timing, pace) = speed(&engine, restored.samples, started);
            self.console.conclude(
                &merged(restored.json, timing),
                format_args!("{}: {pace}", restored.output.display()),
            )?;
            return Ok(restored.is_whole);
        }
        let mut files = Vec::new();
        let mut failed = 0;
        let mut samples = 0;
        for (archive, relative) in archives_in(&args.archive)? {
            let default =
                without_suffix(&args.output.as_ref().unwrap_or(&args.archive).join(relative));
            let result = std::fs::create_dir_all(folder_of(&default))
                .in_output(&default)
                .and_then(|()| self.restore(&engine, args, &archive, None, &default));
            failed += usize::from(!result.as_ref().is_ok_and(|restored| restored.is_whole));
            files.push(match result {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(error) => {
                    self.console.error(&error);
                    merged(
                        json!({ "archive": archive.to_string_lossy() }),
                        error_json(&error),
                    )
                }
                Ok(restored) => {
                    samples += restored.samples;
                    restored.json
                }
            });
        }
        let (timing, pace) = speed(&engine, samples, started);
        let restored = files.len() - failed;
        let json = merged(
            json!({ "restored": restored, "failed": failed, "files": files }),
            timing,
        );
        self.console
            .conclude(
                &json,
                format_args!("{restored} restored, {failed} failed; {pace}"),
            )
            .map(|()| failed == 0)
    }

    fn restore(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        archive: &Path,
        named: Option<&Path>,
        default: &Path,
    ) -> Result<Delivered> {
        let restored = self.with_bar(engine, archive, |engine| {
            self.write_out(engine, args, archive, named, default)
        });
        let advised = restored.map_err(|error| match error.cause() {
            Error::Damaged(what) if !args.salvage => Error::Damaged(format!(
                "{what}; --salvage writes the tiles that are intact"
            )),
            _ => error,
        });
        advised.in_file(archive)
    }

    fn write_out(
        &self,
        engine: &Engine,
        args: &DecompressArgs,
        path: &Path,
        named: Option<&Path>,
        default: &Path,
    ) -> Result<Delivered> {
        let (archive, flaw) = if args.salvage {
            open_or_salvage(engine, path)?
        } else {
            (open_archive(engine, path)?, None)
        };
        let subset = Subset {
            channels: args.channels.clone(),
            subdataset: args.subdataset.clone(),
            window: args.window,
            level: args.level,
        };
        let wish = Wish {
            named,
            default,
            format: args.format.as_deref(),
        };
        let job = RestoreJob {
            archive: &archive,
            subset: &subset,
            wish,
            overwrites: self.common.force,
            salvages: args.salvage,
        };
        let Restored {
            output,
            format,
            is_exact,
            samples,
            notices,
            lost,
        } = job.run()?;

        self.console.notices(&output, &notices);
        if let Some(flaw) = &flaw {
            self.console
                .error(format_args!("{}: {flaw}", path.display()));
        }
        for tile in &lost {
            self.console
                .error(format_args!("{}: lost {tile}", path.display()));
        }
        let json = json!({
            "archive": path.to_string_lossy(),
            "output": output.to_string_lossy(),
            "format": format,
            "byte_exact": is_exact,
            "notices": notices,
            "lost_tiles": lost,
        });
        Ok(Delivered {
            is_whole: flaw.is_none() && lost.is_empty(),
            output,
            samples,
            json,
        })
    }
}

struct Delivered {
    output: PathBuf,
    samples: u64,
    is_whole: bool,
    json: Value,
}
