//! Making archives of users' files and checking them: one scene, or a whole tree each night.

pub mod audit;
pub mod batch;
pub mod compress;

mod compare_metadata;
pub mod exceptions;
pub mod hash;
pub mod keep;
pub mod repair;
pub mod reread;
pub mod restore_tree;

pub mod tree;
pub mod verify;
