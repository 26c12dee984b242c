//! The nightly job: a tree of files into a tree of archives, redoing only what changed.

pub mod claim;

pub mod crew;
pub mod folders;
pub mod job;
mod ledger;
mod lines;
pub mod manifest;
mod messages;
mod need;
pub mod night;
mod publish;
pub mod scan;
mod scrub;
pub mod selector;
mod snapshot;
pub mod worker;
