//! The nightly job: mirrors a tree of scenes into a tree of archives.

pub mod crew;
pub mod folder;
pub mod job;
pub mod manifest;
mod messages;
pub mod night;
pub mod scan;
mod snapshot;
pub mod worker;
