//! Outputs appear whole or not at all: they are written in a hidden folder, synced, then renamed.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use super::paths::{folder_of, with_suffix};
use super::permissions::Permissions;
use super::sparse::Sparse;
use crate::base::{
    DiskFile, Error, InFile, ReadAt, Result, have_same_start, invalid, open_named, writer_at,
};

pub const PARTIAL_PREFIX: &str = ".hsc-partial-";
pub const ALREADY_EXISTS: &str =
    "it already exists; choose another output with -o, or replace it with --force";

/// A temporary folder that no one else can look into.
pub fn private_folder(parent: &Path) -> io::Result<tempfile::TempDir> {
    tempfile::Builder::new()
        .prefix(PARTIAL_PREFIX)
        .permissions(fs::Permissions::from_mode(0o700))
        .tempdir_in(parent)
}

/// An output that is being written in a hidden folder. Dropping it without publishing leaves
/// nothing behind.
pub struct Staging {
    folder: tempfile::TempDir,
    output: PathBuf,
    overwrites: bool,
    /// Files that no output may replace, even when forced.
    sources: Vec<PathBuf>,
    /// The caller takes the files from the folder itself, so nothing that exists is in their way.
    is_apart: bool,
    /// It leaves the files that [`Staging::stale_sidecars`] lists, and does not delete them.
    pub keeps_sidecars: bool,
}

impl Staging {
    pub fn new(output: &Path, overwrites: bool, sources: &[PathBuf]) -> Result<Self> {
        if output.file_name().is_none() || output.is_dir() {
            return invalid("this is a folder; name a file to write").in_file(output);
        }
        let folder = private_folder(folder_of(output));
        // The temporary name would only confuse.
        let folder = folder
            .map_err(|error| {
                std::io::Error::new(
                    error.kind(),
                    format!("its folder cannot be written to: {}", error.kind()),
                )
            })
            .in_output(output)?;
        let staging = Self {
            folder,
            output: output.to_owned(),
            overwrites,
            sources: sources
                .iter()
                .filter_map(|source| source.canonicalize().ok())
                .collect(),
            is_apart: false,
            keeps_sidecars: false,
        };
        staging.check_free(output).map(|()| staging)
    }

    /// Stages an output inside `scratch`, for a caller that will not publish it as it is.
    pub fn apart(output: &Path, scratch: &Path) -> Result<Self> {
        Ok(Self {
            folder: private_folder(scratch).in_output(output)?,
            output: output.to_owned(),
            overwrites: false,
            sources: Vec::new(),
            is_apart: true,
            keeps_sidecars: true,
        })
    }

    pub fn check_free(&self, path: &Path) -> Result<()> {
        match path.symlink_metadata() {
            _ if self.is_apart => Ok(()),
            Err(_) => Ok(()),
            Ok(_)
                if path
                    .canonicalize()
                    .is_ok_and(|real| self.sources.contains(&real)) =>
            {
                invalid("this is an input, and hsc never replaces one; choose another output")
            }
            Ok(found) if !found.is_file() && !found.is_symlink() => {
                invalid("this is not a regular file; choose another output")
            }
            Ok(_) if !self.overwrites => invalid(ALREADY_EXISTS),
            Ok(_) => Ok(()),
        }
        .in_file(path)
    }

    /// Like [`Staging::check_free`], but accepts an existing sidecar of this length. Another scene
    /// may have restored the same one, which shows once its bytes can be compared.
    pub fn check_free_for(&self, path: &Path, len: u64) -> Result<()> {
        let may_be_shared =
            path != self.output && path.metadata().is_ok_and(|found| found.len() == len);
        if may_be_shared {
            Ok(())
        } else {
            self.check_free(path)
        }
    }

    /// A folder beside the output for files that are not published.
    pub fn scratch(&self) -> Result<tempfile::TempDir> {
        private_folder(folder_of(self.folder.path())).in_output(&self.output)
    }

    pub fn output(&self) -> &Path {
        &self.output
    }

    /// Returns the path at which to write the output. Whatever else appears beside it is published
    /// too.
    pub fn path(&self) -> PathBuf {
        self.folder
            .path()
            .join(self.output.file_name().unwrap_or_default())
    }

    /// Lists each file that has been written, by its path from the output's folder and where it is now.
    pub fn files(&self) -> Result<Vec<(PathBuf, PathBuf)>> {
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(self.folder.path()).sort_by_file_name() {
            let entry = entry.map_err(io::Error::from).in_output(&self.output)?;
            if let Ok(relative) = entry.path().strip_prefix(self.folder.path())
                && !entry.file_type().is_dir()
            {
                files.push((relative.to_owned(), entry.into_path()));
            }
        }
        Ok(files)
    }

    /// Lists the sidecars of the file that the output replaces, which GDAL would apply to the new one.
    pub fn stale_sidecars(&self) -> Vec<PathBuf> {
        let is_stale = |suffix: &&str| {
            let sidecar = with_suffix(&self.output, suffix);
            sidecar.exists()
                && self.check_free(&sidecar).is_ok()
                && !with_suffix(&self.path(), suffix).exists()
        };
        let suffixes = [".aux.xml", ".msk", ".ovr"].into_iter();
        let stale = suffixes
            .filter(|_| self.overwrites && self.output.exists())
            .filter(is_stale);
        stale
            .map(|suffix| with_suffix(&self.output, suffix))
            .collect()
    }

    pub fn publish_bytes(self, bytes: &[u8]) -> Result<()> {
        std::fs::write(self.path(), bytes).in_output(&self.output)?;
        self.publish()
    }

    pub fn publish(self) -> Result<()> {
        self.publish_with(&|_| None).map(drop)
    }

    /// Like [`Staging::publish_with`], but it deletes nothing. GDAL would apply the replaced file's sidecars to
    /// the new one, so they get other names unless `is_wanted`. Those are returned after the published paths.
    pub fn publish_restored(
        mut self,
        access_of: &dyn Fn(&Path) -> Option<Permissions>,
        is_wanted: impl Fn(&Path) -> bool,
    ) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
        self.keeps_sidecars = true;
        let stale = self
            .stale_sidecars()
            .into_iter()
            .filter(|stale| !is_wanted(stale));
        let renamed = stale
            .map(|stale| set_aside(&stale))
            .collect::<Result<_>>()?;
        let output = self.output.clone();
        Ok((self.publish_with(access_of).in_output(&output)?, renamed))
    }

    /// Sidecars go first, so that the output itself is the last to appear. `access_of` gives each
    /// file's rights by its final path. Returns those paths.
    pub fn publish_with(
        self,
        access_of: &dyn Fn(&Path) -> Option<Permissions>,
    ) -> Result<Vec<PathBuf>> {
        let entries = std::fs::read_dir(self.folder.path())?.map(|entry| Ok(entry?.path()));
        let mut staged = entries.collect::<Result<Vec<PathBuf>>>()?;
        staged.sort_by_key(|path| *path == self.path());
        let target = |path: &Path| {
            self.output
                .with_file_name(path.file_name().unwrap_or_default())
        };
        // Two scenes may share a sidecar, which the first has then restored.
        staged.retain(|path| {
            self.overwrites
                || *path == self.path()
                || !have_same_bytes(path, &target(path)).unwrap_or(false)
        });
        for path in &staged {
            self.check_free(&target(path))?;
            for entry in walkdir::WalkDir::new(path).contents_first(true) {
                let entry = entry.map_err(io::Error::from).in_output(&target(path))?;
                let file = File::open(entry.path()).in_output(&target(path))?;
                let relative = entry
                    .path()
                    .strip_prefix(self.folder.path())
                    .unwrap_or(entry.path());
                match access_of(&self.output.with_file_name(relative)) {
                    Some(access) if entry.file_type().is_dir() => {
                        access.for_folder().apply(entry.path())
                    }
                    Some(access) => access.apply(entry.path()),
                    None => {}
                }
                file.sync_all().in_output(&target(path))?;
            }
        }
        for stale in self
            .stale_sidecars()
            .iter()
            .filter(|_| !self.keeps_sidecars)
        {
            std::fs::remove_file(stale).in_output(stale)?;
        }
        for path in &staged {
            rename(path, &target(path), self.overwrites || path.is_dir())
                .in_output(&target(path))?;
        }
        sync_folder(folder_of(&self.output))?;
        Ok(staged.iter().map(|path| target(path)).collect())
    }
}

/// Renames a file. Unless it `overwrites`, it fails if the name is taken, even by a run at the same
/// moment.
fn rename(from: &Path, to: &Path, overwrites: bool) -> io::Result<()> {
    if overwrites {
        return fs::rename(from, to);
    }
    let mut file = tempfile::TempPath::try_from_path(from)?;
    file.disable_cleanup(true);
    Ok(file.persist_noclobber(to)?)
}

/// Gives a file the first free name of `x.~1~`, `x.~2~` and so on, and returns that.
fn set_aside(path: &Path) -> Result<PathBuf> {
    let mut names = (1u64..).map(|number| with_suffix(path, format!(".~{number}~")));
    let free = names
        .find(|name| name.symlink_metadata().is_err())
        .unwrap_or_default();
    rename(path, &free, false).in_output(path).map(|()| free)
}

/// Gives a finished, synced file its name. That may be on another disk, which a rename cannot reach.
pub fn move_into_place(from: &Path, to: &Path, overwrites: bool) -> Result<()> {
    match rename(from, to, overwrites) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            let mut staging = Staging::new(to, overwrites, &[])?;
            staging.keeps_sidecars = true;
            let original = open_named(from)?;
            let copy = Sparse(DiskFile::create(&staging.path(), original.len(), to)?);
            original.stream_to(&mut writer_at(&copy, 0))?;
            let access = Permissions::of(from);
            staging.publish_with(&|_| access).map(drop)
        }
        outcome => outcome.in_output(to),
    }
}

/// Makes a rename durable. Some network file systems cannot, and have no need to.
pub fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error)
            if matches!(
                error.kind(),
                std::io::ErrorKind::InvalidInput | std::io::ErrorKind::Unsupported
            ) =>
        {
            Ok(())
        }
        result => result.in_output(folder),
    }
}

/// The fewest new bytes that are worth a sync. Each sync also commits the file system's journal.
const MIN_FLUSH_LEN: u64 = 4 << 20;

/// Keeps the disk busy with `file` while `work` fills it, so that the final sync finds little to
/// do.
pub fn flushing<R>(file: &File, work: impl FnOnce() -> Result<R>) -> Result<R> {
    std::thread::scope(|scope| {
        let (working, stopped) = mpsc::channel::<()>();
        let flusher = scope.spawn(move || {
            let mut synced = 0;
            while stopped.recv_timeout(Duration::from_millis(40))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                let written = 512 * file.metadata()?.blocks();
                if written >= synced + MIN_FLUSH_LEN {
                    file.sync_data()?;
                    synced = written;
                }
            }
            std::io::Result::Ok(())
        });
        let result = work();
        drop(working);
        // The system reports a failed write to only one sync, so this one's error must not be
        // dropped.
        flusher.join().unwrap_or(Ok(())).map_err(Error::of_write)?;
        result
    })
}

fn have_same_bytes(first: &Path, second: &Path) -> Result<bool> {
    // Opening a pipe would wait for its writer.
    if !second.is_file() {
        return Ok(false);
    }
    let [first, second] = [open_named(first)?, open_named(second)?];
    Ok(first.len() == second.len() && have_same_start(&first, &second, first.len())?)
}
