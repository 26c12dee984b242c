//! Making archives of users' files and checking them: one scene, or a whole tree each night.

pub mod audit;
pub mod batch;
pub mod compress;

pub mod harmless;
pub mod hash;
pub mod keep;
mod likeness;
pub mod regrow;
pub mod repair;

pub mod tree;
pub mod verify;
