//! The process that does a batch's compressing. GDAL runs only here, so a crash in it costs one
//! scene; and only the supervisor names archives, so a stray worker can publish nothing.

use std::fs::File;
use std::io::{BufRead, Write};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Instant;

use serde_json::json;

use super::manifest::{Archived, StoredPath};
use super::messages::{Order, Reply};
use super::snapshot::Snapshot;
use crate::api::plumbing::InFile;
use crate::api::{Engine, Error, Options, Progress, Result};
use crate::files::archive::{is_archive, open_archive};
use crate::files::envi::locate::{DATA_EXTENSIONS, data_candidates, locate};
use crate::files::gdal::driver::Driver;
use crate::files::open;
use crate::files::paths::{extension_of, with_suffix};
use crate::files::source::{Request, SourceScene};
use crate::store::compress::Compression;
use crate::store::hash::sha256;
use crate::store::keep::Keep;
use crate::store::verify::against_source;

/// A file with one of these that does not open is a broken scene, not some other kind of file.
const RASTER_EXTENSIONS: [&str; 17] = [
    "npy", "mat", "fits", "fit", "hdf5", "tif", "tiff", "nc", "nc4", "h5", "he5", "hdf", "jp2",
    "img", "bsq", "bil", "bip",
];
/// GDAL would open these, but they are documents, tables or addresses of remote services.
const NOT_SCENES: [&str; 12] = [
    "PDF",
    "XYZ",
    "WMS",
    "WMTS",
    "WCS",
    "HTTP",
    "OGCAPI",
    "STACIT",
    "STACTA",
    "KMLSUPEROVERLAY",
    "EEDAI",
    "HSC",
];

pub struct Worker<'a> {
    pub engine: &'a Engine,
    pub source: &'a Path,
    pub store: &'a Path,
    pub options: &'a Options,
    pub request: &'a Request,
    pub keep: Keep,
    pub verifies: bool,
    /// How many small scenes run side by side.
    pub lanes: usize,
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
    let is_borrowing_header =
        |driver: &str| pair.is_some() && ["ENVI", "EHdr", "GenBin"].contains(&driver);
    Ok(!is_archive(path)
        && Driver::identify(path)
            .map(Driver::name)
            .is_some_and(|driver| {
                !NOT_SCENES.contains(&driver.as_str()) && !is_borrowing_header(&driver)
            }))
}

impl Worker<'_> {
    /// Takes orders from standard input, and ends the process as soon as that closes.
    pub fn serve(&self) -> Result<()> {
        let (sender, orders) = mpsc::channel::<Order>();
        let orders = &Mutex::new(orders);
        let threads = self.engine.threads();
        let share = self.engine.with_memory(self.engine.memory() / self.lanes);
        let engines = (0..self.lanes).map(|lane| share.sibling((threads + lane) / self.lanes));
        let engines = engines.collect::<Result<Vec<_>>>()?;
        std::thread::scope(|scope| {
            for shared in &engines {
                let next = || {
                    orders
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .recv()
                        .ok()
                };
                scope.spawn(move || {
                    for order in std::iter::from_fn(next) {
                        let engine = if order.has_machine_to_itself {
                            self.engine
                        } else {
                            shared
                        };
                        self.answer(engine, &order);
                    }
                });
            }
            for line in std::io::stdin().lock().lines().map_while(|line| line.ok()) {
                serde_json::from_str(&line)
                    .map(|order| sender.send(order))
                    .ok();
            }
            std::process::exit(0)
        })
    }

    fn answer(&self, engine: &Engine, order: &Order) {
        let id = order.id;
        let engine = engine.with_progress(move |Progress { done, total }| {
            send(id, Reply::Progress { done, total });
            ControlFlow::Continue(())
        });
        let result = catch_unwind(AssertUnwindSafe(|| self.carry_out(&engine, order)));
        let result = result.unwrap_or_else(|_| Err(Error::Internal("stopped this scene".into())));
        let reply = result.in_file(&self.source.join(&order.relative.0));
        send(
            id,
            reply.unwrap_or_else(|error| Reply::Failed(error.to_string())),
        );
    }

    fn carry_out(&self, engine: &Engine, order: &Order) -> Result<Reply> {
        let path = self.source.join(&order.relative.0);
        if !is_scene(&path)? {
            return Ok(Reply::NotARaster);
        }
        let Some(StoredPath(partial)) = &order.partial else {
            return Ok(Reply::WouldCompress);
        };
        let mut snapshot = Snapshot::new(self.source);
        for file in order.companions.iter().chain([&order.relative]) {
            snapshot.add(&file.0);
        }
        let request = Request {
            engine: engine.clone(),
            ..self.request.clone()
        };
        let mut scene = open::open(&path, &request)?;
        for file in scene.files().iter().filter(|file| file.is_file()) {
            snapshot.add(file.strip_prefix(self.source).unwrap_or(file));
        }
        if let Some(files) = snapshot.matching(&order.known)? {
            snapshot.check_unchanged()?;
            return Ok(Reply::Unchanged(files));
        }

        let earlier_dispatches = engine.gpu_dispatches();
        let archived = self.archive(engine, &mut scene, &snapshot, order, partial);
        // A change explains any other failure, so it is the one to report.
        snapshot.check_unchanged()?;
        Ok(Reply::Compressed {
            archived: Box::new(archived?),
            gpu_dispatches: engine.gpu_dispatches() - earlier_dispatches,
        })
    }

    /// Compresses into `partial`, verifies that, and hashes it and the sources.
    fn archive(
        &self,
        engine: &Engine,
        scene: &mut SourceScene,
        snapshot: &Snapshot,
        order: &Order,
        partial: &Path,
    ) -> Result<Archived> {
        let started = Instant::now();
        let archive = with_suffix(&order.relative.0, ".hsc");
        let shown_as = self.store.join(&archive);
        let sizes = Compression {
            engine,
            options: self.options,
            keep: self.keep,
            forgives: |_| false,
            path: partial,
            shown_as: &shown_as,
        }
        .run(scene)?;
        File::open(partial)
            .and_then(|file| file.sync_all())
            .in_output(&shown_as)?;
        let mut max_error = None;
        if self.verifies {
            let written = open_archive(engine, partial)?;
            max_error = Some(against_source(&written, scene).in_file(&shown_as)?);
        }
        let pool = engine.context()?.executor.pool();
        let (source_files, archive_sha256) = pool.join(|| snapshot.hashed(), || sha256(partial));
        let source_files = source_files?;
        Ok(Archived {
            archive: StoredPath(archive),
            archive_bytes: sizes.archive_bytes,
            archive_sha256: archive_sha256?,
            source_bytes: source_files.iter().map(|file| file.stamp.bytes).sum(),
            source_files,
            samples: sizes.samples,
            max_error,
            byte_exact: Some(sizes.is_exact),
            seconds: started.elapsed().as_secs_f64(),
            device: engine.device_name(),
            notices: self.notices(engine, scene, order),
            backup: None,
        })
    }

    fn notices(&self, engine: &Engine, scene: &SourceScene, order: &Order) -> Vec<String> {
        let mut notices = scene.notices.clone();
        if let Some(failure) = engine.gpu_failure() {
            notices.push(format!(
                "the GPU failed, so the CPU did the work: {failure}"
            ));
        }
        for StoredPath(companion) in &order.companions {
            let path = self.source.join(companion);
            if path.exists() && !scene.files().contains(&path) {
                notices.push(format!(
                    "{} lies beside it, but is no part of the scene and is not kept",
                    companion.display()
                ));
            }
        }
        notices
    }
}

/// If the supervisor is gone, the end of the input is about to stop this process.
fn send(order: usize, reply: Reply) {
    writeln!(std::io::stdout().lock(), "\n{}", json!([order, reply])).ok();
}
