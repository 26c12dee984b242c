//! The process that does a batch's compressing. GDAL runs only here, so a crash in it costs one
//! scene; and only the supervisor names archives, so a stray worker can publish nothing.

use std::io::{BufRead, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::manifest::{Archived, SourceFile, StoredPath};
use super::scan::Stamp;
use crate::error::{InFile, Result, invalid};
use crate::files::envi::locate::{DATA_EXTENSIONS, data_candidates, locate};
use crate::files::gdal::Driver;
use crate::files::open::{self, Request};
use crate::files::{extension_of, for_each_chunk};
use crate::jobs::compress::compress;
use crate::jobs::{open_archive, verify};
use crate::options::Options;
use crate::pipeline::{Context, Progress};

/// A file with one of these that does not open is a broken scene, not some other kind of file.
const RASTER_EXTENSIONS: [&str; 12] =
    ["tif", "tiff", "nc", "nc4", "h5", "he5", "hdf", "jp2", "img", "bsq", "bil", "bip"];
/// GDAL would open these, but they are documents, tables or addresses of remote services.
const NOT_SCENES: [&str; 12] =
    ["PDF", "XYZ", "WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "STACIT", "STACTA", "KMLSUPEROVERLAY", "EEDAI", "HSC"];

#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub id: usize,
    pub relative: StoredPath,
    /// The sidecars that the scan found, and the other files that the scene had last time.
    pub companions: Vec<StoredPath>,
    /// Absent in a dry run.
    pub partial: Option<StoredPath>,
    /// If the files still have these hashes, there is nothing to do.
    pub known: Vec<SourceFile>,
    pub has_machine_to_itself: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Progress { done: u64, total: u64 },
    NotARaster,
    WouldCompress,
    Unchanged(Vec<SourceFile>),
    Compressed { archived: Box<Archived>, gpu_dispatches: u64 },
    Failed(String),
}

pub struct Worker<'a> {
    pub context: Context<'a>,
    pub source: &'a Path,
    pub store: &'a Path,
    pub options: &'a Options,
    pub request: &'a Request,
    pub verifies: bool,
    /// How many small scenes run side by side.
    pub lanes: usize,
}

pub fn sha256(path: &Path, progress: &dyn Fn(Progress) -> Result<()>) -> Result<String> {
    let mut hasher = Sha256::new();
    for_each_chunk(path, |bytes| progress(Progress::Done(0)).map(|()| hasher.update(bytes)))?;
    Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}

fn is_scene(path: &Path) -> Result<bool> {
    std::fs::File::open(path).in_file(path)?;
    let extension = extension_of(path);
    if RASTER_EXTENSIONS.contains(&extension.as_str()) {
        return Ok(true);
    }
    // `flight.txt` has as good a claim on `flight.hdr` as `flight.img` has, by name alone.
    let pair = locate(path)?;
    if pair.as_ref().is_some_and(|pair| {
        DATA_EXTENSIONS.contains(&extension.as_str())
            || data_candidates(&pair.header_path, &pair.header_bytes).contains(&pair.data)
    }) {
        return Ok(true);
    }
    let is_borrowing_header = |driver: &str| pair.is_some() && ["ENVI", "EHdr", "GenBin"].contains(&driver);
    Ok(!open::is_archive(path)
        && Driver::identify(path)
            .map(Driver::name)
            .is_some_and(|driver| !NOT_SCENES.contains(&driver.as_str()) && !is_borrowing_header(&driver)))
}

impl Worker<'_> {
    /// Takes orders from standard input, and ends the process as soon as that closes.
    pub fn serve(&self) -> Result<()> {
        let (sender, orders) = mpsc::channel::<Order>();
        let (orders, threads) = (&Mutex::new(orders), self.context.engine.threads());
        let engines = (0..self.lanes)
            .map(|lane| self.context.engine.sibling((threads + lane) / self.lanes))
            .collect::<Result<Vec<_>>>()?;
        std::thread::scope(|scope| {
            for engine in &engines {
                let shared = Context { engine, memory: self.context.memory / self.lanes, ..self.context };
                let next = || orders.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
                scope.spawn(move || {
                    std::iter::from_fn(next).for_each(|order| {
                        self.answer(if order.has_machine_to_itself { self.context } else { shared }, &order)
                    })
                });
            }
            for line in std::io::stdin().lock().lines().map_while(|line| line.ok()) {
                serde_json::from_str(&line).map(|order| sender.send(order)).ok();
            }
            std::process::exit(0)
        })
    }

    fn answer(&self, context: Context, order: &Order) {
        // If the supervisor is gone, the end of the input is about to stop this process.
        let send =
            |reply: Reply| drop(writeln!(std::io::stdout().lock(), "\n{}", serde_json::json!([order.id, reply])));
        let counts = Mutex::new((0, 0));
        let progress = |progress: Progress| {
            let mut counts = counts.lock().unwrap_or_else(PoisonError::into_inner);
            match progress {
                Progress::MoreWork(samples) => counts.1 += samples,
                Progress::Done(0) => return Ok(()),
                Progress::Done(samples) => counts.0 += samples,
            }
            send(Reply::Progress { done: counts.0, total: counts.1 });
            Ok(())
        };
        let result =
            catch_unwind(AssertUnwindSafe(|| self.carry_out(Context { progress: &progress, ..context }, order)));
        send(
            result
                .unwrap_or_else(|_| invalid("an internal error stopped this scene; please report it"))
                .unwrap_or_else(|error| Reply::Failed(error.to_string())),
        );
    }

    fn carry_out(&self, context: Context, order: &Order) -> Result<Reply> {
        let (started, path) = (Instant::now(), self.source.join(&order.relative.0));
        if !is_scene(&path)? {
            return Ok(Reply::NotARaster);
        }
        let Some(StoredPath(partial)) = &order.partial else { return Ok(Reply::WouldCompress) };
        // The stamps come before the first read, so that any change after them shows.
        let stamp = |file: StoredPath| Some((Stamp::of(&self.source.join(&file.0)).ok()?, file));
        let mut stamps: Vec<(Stamp, StoredPath)> =
            order.companions.iter().chain([&order.relative]).cloned().filter_map(stamp).collect();
        let mut scene = open::open(&path, self.request)?;
        stamps.extend(
            scene
                .files
                .iter()
                .filter(|file| file.is_file())
                .filter_map(|file| stamp(StoredPath(file.strip_prefix(self.source).unwrap_or(file).to_owned()))),
        );
        stamps.sort_by(|a, b| a.1.cmp(&b.1));
        stamps.dedup_by(|later, first| later.1 == first.1);
        let hash_files = || {
            let hashed = |(stamp, file): &(Stamp, StoredPath)| {
                Ok(SourceFile {
                    sha256: sha256(&self.source.join(&file.0), context.progress)?,
                    stamp: stamp.clone(),
                    path: file.clone(),
                })
            };
            stamps.iter().map(hashed).collect::<Result<Vec<_>>>()
        };
        let still_the_same = || match stamps
            .iter()
            .find(|(stamp, file)| Stamp::of(&self.source.join(&file.0)).ok().as_ref() != Some(stamp))
        {
            Some((_, file)) => invalid("it changed while it was read, and will be tried again next time")
                .in_file(&self.source.join(&file.0)),
            None => Ok(()),
        };
        if order
            .known
            .iter()
            .map(|file| (&file.path, file.stamp.bytes))
            .eq(stamps.iter().map(|(stamp, file)| (file, stamp.bytes)))
        {
            let files = hash_files()?;
            if files.iter().zip(&order.known).all(|(now, then)| now.sha256 == then.sha256) {
                return still_the_same().map(|()| Reply::Unchanged(files));
            }
        }
        let archive = crate::files::with_suffix(&order.relative.0, ".hsc");
        let (shown_as, dispatches) = (self.store.join(&archive), || {
            context.engine.counters.dispatches.load(std::sync::atomic::Ordering::Relaxed)
        });
        let earlier_dispatches = dispatches();
        let outcome = compress(context, &mut scene, self.options, partial, &shown_as).and_then(|sizes| {
            std::fs::File::open(partial).and_then(|file| file.sync_all()).in_file(&shown_as)?;
            let verified = self
                .verifies
                .then(|| verify::against_source(context, &open_archive(partial)?, &mut scene).in_file(&shown_as))
                .transpose()?;
            let (source_files, archive_hash) =
                context.engine.pool().join(hash_files, || sha256(partial, context.progress));
            Ok((sizes, verified, source_files?, archive_hash?))
        });
        // A change explains any other failure, so it is the one to report.
        still_the_same()?;
        let (sizes, max_error, source_files, archive_sha256) = outcome?;
        scene.notices.extend(
            context.engine.gpu_failure().map(|failure| format!("the GPU failed, so the CPU did the work: {failure}")),
        );
        let unread = order
            .companions
            .iter()
            .filter(|file| self.source.join(&file.0).exists() && !scene.files.contains(&self.source.join(&file.0)));
        scene.notices.extend(
            unread.map(|file| {
                format!("{} lies beside it, but is no part of the scene and is not kept", file.0.display())
            }),
        );
        let archived = Archived {
            archive: StoredPath(archive),
            archive_bytes: sizes.archive_bytes,
            archive_sha256,
            source_bytes: source_files.iter().map(|file| file.stamp.bytes).sum(),
            source_files,
            samples: sizes.samples,
            max_error,
            seconds: started.elapsed().as_secs_f64(),
            device: context.engine.device_name(),
            notices: scene.notices,
            backup: None,
        };
        Ok(Reply::Compressed { archived: Box::new(archived), gpu_dispatches: dispatches() - earlier_dispatches })
    }
}
