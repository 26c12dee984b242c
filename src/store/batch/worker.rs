//! The process that does a batch's compressing. GDAL runs only here, so a crash in it costs one
//! scene; and only the supervisor names archives, so a stray worker can publish nothing.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufRead, Write};
use std::ops::ControlFlow;
use std::os::unix::fs::OpenOptionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Instant;

use super::messages::{Reply, WorkKind, WorkOrder};
use super::stamps::SourceStamps;
use super::worker_pack::PackJob;
use crate::api::{Engine, Progress};
use crate::base::{Error, Fidelity, InFile, Options, ReadAt, Result};
use crate::disk::{Permissions, owner_of, standard_output, with_suffix, without_dots};
use crate::formats::band_files::{find_file_stacks, open_stack};
use crate::formats::bundle::scenes::is_bundle;
use crate::formats::{
    BUNDLE_DRIVER, MemberFile, Members, Request, STACK_DRIVER, SourceArray, SourceScene, is_scene,
    only_refers_to_others, open, open_archive,
};
use crate::storage::has_stale_handle;
use crate::store::compress::{BUNDLE_STAYS_EXACT, Compression, open_or_bytes};
use crate::store::exceptions::keep_ancillary_exact;
use crate::store::folder::manifest::{Archived, StoredPath};
use crate::store::hash::sha256;
use crate::store::keep::Keep;
use crate::store::verify::against_source;

/// The settings with which the worker process compresses each source.
pub struct Worker<'a> {
    pub engine: &'a Engine,
    pub source: &'a Path,
    pub store: &'a Path,
    pub options: &'a Options,
    pub request: &'a Request,
    pub keep: Keep,
    pub parity: Option<f64>,
    pub verifies: bool,
    pub pack_below: u64,
    /// How many small scenes run side by side.
    pub parallel_scenes: usize,
}

impl Worker<'_> {
    /// Takes orders from standard input, and ends the process as soon as that closes.
    pub fn serve(&self) -> Result<()> {
        let (sender, orders) = mpsc::channel::<WorkOrder>();
        let orders = &Mutex::new(orders);
        let threads = self.engine.threads();
        let share = self
            .engine
            .with_memory(self.engine.memory() / self.parallel_scenes);
        let engines = (0..self.parallel_scenes)
            .map(|index| share.sibling((threads + index) / self.parallel_scenes));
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
                if let Ok(order) = serde_json::from_str(&line) {
                    sender.send(order).ok();
                }
            }
            std::process::exit(0)
        })
    }

    fn answer(&self, engine: &Engine, order: &WorkOrder) {
        let id = order.id;
        let engine = engine.with_progress(move |Progress { done, total }| {
            send(id, Reply::Progress { done, total });
            ControlFlow::Continue(())
        });

        let attempt = || match self.carry_out(&engine, order) {
            Err(error) if has_stale_handle(&error) => self.carry_out(&engine, order),
            outcome => outcome,
        };
        let reply = match catch_unwind(AssertUnwindSafe(attempt)) {
            Ok(result) => result
                .in_file(&self.source.join(&order.relative.0))
                .unwrap_or_else(|error| Reply::Failed(error.to_string())),
            Err(_) => Reply::Panicked(Error::Internal("stopped this scene".into()).to_string()),
        };
        send(id, reply);
    }

    /// Returns the test for the failures after which a scene's files are stored as bytes. Without
    /// `--keep file`, that is only a file which is sound but beyond hsc.
    fn falls_back_on(&self) -> fn(&Error) -> bool {
        match self.keep {
            Keep::File => Error::is_of_content,
            _ => |error| matches!(error.cause(), Error::Unsupported(_)),
        }
    }

    fn relative<'p>(&self, path: &'p Path) -> &'p Path {
        path.strip_prefix(self.source).unwrap_or(path)
    }

    /// Whether this file goes into the archive of the scene at `owner`, if that is one.
    fn is_part_of(&self, path: &Path, owner: &Path, request: &Request) -> bool {
        if !is_scene(owner).unwrap_or(true) {
            return false;
        }
        match open(owner, request) {
            Ok(scene) => {
                let has_sidecars =
                    (self.keep != Keep::Samples || scene.scene.envi.is_some()) && !scene.is_partial;
                scene.members.has(path)
                    && scene.files_len() >= self.pack_below
                    && !only_refers_to_others(&scene, self.source)
                    && (has_sidecars || !scene.unread.iter().any(|unread| unread == path))
            }
            // Its sidecars wait for it to be mended.
            Err(_) => owner_of(path).is_some(),
        }
    }

    /// The source, or the reply if there is nothing to archive.
    fn open_source(
        &self,
        engine: &Engine,
        order: &WorkOrder,
    ) -> Result<Result<SourceScene, Reply>> {
        let path = self.source.join(&order.relative.0);
        let request = Request {
            engine: engine.clone(),
            ..self.request.clone()
        };
        Ok(match &order.kind {
            WorkKind::Store { unless_in, .. }
                if unless_in
                    .iter()
                    .any(|owner| self.is_part_of(&path, &self.source.join(&owner.0), &request)) =>
            {
                Err(Reply::PartOfAnother)
            }
            WorkKind::Store {
                opens_bundle: true, ..
            } if is_bundle(&path, &MemberFile::open(&path, true)?)? => {
                // Like any file that is no scene, it is stored whole, whatever part the options ask for.
                let whole = Request {
                    engine: engine.clone(),
                    scratch: request.scratch,
                    ..Request::default()
                };
                let mut scene = open_or_bytes(&path, &whole, Error::is_of_content)?;
                if scene.scene.driver != BUNDLE_DRIVER {
                    scene.members = Members::alone(&path)?;
                }
                Ok(scene)
            }
            WorkKind::Stack { bands, .. } => {
                let paths = Vec::from_iter(bands.iter().map(|band| self.source.join(&band.0)));
                Ok(open_stack(&paths, &request)?)
            }
            WorkKind::Store { .. } | WorkKind::Pack { .. } | WorkKind::FindStacks => {
                Ok(SourceScene::plain(&path, Members::alone(&path)?))
            }
            WorkKind::Scene { .. } if !is_scene(&path)? => Err(Reply::NotAScene),
            WorkKind::Bytes { why } => Ok(SourceScene::bytes_alone(
                &path,
                Members::gather(&path, &[])?,
                why,
            )),
            WorkKind::Scene { .. } => {
                let scene = open_or_bytes(&path, &request, self.falls_back_on())?;
                let needed = scene
                    .elsewhere
                    .iter()
                    .chain(&scene.linked)
                    .filter(|path| !path.is_dir());
                let needed = Vec::from_iter(needed.cloned().map(StoredPath));
                if !needed.is_empty() {
                    send(order.id, Reply::Needs(needed));
                }
                Some(scene)
                    .filter(|scene| !only_refers_to_others(scene, self.source))
                    .ok_or(Reply::NotAScene)
            }
        })
    }

    fn carry_out(&self, engine: &Engine, order: &WorkOrder) -> Result<Reply> {
        if let (WorkKind::Pack { locates_samples }, Some(partial)) = (&order.kind, &order.partial) {
            let job = PackJob {
                source: self.source,
                store: self.store,
                // A pack has whole files, whatever part of a scene the options ask for.
                request: Request {
                    engine: engine.clone(),
                    scratch: self.request.scratch.clone(),
                    ..Request::default()
                },
                parity: self.parity,
                pack_below: self.pack_below,
                locates_samples: *locates_samples,
                verifies: self.verifies,
            };
            return Ok(Reply::Packed(Box::new(job.run(
                engine,
                &order.companions,
                &partial.0,
            )?)));
        }
        if let WorkKind::FindStacks = order.kind {
            let paths = Vec::from_iter(
                order
                    .companions
                    .iter()
                    .map(|file| self.source.join(&file.0)),
            );
            let request = Request {
                engine: engine.clone(),
                ..self.request.clone()
            };
            let stored = |stack: Vec<&Path>| {
                stack
                    .iter()
                    .map(|path| StoredPath(self.relative(path).to_owned()))
                    .collect()
            };
            return Ok(Reply::Stacks(
                find_file_stacks(&paths, &request)?
                    .into_iter()
                    .map(stored)
                    .collect(),
            ));
        }
        let mut stamps = SourceStamps::new(self.source);
        for file in order.companions.iter().chain([&order.relative]) {
            stamps.add(&file.0);
        }
        // This comes first, since a scene that has lost its header would no longer open as one.
        if let Some(files) = stamps.matching(&order.known)? {
            stamps.check_unchanged()?;
            return Ok(Reply::Unchanged(files));
        }
        let mut scene = match self.open_source(engine, order)? {
            Ok(scene) => scene,
            Err(reply) => return Ok(reply),
        };
        if order.may_be_packed && scene.members.space().len() < self.pack_below {
            return Ok(Reply::TooSmall);
        }
        let Some(StoredPath(partial)) = &order.partial else {
            return Ok(Reply::WouldCompress(
                scene
                    .members
                    .paths()
                    .map(|path| StoredPath(self.relative(&path).to_owned()))
                    .collect(),
            ));
        };
        for file in scene.files() {
            stamps.add(self.relative(&file));
        }
        let earlier_dispatches = engine.gpu_dispatches();
        let has_extents = |array: &SourceArray| {
            array
                .located
                .as_ref()
                .is_some_and(|at| !at.extents.is_empty())
        };
        let skips_proofs =
            self.verifies && (scene.unwrapped.is_some() || scene.arrays.iter().any(has_extents));
        scene.skips_proofs = skips_proofs;
        let mut archived = self.archive(engine, &mut scene, &stamps, order, partial);
        // A recipe without a proof may have been wrong, as when two programs wrote one file's chunks.
        let may_be_recipe =
            |error: &Error| error.is_of_content() || matches!(error.cause(), Error::Damaged(_));
        if skips_proofs && archived.as_ref().is_err_and(may_be_recipe) {
            stamps.check_unchanged()?;
            if let Ok(reopened) = self.open_source(engine, order)? {
                scene = reopened;
                archived = self.archive(engine, &mut scene, &stamps, order, partial);
            }
        }
        // A change explains any other failure, so it is the one to report.
        stamps.check_unchanged()?;
        Ok(Reply::Compressed {
            archived: Box::new(archived?),
            gpu_dispatches: engine.gpu_dispatches() - earlier_dispatches,
            broken: scene.broken,
        })
    }

    /// Compresses into `partial`, verifies that, and hashes it and the sources.
    fn archive(
        &self,
        engine: &Engine,
        scene: &mut SourceScene,
        stamps: &SourceStamps,
        order: &WorkOrder,
        partial: &Path,
    ) -> Result<Archived> {
        let started = Instant::now();
        let archive = with_suffix(&order.relative.0, ".hsc");
        let shown_as = self.store.join(&archive);
        let is_plain = matches!(order.kind, WorkKind::Store { .. });
        let mut options = self.options.clone();
        if scene.scene.driver == BUNDLE_DRIVER && !options.fidelity.is_lossless() {
            scene.notices.push(BUNDLE_STAYS_EXACT.into());
        }
        if !matches!(
            order.kind,
            WorkKind::Scene {
                stays_lossless: false
            } | WorkKind::Stack {
                stays_lossless: false,
                ..
            }
        ) {
            options.fidelity = Fidelity::Lossless;
        }
        if !options.fidelity.is_lossless() {
            keep_ancillary_exact(scene);
        }
        let keep = if is_plain { Keep::File } else { self.keep };
        // Until it has its source's rights, it has none for others.
        let file = File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(partial)
            .in_output(&shown_as)?;
        let members = scene.members.clone();
        let len = members.space().len().max(1) as f64;
        for member in &members.0 {
            // A quarter of the budget, shared out by size.
            member.file.start_hashing(
                (engine.memory() as f64 / 4.0 * member.file.len() as f64 / len) as usize,
            );
        }
        let engine = &engine.with_memory(engine.memory() - engine.memory() / 4);
        let sizes = Compression {
            engine,
            options: &options,
            keep,
            falls_back_on: self.falls_back_on(),
            parity: self.parity,
            path: partial,
            shown_as: &shown_as,
        }
        .run(scene)?;
        // A device does not vouch for its own work.
        let written = open_archive(&engine.on_cpu(), partial)?;
        let kept: HashSet<PathBuf> = scene
            .kept_files(&written.layout()?)
            .iter()
            .map(|path| without_dots(self.relative(path)))
            .collect();
        let max_error = self
            .verifies
            .then(|| against_source(&written, scene, &[]).map(|matched| matched.max_error))
            .transpose()
            .in_file(&shown_as)?;

        let (source_files, archive_sha256) =
            engine.join(|| stamps.hashed(&members), || sha256(partial))?;
        let mut source_files = source_files?;
        for file in &mut source_files {
            file.is_apart = !kept.contains(&without_dots(&file.path.0));
        }
        Permissions::of_all(&scene.files()).inspect(|access| access.apply(partial));
        file.sync_all().in_output(&shown_as)?;
        let gpu_failure = engine
            .gpu_failure()
            .map(|failure| format!("the GPU failed, so the CPU did the work: {failure}"));
        Ok(Archived {
            archive: StoredPath(archive),
            archive_bytes: sizes.archive_bytes,
            archive_sha256: archive_sha256?,
            source_bytes: sizes.source_bytes,
            source_files,
            samples: sizes.samples,
            max_error,
            byte_exact: Some(sizes.is_exact),
            is_plain,
            is_stack: scene.scene.driver == STACK_DRIVER,
            seconds: started.elapsed().as_secs_f64(),
            device: engine.device_name(),
            notices: scene.notices.iter().cloned().chain(gpu_failure).collect(),
            backup: None,
        })
    }
}

/// Writes a reply to the supervisor. A failure is ignored, since the supervisor is then gone and
/// the end of the input is about to stop this process.
fn send(order: usize, reply: Reply) {
    let mut line = serde_json::to_vec(&(order, reply)).unwrap_or_default();
    line.push(b'\n');
    standard_output().write_all(&line).ok();
}
