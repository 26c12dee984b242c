//! The archive folder's record of every scene, in JSON Lines. It is only ever appended to, and a
//! scene's latest line is what counts.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::api::Result;
use crate::api::plumbing::InFile;
use crate::files::paths::path_of;

pub const NAME: &str = "manifest.jsonl";

/// A path in JSON: a string, or a list of its bytes if it is not UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "PathForm", into = "PathForm")]
pub struct StoredPath(pub PathBuf);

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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceFile {
    pub path: StoredPath,
    #[serde(flatten)]
    pub stamp: Stamp,
    pub sha256: String,
}

/// The options that decide an archive's content, as the command line spells them.
pub type Settings = std::collections::BTreeMap<String, String>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Compressed,
    /// The source was touched, but its bytes are the same.
    Unchanged,
    #[default]
    Failed,
}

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
    pub seconds: f64,
    pub device: String,
    pub notices: Vec<String>,
    /// Where the archive that this one replaced went.
    pub backup: Option<StoredPath>,
}

pub struct Manifest {
    path: PathBuf,
    /// How much of the file has been read.
    read: u64,
    /// Each scene's latest line that is not a failure.
    pub archived: HashMap<PathBuf, Record>,
}

impl Manifest {
    pub fn load(store: &Path) -> Result<Self> {
        let mut manifest = Self {
            path: store.join(NAME),
            read: 0,
            archived: HashMap::new(),
        };
        manifest.catch_up().map(|()| manifest)
    }

    /// Takes in what has been appended since, by this run or another.
    pub fn catch_up(&mut self) -> Result<()> {
        let mut lines = match File::open(&self.path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file.in_file(&self.path)?),
        };
        lines.seek(SeekFrom::Start(self.read)).in_file(&self.path)?;
        let mut line = Vec::new();
        while lines.read_until(b'\n', &mut line).in_file(&self.path)? > 0 && line.ends_with(b"\n") {
            self.read += line.len() as u64;
            // A line that a crash cut short only means that its scene is looked at again.
            if let Some(record) = serde_json::from_slice::<Record>(&line)
                .ok()
                .filter(|record| record.archived.is_some())
            {
                self.archived.insert(record.source.0.clone(), record);
            }
            line.clear();
        }
        Ok(())
    }

    /// Not synced: a lost line costs a night's recheck, never an archive.
    pub fn append(&self, record: &Record) -> Result<()> {
        let append = || {
            let mut file = OpenOptions::new()
                .create(true)
                .read(true)
                .append(true)
                .open(&self.path)?;
            // Appending is not atomic on NFS.
            file.lock()?;
            let mut last = [b'\n'];
            let len = file.metadata()?.len();
            file.read_at(&mut last, len.saturating_sub(1))?;
            file.write_all(
                &[
                    if last == [b'\n'] { &[][..] } else { b"\n" },
                    &serde_json::to_vec(record)?,
                    b"\n",
                ]
                .concat(),
            )
        };
        append().in_output(&self.path)
    }
}

/// What changes whenever a file's content does. The change time also catches a copy that kept the
/// others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub bytes: u64,
    /// In nanoseconds since 1970.
    pub modified: i64,
    pub changed: i64,
}

impl Stamp {
    pub fn of(path: &Path) -> std::io::Result<Self> {
        let nanoseconds =
            |seconds: i64, rest: i64| seconds.saturating_mul(1_000_000_000).saturating_add(rest);
        let found = path.metadata()?;
        Ok(Self {
            bytes: found.len(),
            modified: nanoseconds(found.mtime(), found.mtime_nsec()),
            changed: nanoseconds(found.ctime(), found.ctime_nsec()),
        })
    }
}
