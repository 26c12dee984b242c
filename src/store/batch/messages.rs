//! What the supervisor and its worker say to each other, as lines of JSON.

use serde::{Deserialize, Serialize};

use crate::store::folder::manifest::{Archived, SourceFile, StoredPath};
use crate::store::hash::Digest;

/// The supervisor's request to archive one source.
#[derive(Clone, Serialize, Deserialize)]
pub struct WorkOrder {
    pub id: usize,
    pub relative: StoredPath,
    /// The sidecars that the scan found, and the other files that the scene had last time.
    pub companions: Vec<StoredPath>,
    /// The path at which to write the archive. There is none in a dry run.
    pub partial: Option<StoredPath>,
    /// If the files still have these hashes, there is nothing to do.
    pub known: Vec<SourceFile>,
    pub has_machine_to_itself: bool,
    /// It has no archive of its own yet, and gets none if it is small.
    pub may_be_packed: bool,
    pub kind: WorkKind,
}

/// What the worker is to do with a source.
#[derive(Clone, Serialize, Deserialize)]
pub enum WorkKind {
    /// Compress it if it is a scene.
    Scene { stays_lossless: bool },
    /// Store the bytes of a scene and its sidecars, since compressing it has failed for this reason.
    Bytes { why: String },
    /// Store it exactly, unless it is part of one of these scenes, which are other shards' to do. A bundle
    /// is taken as bytes alone if opening it has crashed the worker.
    Store {
        unless_in: Vec<StoredPath>,
        opens_bundle: bool,
    },
    /// Find out which of the order's companions are the bands of a scene.
    FindStacks,
    /// Compress these bands as one cube. The source is the first.
    Stack {
        bands: Vec<StoredPath>,
        stays_lossless: bool,
    },
    /// Put the order's companions into one pack. They are taken as bytes alone if looking for their
    /// samples has crashed the worker.
    Pack { locates_samples: bool },
}

/// The worker's report on an order. Every kind but `Progress` and `Needs` ends the order.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    Progress {
        done: u64,
        total: u64,
    },
    /// The scene cannot be read without these files, which its archive does not have.
    Needs(Vec<StoredPath>),
    NotAScene,
    /// It is small enough for a pack.
    TooSmall,
    PartOfAnother,
    /// The answer in a dry run, with the files that the archive would have.
    WouldCompress(Vec<StoredPath>),
    Unchanged(Vec<SourceFile>),
    Compressed {
        archived: Box<Archived>,
        gpu_dispatches: u64,
        /// The proof that the source is cut short or corrupt, if its bytes were stored all the same.
        broken: Option<String>,
    },
    Packed(Box<NewPack>),
    /// The files of each stack, in the order of their bands.
    Stacks(Vec<Vec<StoredPath>>),
    Failed(String),
    /// hsc has a fault of its own that this source brings out.
    Panicked(String),
}

/// A pack that the worker has written.
#[derive(Default, Serialize, Deserialize)]
pub struct NewPack {
    pub len: u64,
    pub sha256: Digest,
    pub samples: u64,
    /// The files in it. If there are none, nothing was written.
    pub files: Vec<SourceFile>,
    /// The files that could not be read, or that are provably cut short or corrupt, with the error.
    pub failures: Vec<(StoredPath, String)>,
}
