//! The archive folder's log of every scene, in JSON Lines. It is only ever appended to, and a
//! scene's latest line is what counts.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::lines::{LineInfo, append_lines, parse_lines, read_lines};
use super::logs::Log;
use super::names::MANIFEST;
use crate::base::Result;
use crate::disk::path_of;
use crate::storage::log;
use crate::store::hash::Digest;
use crate::store::snapshot::history::History;
use crate::store::tree::{ArchiveRef, Stamp, is_inside};

/// A path in JSON: a string, or a list of its bytes if it is not UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "PathForm", into = "PathForm")]
pub struct StoredPath(pub PathBuf);

/// The two forms of a [`StoredPath`] in JSON.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum PathForm {
    Text(String),
    Bytes(Vec<u8>),
}

impl From<PathForm> for StoredPath {
    fn from(form: PathForm) -> Self {
        Self(match form {
            PathForm::Text(text) => text.into(),
            PathForm::Bytes(bytes) => path_of(&bytes),
        })
    }
}

impl From<StoredPath> for PathForm {
    fn from(path: StoredPath) -> Self {
        path.0
            .into_os_string()
            .into_string()
            .map_or_else(|name| Self::Bytes(name.into_encoded_bytes()), Self::Text)
    }
}

/// One file of a scene, as it was when the scene was archived.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceFile {
    pub path: StoredPath,
    #[serde(flatten)]
    pub stamp: Stamp,
    pub sha256: Digest,
    /// Its permissions. Release 1 did not record them.
    #[serde(default)]
    pub mode: Option<u32>,
    /// It is only watched for changes, and is not in the archive.
    #[serde(default, rename = "apart", skip_serializing_if = "is_false")]
    pub is_apart: bool,
    /// It has gone from the source, and the archive still has it.
    #[serde(default, rename = "gone", skip_serializing_if = "is_false")]
    pub is_gone: bool,
}

fn is_false(value: &bool) -> bool {
    !value
}

/// The options that decide an archive's content, as the command line spells them.
pub type Settings = std::collections::BTreeMap<String, String>;

/// What a run did with a source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Compressed,
    /// A file that is no scene.
    Stored,
    /// Its archive was mended from its parity.
    Repaired,
    /// The source is no longer there, so the archive may be the only copy.
    SourceGone,
    /// It is in no archive, and that is no failure.
    LeftOut,
    /// The source was touched, but its bytes are the same.
    Unchanged,
    /// Its archive was found with no line, so this one says what is in it.
    Recorded,
    /// The user has given up an archive or a snapshot that cannot be mended.
    Lost,
    #[default]
    Failed,
}

/// One line of the manifest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub source: StoredPath,
    pub status: Status,
    pub time: String,
    pub settings: Settings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(flatten)]
    pub archived: Option<Archived>,
    /// What has been given up: an archive's checksum, or a snapshot's id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost: Option<String>,
    #[serde(skip)]
    pub line: LineInfo,
}

/// The part of a line that describes an archive.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Archived {
    pub archive: StoredPath,
    pub archive_bytes: u64,
    pub archive_sha256: Digest,
    pub source_files: Vec<SourceFile>,
    pub source_bytes: u64,
    pub samples: u64,
    /// Measured on every sample; `None` if the archive was not verified.
    pub max_error: Option<f64>,
    /// Whether it restores its files byte for byte; `None` in a line that release 1 wrote.
    pub byte_exact: Option<bool>,
    /// It is a file that is no scene.
    #[serde(default, rename = "plain", skip_serializing_if = "is_false")]
    pub is_plain: bool,
    /// It has the files of several bands, and is named after the first.
    #[serde(default, rename = "stack", skip_serializing_if = "is_false")]
    pub is_stack: bool,
    pub seconds: f64,
    pub device: String,
    pub notices: Vec<String>,
    /// Where the archive that this one replaced went.
    pub backup: Option<StoredPath>,
}

impl Archived {
    /// Lists the files whose bytes or meaning the archive has.
    pub fn kept_files(&self) -> impl Iterator<Item = &SourceFile> {
        self.source_files.iter().filter(|file| !file.is_apart)
    }

    /// Whether it was made from all of the files that `old` was made from.
    pub fn has_files_of(&self, old: &Self) -> bool {
        let own: HashSet<_> = self
            .kept_files()
            .map(|file| (&file.path, file.sha256))
            .collect();
        old.kept_files()
            .all(|file| own.contains(&(&file.path, file.sha256)))
    }

    /// Describes it for a tree, in which it is restored as `source`.
    pub fn reference(&self, source: &Path) -> ArchiveRef {
        ArchiveRef {
            path: self.archive.0.clone(),
            source: source.to_owned(),
            len: self.archive_bytes,
            sha256: self.archive_sha256,

            ..ArchiveRef::default()
        }
    }
}

impl Record {
    /// Starts a line, with the present time.
    pub fn new(source: &Path, status: Status) -> Self {
        Self {
            source: StoredPath(source.to_owned()),
            status,
            time: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            ..Self::default()
        }
    }

    /// Whether the line is that of an archive which has just been made.
    pub fn is_new(&self) -> bool {
        matches!(self.status, Status::Compressed | Status::Stored)
    }

    /// Whether its source and its archives lie inside their folders.
    pub(super) fn is_safe(&self) -> bool {
        let others = self
            .archived
            .iter()
            .flat_map(|archived| archived.backup.iter().chain([&archived.archive]));
        others.chain([&self.source]).all(|path| is_inside(&path.0))
    }

    /// Release 1 listed every file beside a scene, and named in a notice those that it left out.
    fn mark_files_apart(&mut self) {
        let Some(Archived {
            source_files,
            notices,
            byte_exact: None,
            ..
        }) = &mut self.archived
        else {
            return;
        };
        for file in source_files {
            let opening = format!("{} lies beside it", file.path.0.display());
            file.is_apart = notices.iter().any(|notice| notice.starts_with(&opening));
        }
    }
}

/// An archive that another has replaced.
pub struct Backup {
    /// The line that it had until then.
    pub record: Record,
    /// Releases up to 1.1.0 let users delete backups. That is no fault if one of them made it, and it
    /// was not the last trace of a deleted file.
    pub may_be_deleted: bool,
}

/// The latest lines of a manifest, as far as it has been read.
#[derive(Default)]
pub struct Manifest {
    path: PathBuf,
    /// How much of the file has been read. `None` if the file is damaged, and was read as it should be.
    read: Option<u64>,
    /// How much of the file is older than the latest snapshot.
    pub snapshot_end: u64,
    /// Each source's latest line that has an archive.
    pub archived: HashMap<PathBuf, Record>,
    /// The backups, by their paths.
    pub backups: HashMap<PathBuf, Backup>,
    /// For each archive that was replaced with no backup, the one that has all that it had.
    successors: HashMap<(PathBuf, Digest), Digest>,
    /// Why, for the sources whose latest line says that they were left out.
    pub left_out: HashMap<PathBuf, String>,
    /// What has been given up, with its source. See [`Record::lost`].
    lost: HashSet<(PathBuf, String)>,
}

impl Manifest {
    /// Reads the manifest, or what the snapshots have of it if it is damaged or missing.
    pub fn load(history: &History) -> Result<Self> {
        let log = Log::new(history, MANIFEST);
        let mut manifest = Self {
            path: log.path.clone(),
            snapshot_end: log.recorded.end,
            ..Self::default()
        };
        match log.stand_in()? {
            Some(lines) => parse_lines(&lines[..], &mut 0, |record, line| {
                manifest.take(record, line)
            })?,
            None => manifest.read = Some(0),
        }
        manifest.catch_up().map(|()| manifest)
    }

    /// Takes in what has been appended since, by this run or another.
    pub fn catch_up(&mut self) -> Result<()> {
        let Some(mut read) = self.read else {
            return Ok(());
        };
        let outcome = read_lines(&self.path.clone(), &mut read, |record, line| {
            self.take(record, line)
        });
        self.read = Some(read);
        outcome
    }

    fn take(&mut self, mut record: Record, line: LineInfo) {
        if !record.is_safe() {
            return;
        }
        record.line = line;
        record.mark_files_apart();
        // A VRT's sources may be anywhere. Those outside the tree are only ever watched.
        for file in record
            .archived
            .iter_mut()
            .flat_map(|archived| &mut archived.source_files)
        {
            file.is_apart |= !is_inside(&file.path.0);
        }
        let source = record.source.0.clone();
        self.left_out.remove(&source);
        let Some(archived) = &record.archived else {
            if record.status == Status::LeftOut {
                self.left_out
                    .insert(source, record.error.unwrap_or_default());
            }
            if let Some(lost) = record.lost {
                self.forget(&record.source.0, lost);
            }
            return;
        };
        if !self.lost.is_empty() {
            self.lost
                .remove(&(source.clone(), archived.archive_sha256.to_string()));
        }
        self.successors
            .remove(&(source.clone(), archived.archive_sha256));
        let earlier = self.archived.remove(&source);
        match (earlier, &archived.backup) {
            _ if !record.is_new() && record.status != Status::Recorded => {}
            // Two runs that have no lock may both write one archive's line.
            (
                Some(Record {
                    archived: Some(old),
                    ..
                }),
                Some(_),
            ) if line.is_checked && old.archive_sha256 == archived.archive_sha256 => {}
            (Some(earlier), Some(backup)) => {
                let may_be_deleted = !line.is_checked && earlier.status != Status::SourceGone;
                self.backups.insert(
                    backup.0.clone(),
                    Backup {
                        record: earlier,
                        may_be_deleted,
                    },
                );
            }
            (
                Some(Record {
                    archived: Some(old),
                    ..
                }),
                None,
            ) if old.archive_sha256 != archived.archive_sha256 && archived.has_files_of(&old) => {
                self.successors.insert(
                    (source.clone(), old.archive_sha256),
                    archived.archive_sha256,
                );
            }
            _ => {}
        }
        self.archived.insert(source, record);
    }

    fn forget(&mut self, source: &Path, lost: String) {
        let is_it = |record: &Record| {
            let sha256 = record
                .archived
                .as_ref()
                .map(|archived| archived.archive_sha256.to_string());
            record.source.0 == source && sha256.as_ref() == Some(&lost)
        };
        if self.archived.get(source).is_some_and(is_it) {
            self.archived.remove(source);
        }
        self.backups.retain(|_, backup| !is_it(&backup.record));
        self.lost.insert((source.to_owned(), lost));
    }

    /// Whether the user has given up an archive of this source, or a snapshot, which has no source.
    pub fn is_lost(&self, source: &Path, identity: &dyn ToString) -> bool {
        !self.lost.is_empty()
            && self
                .lost
                .contains(&(source.to_owned(), identity.to_string()))
    }

    /// A number that changes whenever more lines are taken in.
    pub fn position(&self) -> u64 {
        self.read.unwrap_or(0)
    }

    /// Returns what the latest line with an archive says of a source's archive.
    pub fn archive_of(&self, source: &Path) -> Option<&Archived> {
        self.archived.get(source)?.archived.as_ref()
    }

    /// Returns the checksum of the archive that now stands for this one, which may be itself. They
    /// differ once it has been made again with more parity, or from its source after damage.
    pub fn successor(&self, archive: &ArchiveRef) -> Digest {
        let next = |&sha256: &Digest| {
            self.successors
                .get(&(archive.source.clone(), sha256))
                .copied()
        };
        let line = std::iter::successors(Some(archive.sha256), next);
        line.take(self.successors.len() + 1)
            .last()
            .unwrap_or(archive.sha256)
    }

    pub fn append(&self, record: &Record) -> Result<()> {
        self.append_all(std::slice::from_ref(record))
    }

    pub fn append_all(&self, records: &[Record]) -> Result<()> {
        append_lines(&self.path, records)
    }

    /// Puts the lines that a bucket has in segments into the manifest's own file. They count all the same
    /// if that fails, and the next run tries again.
    pub fn merge_segments(&self) {
        log::merge(&self.path).ok();
    }
}
