//! An archive's files in a temporary place, to be checked or copied from there.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::hash::{Digest, sha256};
use crate::api::Archive;
use crate::base::{InFile, ReadAt, Result, Slice, WriteAt, intact};
use crate::disk::{Staging, Workspace};
use crate::formats::{OutputRequest, RestoreJob, Subset};
use crate::preserve::{member_path, restore_joined};

/// The files of a pack, one after another in memory or in one temporary file.
pub struct Unpacked {
    bytes: Arc<dyn WriteAt>,
    files: BTreeMap<PathBuf, Range<u64>>,
}

/// A file that an archive restores.
pub struct RestoredFile {
    pub path: PathBuf,
    pub len: u64,
    pub sha256: Digest,
}

impl Unpacked {
    /// Restores a pack as the folder `source`. With `salvages`, damaged files have wrong bytes.
    pub fn new(archive: &Archive, source: &Path, scratch: &Path, salvages: bool) -> Result<Self> {
        const IN_MEMORY: u64 = 64 << 20;
        let layout = archive.layout()?;
        archive.named(intact(salvages || archive.is_byte_exact(), "it is no pack"))?;
        let bytes = Workspace::new(scratch, IN_MEMORY).blank(layout.members_len())?;
        archive.named(restore_joined(
            archive,
            &layout,
            bytes.clone(),
            scratch,
            salvages,
        ))?;
        let mut end = 0;
        let files = layout.members.iter().map(|member| {
            end += member.len;
            (member_path(&member.name, source), end - member.len..end)
        });
        Ok(Self {
            files: files.collect(),
            bytes,
        })
    }

    pub fn file(&self, path: &Path) -> Option<Slice<'_>> {
        let range = self.files.get(path)?;
        Some(Slice::new(
            &*self.bytes,
            range.start,
            range.end - range.start,
        ))
    }

    /// Returns a file, if the pack has it with this checksum.
    pub fn checked_file(&self, path: &Path, sha256: Option<Digest>) -> Result<Option<Slice<'_>>> {
        let found = self.file(path).map(|file| Digest::of(&file)).transpose()?;
        Ok(self.file(path).filter(|_| found == sha256))
    }

    pub fn hashed(&self) -> Result<Vec<RestoredFile>> {
        let files = self
            .files
            .keys()
            .filter_map(|path| Some((path, self.file(path)?)));
        let hash = |(path, file): (&PathBuf, Slice)| {
            Ok(RestoredFile {
                path: path.clone(),
                len: file.len(),
                sha256: Digest::of(&file)?,
            })
        };
        files.map(hash).collect()
    }
}

/// Restores a scene's archive as `source` inside `scratch`, and lists the files that this gives.
pub fn hashed_files(archive: &Archive, source: &Path, scratch: &Path) -> Result<Vec<RestoredFile>> {
    let job = RestoreJob {
        archive,
        subset: &Subset::default(),
        output_request: OutputRequest {
            named: None,
            default: source,
            format: None,
        },
        overwrites: false,
        salvages: false,
        access_of: &|_| None,
    };
    let (staging, _) = job.stage(&|output| Staging::apart(output, scratch))?;
    let hash = |(name, staged): (PathBuf, PathBuf)| {
        Ok(RestoredFile {
            path: source.with_file_name(name),
            len: staged.metadata().in_file(&staged)?.len(),
            sha256: sha256(&staged)?,
        })
    };
    staging.files()?.into_iter().map(hash).collect()
}
