//! What the supervisor and its worker say to each other, as lines of JSON.

use serde::{Deserialize, Serialize};

use super::manifest::{Archived, SourceFile, StoredPath};

#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub id: usize,
    pub relative: StoredPath,
    /// The sidecars that the scan found, and the other files that the scene had last time.
    pub companions: Vec<StoredPath>,
    /// Absent in a dry run.
    pub partial: Option<StoredPath>,
    /// If the files still have these hashes, there is nothing to do.
    pub known: Vec<SourceFile>,
    pub has_machine_to_itself: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Progress {
        done: u64,
        total: u64,
    },
    NotARaster,
    WouldCompress,
    Unchanged(Vec<SourceFile>),
    Compressed {
        archived: Box<Archived>,
        gpu_dispatches: u64,
    },
    Failed(String),
}
