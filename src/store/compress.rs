//! One scene into one archive file.

use std::fs::File;
use std::path::Path;

use super::exceptions::{exactness_notices, protect_flags};
use super::keep::{
    ALWAYS_AFFORDABLE, Keep, KeepPlan, StoredFiles, TOO_COSTLY, is_lossy, is_rebuilt, keep_plan,
};
use crate::api::{Archive, Engine, Writer};
use crate::base::{DiskFile, Error, InFile, Named, Options, Result};
use crate::disk::flushing;
use crate::formats::{Members, Request, SourceArray, SourceScene, is_only_bytes, open};
use crate::preserve::Purpose;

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
        Err(error) if falls_back_on(&error) && !path.is_dir() => Ok(as_bytes(
            path,
            Members::gather(path, &[])?,
            &not_a_scene(&error),
        )),
        opened => opened,
    }
}

/// Words a failure for the archive's notices. It has no path or note, which would make the archive
/// depend on where it was made.
fn not_a_scene(error: &Error) -> String {
    format!("it cannot be read as a scene ({})", error.cause())
}

pub fn as_bytes(path: &Path, members: Members, why: &str) -> SourceScene {
    let mut source = SourceScene::plain(path, members);
    source.notices.push(format!(
        "{why}, so it is stored as bytes alone, with no windows or conversions"
    ));
    source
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
        let source_bytes = source.files_len();
        let has_arrays = !source.arrays.is_empty() || source.scene.group.is_some();
        // The promise is 1% and a header.
        let limit = if self.keep == Keep::File && has_arrays {
            source_bytes + source_bytes / 100 + 1024
        } else {
            u64::MAX
        };
        let why = match self.write(source, limit) {
            Ok(Some(len)) if len <= limit => {
                return self.sizes(source, source_bytes, self.add_parity(len)?);
            }
            Ok(_) => "its samples would not fit beside the file itself".into(),
            Err(error) if has_arrays && (self.falls_back_on)(&error) => not_a_scene(&error),
            Err(error) => return Err(error),
        };
        *source = as_bytes(&source.path, source.members.clone(), &why);
        self.run(source)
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
        source.notices.clone_from(&archive.scene().notices);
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
            let purpose = |array: &SourceArray| match keep_plan {
                KeepPlan::Files if is_lossy(array, self.options) => Purpose::RebuildAnew,
                KeepPlan::Files => Purpose::RebuildExactly,
                KeepPlan::Samples(_) => Purpose::Read,
            };
            if let KeepPlan::Samples(_) = keep_plan {
                source.drop_auxiliary();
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
        let must_keep = self.keep == Keep::File || !source.unreadable.is_empty();
        if kept.files.layout.is_whole()
            && !(must_keep || is_cheap || is_rebuilt(source, &kept.files))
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
            kept = StoredFiles::sidecars_only(source, self.keep, Some(TOO_COSTLY))?;
            kept.files.write(self.engine, &mut writer, u64::MAX)?;
        }
        writer.finish_with(&kept.scene(source))
    }

    fn write_arrays(&self, source: &SourceScene, writer: &mut Writer) -> Result<()> {
        for array in &source.arrays {
            let options = Options {
                protected: Some(array.protected.clone()),
                ..self.options.clone()
            };
            let named = Named::new(array.source()?, &source.path);
            writer.write_source(&named, &options, &array.exact)?;
        }
        Ok(())
    }
}
