//! Making archives of users' files and checking them: one scene, or a whole tree each night.

// One archive.
mod compare_metadata;
pub mod compress;
pub mod exceptions;
pub mod hash;
pub mod keep;
pub mod pack;
pub mod repair;
pub mod reread;
pub mod unpack;
pub mod verify;

// A source tree, and the records of an archive folder.
pub mod fetch;
pub mod folder;
pub mod selector;
pub mod snapshot;
pub mod tree;
pub mod walk;

// What the commands do with a whole folder.
pub mod audit;
pub mod batch;
pub mod everything;
pub mod record_anew;
pub mod records;
pub mod restore;
