//! What the supervisor and its worker say to each other, as lines of JSON.

use serde::{Deserialize, Serialize};

use super::manifest::{Archived, SourceFile, StoredPath};

#[derive(Clone, Serialize, Deserialize)]
pub struct WorkOrder {
    pub id: usize,
    pub relative: StoredPath,
    /// The sidecars that the scan found, and the other files that the scene had last time.
    pub companions: Vec<StoredPath>,
    /// Absent in a dry run.
    pub partial: Option<StoredPath>,
    /// If the files still have these hashes, there is nothing to do.
    pub known: Vec<SourceFile>,
    pub has_machine_to_itself: bool,
    pub duty: Duty,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Duty {
    /// Compress it if it is a scene.
    Scene { stays_lossless: bool },
    /// Store its bytes, unless it is part of one of these scenes, which are other shards' to do.
    Store { unless_in: Vec<StoredPath> },
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Progress {
        done: u64,
        total: u64,
    },
    NotAScene,
    PartOfAnother,
    /// With the files that the archive would have.
    WouldCompress(Vec<StoredPath>),
    Unchanged(Vec<SourceFile>),
    Compressed {
        archived: Box<Archived>,
        gpu_dispatches: u64,
    },
    Failed(String),
}
