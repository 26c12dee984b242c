//! The archive folder's record of every scene, in JSON Lines. It is only ever appended to, and a
//! scene's latest line is what counts.

use std::collections::HashMap;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::lines::{append_line, read_lines};
use crate::base::Result;
use crate::disk::{nanoseconds, path_of};

pub const NAME: &str = "manifest.jsonl";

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
    pub sha256: String,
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
}

/// The part of a line that describes an archive.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Archived {
    pub archive: StoredPath,
    pub archive_bytes: u64,
    pub archive_sha256: String,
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
    pub seconds: f64,
    pub device: String,
    pub notices: Vec<String>,
    /// Where the archive that this one replaced went.
    pub backup: Option<StoredPath>,
}

impl Record {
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

/// The latest lines of a manifest, as far as it has been read.
#[derive(Default)]
pub struct Manifest {
    path: PathBuf,
    /// How much of the file has been read.
    read: u64,
    /// Each source's latest line that has an archive.
    pub archived: HashMap<PathBuf, Record>,
    /// The line that each backup had while it was the archive, by the backup's path.
    pub backups: HashMap<PathBuf, Record>,
    /// Why, for the sources whose latest line says that they were left out.
    pub left_out: HashMap<PathBuf, String>,
}

impl Manifest {
    pub fn load(store: &Path) -> Result<Self> {
        let mut manifest = Self {
            path: store.join(NAME),
            ..Self::default()
        };
        manifest.catch_up().map(|()| manifest)
    }

    /// Takes in what has been appended since, by this run or another.
    pub fn catch_up(&mut self) -> Result<()> {
        read_lines(&self.path, &mut self.read, |mut record: Record| {
            record.mark_files_apart();
            let source = record.source.0.clone();
            self.left_out.remove(&source);
            let Some(archived) = &record.archived else {
                if record.status == Status::LeftOut {
                    self.left_out
                        .insert(source, record.error.unwrap_or_default());
                }
                return;
            };
            let is_new = matches!(record.status, Status::Compressed | Status::Stored);
            let backup = archived.backup.clone().filter(|_| is_new);
            let earlier = self.archived.insert(source, record);
            self.backups
                .extend(backup.map(|backup| backup.0).zip(earlier));
        })
    }

    /// Returns what the latest line with an archive says of a source's archive.
    pub fn archive_of(&self, source: &Path) -> Option<&Archived> {
        self.archived.get(source)?.archived.as_ref()
    }

    pub fn append(&self, record: &Record) -> Result<()> {
        append_line(&self.path, record)
    }
}

/// A file's size and times, one of which changes whenever its content does. The change time also
/// catches a copy that kept the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub bytes: u64,
    /// This and `changed` are in nanoseconds since 1970.
    pub modified: i64,
    pub changed: i64,
}

impl Stamp {
    pub fn of(path: &Path) -> io::Result<Self> {
        let found = path.metadata()?;
        Ok(Self {
            bytes: found.len(),
            modified: nanoseconds(found.mtime(), found.mtime_nsec()),
            changed: nanoseconds(found.ctime(), found.ctime_nsec()),
        })
    }
}
