//! The folder that a tree is restored into: what is there already, and how a file gets its place.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use super::folders::OwnFolders;
use crate::base::{InFile, Result, invalid};
use crate::disk::{
    PARTIAL_PREFIX, Permissions, folder_of, move_into_place, sync_folder, with_suffix,
};
use crate::store::folder::names::{is_reserved, without_suffix};
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::{Digest, sha256};
use crate::store::tree::{Entry, Tree};

/// A finished file in the scratch folder, with the place and the permissions that it is to get.
pub struct StagedFile {
    pub staged: PathBuf,
    pub target: PathBuf,
    pub access: Permissions,
}

/// The output of one run of a restore.
pub struct Output<'a> {
    folder: &'a ArchiveFolder,
    root: &'a Path,
    overwrites: bool,
    /// The real paths of the root and of the archive folder, which may lie one in the other.
    real: Option<(PathBuf, PathBuf)>,
    folders: OwnFolders,
    /// The folders that have gained a name.
    written: BTreeSet<PathBuf>,
    /// The folder for unfinished files. Its name is always the same, so that a run can clear up after a
    /// killed one.
    scratch: PathBuf,
    /// Each run that uses the scratch folder holds a shared lock on it.
    scratch_lock: Option<File>,
}

impl<'a> Output<'a> {
    pub fn new(folder: &'a ArchiveFolder, tree: &Tree, root: &'a Path, overwrites: bool) -> Self {
        let mut name = PathBuf::from(format!("{PARTIAL_PREFIX}restore"));
        while !tree.below(&folder.prefix.join(&name)).is_empty() {
            name = with_suffix(&name, "-");
        }
        Self {
            folder,
            root,
            overwrites,
            real: root.canonicalize().ok().zip(folder.top.canonicalize().ok()),
            folders: OwnFolders::default(),
            written: BTreeSet::new(),
            scratch: root.join(name),
            scratch_lock: None,
        }
    }

    /// Returns the place for a path of the tree.
    pub fn target(&self, recorded: &Path) -> PathBuf {
        match self.folder.local(recorded) {
            Some(local) if local.as_os_str().is_empty() => self.root.to_owned(),
            local => self.root.join(local.unwrap_or(recorded)),
        }
    }

    /// Whether a place is one that the archive folder needs for itself.
    fn is_in_use(&self, target: &Path) -> bool {
        self.real.as_ref().is_some_and(|(root, top)| {
            let real = root.join(target.strip_prefix(self.root).unwrap_or(target));
            let is_archive = |inside: &Path| without_suffix(inside).is_some() && target.is_file();
            real.strip_prefix(top)
                .is_ok_and(|inside| is_reserved(inside) || is_archive(inside))
        })
    }

    pub fn make_folder(&mut self, entry: &Entry) -> Result<()> {
        let target = self.target(&entry.path);
        if self.is_in_use(&target) {
            return invalid(IN_USE).in_file(&target);
        }
        self.folders.make(&target, entry)
    }

    /// Whether the file at `target` has this length and checksum.
    pub fn has(&self, target: &Path, len: u64, wanted: Digest) -> bool {
        let has_len = target
            .metadata()
            .is_ok_and(|found| found.is_file() && found.len() == len);
        has_len && sha256(target).is_ok_and(|own| own == wanted)
    }

    /// Fails unless a new file may go to `target`.
    pub fn check_free(&self, target: &Path) -> Result<()> {
        match target.symlink_metadata() {
            _ if self.is_in_use(target) => invalid(IN_USE),
            Err(_) => Ok(()),
            Ok(found) if !found.is_file() && !found.is_symlink() => invalid("this is not a regular file; choose another output"),
            Ok(_) if self.overwrites => Ok(()),
            Ok(_) => invalid("it already exists, with other bytes; choose another output with -o, or replace it with --force"),
        }
        .in_file(target)
    }

    pub fn scratch(&mut self) -> Result<PathBuf> {
        while self.scratch_lock.is_none() {
            self.folders.open(self.root)?;
            self.clear_scratch();
            let made = fs::DirBuilder::new()
                .mode(0o700)
                .recursive(true)
                .create(&self.scratch);
            made.in_output(self.root)?;
            // A run that has just ended may remove it before it is locked.
            let lock = File::open(&self.scratch).inspect(|lock| lock.lock_shared().unwrap_or(()));
            if self.scratch.exists() {
                self.scratch_lock = Some(lock.in_output(self.root)?);
            }
        }
        Ok(self.scratch.clone())
    }

    /// Removes the scratch folder, unless another run is using it.
    fn clear_scratch(&mut self) {
        self.scratch_lock = None;
        if let Ok(lock) = File::open(&self.scratch)
            && !matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock))
        {
            fs::remove_dir_all(&self.scratch).ok();
        }
    }

    /// Gives files their permissions, puts them on the disk, and then names them. Returns what came of each.
    pub fn publish(&mut self, files: &[StagedFile]) -> Result<Vec<Result<()>>> {
        // For the thousands of files of a pack, one sync of the file system is far quicker.
        let syncs_each = files.len() <= 32 || !cfg!(target_os = "linux");
        for StagedFile {
            staged,
            target,
            access,
        } in files
        {
            // It is opened first, since its own permissions may forbid that.
            let file = syncs_each.then(|| File::open(staged));
            access.apply(staged);
            file.map(|file| file?.sync_all())
                .transpose()
                .in_output(target)?;
        }
        #[cfg(target_os = "linux")]
        if let Some(scratch) = self.scratch_lock.as_ref().filter(|_| !syncs_each) {
            rustix::fs::syncfs(scratch)
                .map_err(std::io::Error::from)
                .in_output(self.root)?;
        }
        let mut place = |file: &StagedFile| {
            let folder = folder_of(&file.target);
            self.folders.open(folder)?;
            self.written.insert(folder.to_owned());
            move_into_place(&file.staged, &file.target, self.overwrites)
        };
        Ok(files.iter().map(&mut place).collect())
    }

    /// Gives the folders their permissions and times. An interrupted restore leaves that to the next run.
    pub fn finish(mut self) -> Result<()> {
        self.clear_scratch();
        self.written
            .iter()
            .try_for_each(|folder| sync_folder(folder))?;
        std::mem::take(&mut self.folders).finish()
    }
}

impl Drop for Output<'_> {
    fn drop(&mut self) {
        self.clear_scratch();
    }
}

const IN_USE: &str = "the archive folder needs this name for itself; choose another output with -o";
