//! One scene into one archive file.

use std::fs::File;
use std::path::Path;

use super::exceptions::{exactness_notices, protect_flags};
use super::keep::{
    ALWAYS_AFFORDABLE, Keep, KeepPlan, StoredFiles, TOO_COSTLY, is_lossy, is_recompressed,
    keep_plan, stored_twice,
};
use crate::api::{Archive, Engine, Writer};
use crate::base::{DiskFile, Error, Fidelity, InFile, Method, Named, Options, Result};
use crate::disk::flushing;
use crate::formats::{
    BUNDLE_DRIVER, Members, Request, SourceArray, SourceScene, is_one_scene, is_only_bytes, open,
};
use crate::preserve::Purpose;

pub const BUNDLE_STAYS_EXACT: &str =
    "a bundle is always kept byte for byte; unpack it for its scenes to be lossy";

/// The sizes of a new archive and of its source.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    pub samples: u64,
    /// The bytes that the samples take uncompressed.
    pub sample_bytes: u64,
    /// The bytes of the source's files.
    pub source_bytes: u64,
    pub archive_bytes: u64,
    /// The archive restores every file byte for byte.
    pub is_exact: bool,
}

impl Sizes {
    pub fn ratio(self) -> f64 {
        self.source_bytes as f64 / self.archive_bytes as f64
    }

    pub fn bits_per_sample(self) -> f64 {
        8.0 * self.archive_bytes as f64 / self.samples.max(1) as f64
    }
}

/// The settings for compressing one scene, and the path to write.
pub struct Compression<'a> {
    pub engine: &'a Engine,
    pub options: &'a Options,
    pub keep: Keep,
    /// Which failures to read the source as a scene leave it to be stored as bytes alone.
    pub falls_back_on: fn(&Error) -> bool,
    /// The parity's size over the archive's.
    pub parity: Option<f64>,
    pub path: &'a Path,
    /// What a failure to write is blamed on.
    pub shown_as: &'a Path,
}

/// Opens a scene. If that fails with an error that `falls_back_on` accepts, it takes the files as
/// bytes alone.
pub fn open_or_bytes(
    path: &Path,
    request: &Request,
    falls_back_on: fn(&Error) -> bool,
) -> Result<SourceScene> {
    match open(path, request) {
        Err(error) if falls_back_on(&error) && (!path.is_dir() || is_one_scene(path)) => {
            Ok(as_bytes(path, Members::gather(path, &[])?, &error))
        }
        opened => opened,
    }
}

/// Takes the files that have failed to be read as a scene. The notice has none of the error's paths
/// or notes, which would make the archive depend on where it was made.
fn as_bytes(path: &Path, members: Members, error: &Error) -> SourceScene {
    let why = format!("it cannot be read as a scene ({})", error.cause());
    let mut source = SourceScene::bytes_alone(path, members, &why);
    source.broken = error.is_broken_input().then(|| error.to_string());
    source
}

/// Returns the most that an archive takes under `--keep file`, which is 1% more and a header.
fn size_with_keep_file(source_bytes: u64) -> u64 {
    source_bytes + source_bytes / 100 + 1024
}

/// Returns a length that the scene's samples are sure to take, however plain they are.
fn least_size(source: &SourceScene) -> Result<u64> {
    const MIN_TILE_LEN: u64 = 16;
    let tiles = |array: &SourceArray| {
        let tile = Engine::tile_for(array.shape)?;
        Ok(array.shape.pixels().div_ceil(tile.pixels()) as u64 * MIN_TILE_LEN)
    };
    source.arrays.iter().map(tiles).sum()
}

impl Compression<'_> {
    /// Afterwards `source` is what was stored, with the archive's notices.
    pub fn run(&self, source: &mut SourceScene) -> Result<Sizes> {
        if source.scene.driver.is_empty() && is_only_bytes(&source.scene) && self.keep != Keep::File
        {
            return Self {
                keep: Keep::File,
                ..*self
            }
            .run(source);
        }
        if source.scene.driver == BUNDLE_DRIVER {
            if !self.options.fidelity.is_lossless() {
                source.notices.push(BUNDLE_STAYS_EXACT.into());
            }
            let options = &Options {
                fidelity: Fidelity::Lossless,
                method: Method::default(),
                ..self.options.clone()
            };
            return Compression {
                options,
                keep: Keep::File,
                falls_back_on: Error::is_of_content,
                ..*self
            }
            .run_as_it_is(source);
        }
        self.run_as_it_is(source)
    }

    fn run_as_it_is(&self, source: &mut SourceScene) -> Result<Sizes> {
        let source_bytes = source.files_len();
        let has_arrays = !source.arrays.is_empty() || source.scene.group.is_some();
        let limit = match self.keep == Keep::File && has_arrays {
            true => size_with_keep_file(source_bytes),
            false => u64::MAX,
        };
        // A few bytes can declare an empty scene that would take all night to go through.
        let is_hollow = self.keep == Keep::Auto
            && !source.is_partial
            && source.elsewhere.is_empty()
            && least_size(source)? > (100 * source_bytes).max(1 << 20);
        let outcome = match is_hollow || least_size(source)? > limit {
            true => Ok(None),
            false => self.write(source, limit),
        };
        let (path, members) = (&source.path, source.members.clone());
        let bytes = match outcome {
            Ok(Some(len)) if len <= limit => {
                let sizes = self.sizes(source, source_bytes, self.add_parity(len)?)?;
                source
                    .notices
                    .extend(self.growth_notice(source_bytes, len).filter(|_| has_arrays));
                return Ok(sizes);
            }
            Ok(_) => SourceScene::bytes_alone(
                path,
                members,
                "its samples would not fit beside the file itself",
            ),
            Err(error) if has_arrays && (self.falls_back_on)(&error) => {
                let error = if source.has_corrupt_data {
                    error.of_broken_input()
                } else {
                    error
                };
                as_bytes(path, members, &error)
            }
            Err(error) => return Err(error),
        };
        let contents = std::mem::take(&mut source.scene.contents);
        *source = bytes;
        source.scene.contents = contents;
        self.run(source)
    }

    /// Says so if an archive of `len` bytes, before any parity, is larger than its source.
    fn growth_notice(&self, source_bytes: u64, len: u64) -> Option<String> {
        let most = size_with_keep_file(source_bytes);
        let mut notice = format!(
            "the archive is larger than its source, with {len} bytes against {source_bytes}"
        );
        if self.keep != Keep::File {
            notice += &format!("; --keep file would take at most {most}");
        }
        (source_bytes > 0 && len > source_bytes).then_some(notice)
    }

    /// Adds any parity, and returns the new length.
    fn add_parity(&self, core_len: u64) -> Result<u64> {
        let Some(share) = self.parity else {
            return Ok(core_len);
        };
        let mut file = DiskFile::update(self.path, core_len, self.shown_as)?;
        self.engine.add_parity(&mut file, share)
    }

    /// Opens the new archive and reports on it. One that a reader would refuse is an error here.
    fn sizes(
        &self,
        source: &mut SourceScene,
        source_bytes: u64,
        archive_bytes: u64,
    ) -> Result<Sizes> {
        let opened = Archive::from_reader(File::open(self.path).in_file(self.shown_as)?);
        let archive = match opened.and_then(|archive| archive.layout().map(|_| archive)) {
            Err(cause) if !matches!(cause, Error::Io(_)) => Err(Error::Internal(format!(
                "made an archive that does not open ({cause})"
            ))),
            opened => opened,
        };
        let archive = archive.in_file(self.shown_as)?;
        source.notices = archive.notices();
        Ok(Sizes {
            samples: source
                .arrays
                .iter()
                .map(|array| array.shape.samples() as u64)
                .sum(),
            sample_bytes: source.arrays.iter().map(SourceArray::bytes).sum(),
            source_bytes,
            archive_bytes,
            is_exact: archive.is_byte_exact(),
        })
    }

    /// Returns the archive's length, or `None` once it is sure to pass `limit`.
    fn write(&self, source: &mut SourceScene, limit: u64) -> Result<Option<u64>> {
        let notices = source.notices.clone();
        let attempt = || {
            source.notices.clone_from(&notices);
            let file = File::create(self.path).in_output(self.shown_as)?;
            flushing(&file, || self.fill(&file, source, limit))
        };
        match self.engine.discarding_wrong_work(attempt) {
            Err(error) if error.is_write() => Err(error).in_file(self.shown_as),
            other => other.in_file(&source.path),
        }
    }

    /// Makes every array readable, and lays out the files if they may be kept.
    fn prepare(&self, source: &mut SourceScene) -> Result<StoredFiles> {
        loop {
            let keep_plan = keep_plan(source, self.options, self.keep);
            let skips_proofs = source.skips_proofs;
            let purpose = |array: &SourceArray| match keep_plan {
                KeepPlan::Files if is_recompressed(array, self.options) => Purpose::RebuildAnew,
                KeepPlan::Files if skips_proofs => Purpose::RebuildUnproved,
                KeepPlan::Files => Purpose::RebuildExactly,
                KeepPlan::Samples(_) => Purpose::Read,
            };
            if let KeepPlan::Samples(_) = keep_plan {
                source.drop_auxiliary();
                for array in &mut source.arrays {
                    array.is_dropped = false;
                }
            }
            match (source.expand(self.engine, purpose)?, keep_plan) {
                (Some(expanded), KeepPlan::Files) => return StoredFiles::whole(source, expanded),
                (Some(_), KeepPlan::Samples(why)) => {
                    return StoredFiles::sidecars_only(source, self.keep, why);
                }
                (None, _) => {}
            }
        }
    }

    fn fill(&self, file: &File, source: &mut SourceScene, limit: u64) -> Result<Option<u64>> {
        let mut kept = self.prepare(source)?;
        if protect_flags(self.engine, source, self.options)? {
            kept = self.prepare(source)?;
        }
        if !self.options.fidelity.is_lossless() {
            source.notices.extend(exactness_notices(source));
        }
        if source.has_checksums
            && kept.files.layout.is_whole()
            && source
                .arrays
                .iter()
                .any(|array| is_lossy(array, self.options))
        {
            source
                .notices
                .push("the checksums in its header will not match the lossy samples".into());
        }
        let is_cheap = kept.files.has_few_literal_bytes(ALWAYS_AFFORDABLE);
        let must_keep = self.keep == Keep::File
            || !(source.unreadable.is_empty() || source.has_known_structure);
        if kept.files.layout.is_whole()
            && !(must_keep || is_cheap || stored_twice(source).is_empty())
        {
            kept.files.use_sections();
            return self.fill_if_affordable(file, source, kept).map(Some);
        }
        // First, so that a size target counts them, and a cut archive keeps its files' headers.
        let scene = kept.scene(source);
        let mut writer = Writer::with_files(self.engine, file, &scene)?;
        // If the file itself hardly compresses, its samples cannot fit beside it.
        if !kept
            .files
            .write(self.engine, &mut writer, limit - limit / 50)?
        {
            return Ok(None);
        }
        self.write_arrays(source, &mut writer)?;
        writer.finish().map(Some)
    }

    /// The files are kept if they compress to less than the samples did, so those go first.
    fn fill_if_affordable(
        &self,
        file: &File,
        source: &mut SourceScene,
        mut kept: StoredFiles,
    ) -> Result<u64> {
        let scene = source.scene.clone();

        let mut writer = Writer::with_files(self.engine, file, &scene)?;
        self.write_arrays(source, &mut writer)?;
        let affordable = writer.written().max(ALWAYS_AFFORDABLE);
        if !kept.files.write(self.engine, &mut writer, affordable)? {
            writer.take_back_literals()?;
            kept = self.without_costly_blocks(source, affordable)?;
            kept.files.write(self.engine, &mut writer, u64::MAX)?;
        }
        writer.finish_with(&kept.scene(source))
    }

    /// Gives up the exact file. If its structure is known, only the compressed samples are given up,
    /// and only if they are what takes more than `affordable` bytes.
    fn without_costly_blocks(
        &self,
        source: &mut SourceScene,
        affordable: u64,
    ) -> Result<StoredFiles> {
        if !source.has_known_structure {
            return StoredFiles::sidecars_only(source, self.keep, Some(TOO_COSTLY));
        }
        let arrays = stored_twice(source);
        let cost: u64 = arrays
            .iter()
            .map(|&array| source.arrays[array].compressed_len())
            .sum();
        for array in arrays {
            source.arrays[array].is_too_costly = cost > affordable;
        }
        self.prepare(source)
    }

    fn write_arrays(&self, source: &SourceScene, writer: &mut Writer) -> Result<()> {
        for array in &source.arrays {
            let options = Options {
                protected: Some(array.protected.clone()),
                is_beyond_noise: array.is_beyond_noise,
                ..self.options.clone()
            };
            let named = Named::new(array.source()?, &source.path);
            writer.write_source(&named, &options, &array.exact)?;
        }
        Ok(())
    }
}
