//! The nightly job: a tree of files into a tree of archives, redoing only what changed.

pub mod lock;

mod changes;
pub mod folders;
pub mod job;
mod lines;
pub mod manifest;
mod messages;
mod outcome_log;
mod publish;
pub mod run;
pub mod scan;
mod scrub;
pub mod selector;
mod stamps;
pub mod worker;
pub mod worker_process;
