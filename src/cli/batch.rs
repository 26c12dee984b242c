//! `hsc batch`.

use std::path::PathBuf;
use std::time::Instant;

use super::args::BatchArgs;
use super::console::megabytes;
use super::session::{Outcome, Session};
use crate::api::available_threads;
use crate::base::Device;
use crate::storage::is_url;
use crate::store::batch::job::{Batch, Event};
use crate::store::batch::run;
use crate::store::batch::worker::Worker;
use crate::store::batch::worker_process::WORKER_VARIABLE;
use crate::store::fetch::place_in;
use crate::store::folder::manifest::{Record, Status};
use crate::store::folder::names::WORK_FOLDER;
use crate::store::keep::Keep;

/// The memory that a small scene needs, which limits how many run side by side.
const MEMORY_PER_SCENE: usize = 96 << 20;

impl Session {
    pub(super) fn batch(&self, args: &BatchArgs) -> Outcome {
        let started = Instant::now();
        let options = args.encoding.options();
        let threads = self.common.threads.unwrap_or_else(available_threads);
        let source = &args.source_dir;
        let store = &args.archive_dir;
        let parallel_scenes = threads
            .min(
                self.common
                    .memory
                    .map_or(threads, |memory| memory / MEMORY_PER_SCENE),
            )
            .max(1);
        if let Some(own_folder) = std::env::var_os(WORKER_VARIABLE).map(PathBuf::from) {
            let copies = is_url(source)
                .then(|| place_in(&own_folder, source))
                .transpose()?;
            let work = if is_url(store) {
                own_folder
            } else {
                store.join(WORK_FOLDER)
            };
            let engine = self.engine_on(self.common.device.device)?;
            let request = args.encoding.request(&work, args.stack);
            return Worker {
                engine: &engine,
                source: copies.as_ref().unwrap_or(source),
                store,
                options: &options,
                request: &request,
                keep: args.encoding.keep.into(),
                parity: args.encoding.parity(),
                verifies: !args.no_verify,
                pack_below: args.pack.unwrap_or(0),
                parallel_scenes,
            }
            .serve()
            .map(|()| true);
        }
        // Better one clear error now than the same one for every scene.
        if self.common.device.device == Device::Gpu {
            self.engine()?;
        }

        let batch = Batch {
            source,
            store,
            selector: args
                .patterns
                .selector()?
                .for_batch(args.shard, &args.lossless)?,
            settings: args.encoding.settings(),
            scrubber: args
                .scrub
                .then(|| self.engine_on(Device::Cpu))
                .transpose()?
                .map(|engine| engine.with_progress(self.console.bar("", "M samples").follower())),
            min_age: args.min_age,
            timeout: args.timeout,
            force: self.common.force,
            pack_below: args.pack.unwrap_or(0),
            parity: args.encoding.parity(),
            stacks: args.stack,
            keeps_every_file: Keep::from(args.encoding.keep) == Keep::File,
            is_dry_run: args.dry_run,
            scratch_size: args
                .scratch_size
                .filter(|_| is_url(source))
                .map(|size| size as u64),
            parallel_scenes,
            threads,
        };
        let whole = self.console.bar("all scenes", "MB");
        let scene = self.console.bar("", "M samples");
        let summary = run::run(&batch, &mut |event| {
            match event {
                Event::Planned(bytes) => whole.inner.inc_length(bytes),
                Event::Advanced(bytes) => whole.inner.inc(bytes),
                Event::Progress {
                    source,
                    done,
                    total,
                } => {
                    scene.relabel(source.file_name().unwrap_or_default().display());
                    scene.inner.set_length(total);
                    scene.inner.set_position(done);
                }
                Event::Warning(path, warning) => self.console.warn(path, warning),
                Event::WouldArchive(path) => self
                    .console
                    .say(format_args!("{}: would be archived", path.display())),
                Event::Recorded(record) => self.report(record),
                Event::Packed(pack, files) => self.console.say(format_args!(
                    "{}: {files} small files in {}",
                    pack.path.display(),
                    megabytes(pack.len)
                )),
                Event::Waiting => {}
            }
            self.console.check_signals()
        })?;
        drop((whole, scene));
        let seconds = started.elapsed().as_secs_f64();
        let mut json = serde_json::json!(summary);
        json["seconds"] = seconds.into();
        json["dry_run"] = args.dry_run.into();
        let mut line = format!(
            "{} {}, {} up to date, {} failed; {} other files stored, {} left out",
            summary.compressed,
            if args.dry_run {
                "to compress"
            } else {
                "compressed"
            },
            summary.skipped,
            summary.failed,
            summary.stored,
            summary.ignored
        );
        if summary.packed > 0 {
            line += &format!(", {} small files packed", summary.packed);
        }
        if summary.archive_bytes > 0 {
            line += &format!(
                "; {} became {} at {:.1} M samples/s",
                megabytes(summary.source_bytes),
                megabytes(summary.archive_bytes),
                summary.samples as f64 / seconds / 1e6
            );
        }
        if let Some(id) = &summary.snapshot {
            line += &format!("; snapshot {id}");
        }
        if summary.interrupted {
            self.console
                .error("interrupted; the next run carries on from here");
        }
        self.console
            .conclude(&json, line)
            .map(|()| summary.failed == 0 && !summary.interrupted)
    }

    fn report(&self, record: &Record) {
        if let Some(error) = record
            .error
            .as_ref()
            .filter(|_| record.status == Status::Failed)
        {
            self.console.error(error);
        }
        if let Some(archived) = record
            .archived
            .as_ref()
            .filter(|_| matches!(record.status, Status::Compressed | Status::Stored))
        {
            let backup = archived.backup.as_ref().map_or_else(String::new, |backup| {
                format!("; the earlier archive is now {}", backup.0.display())
            });
            self.console.notices(&record.source.0, &archived.notices);
            self.console.say(format_args!(
                "{}: ratio {:.2}{backup}",
                record.source.0.display(),
                archived.source_bytes as f64 / archived.archive_bytes as f64
            ));
        }
    }
}
