//! The nightly job: a tree of files into a tree of archives, redoing only what changed.

mod changes;
mod fetching;
mod holders;
pub mod job;
mod messages;
mod night;
mod outcome_log;
mod plan;
mod publish;
pub mod run;
mod scan;
mod scrub;
mod stacks;
mod stamps;
pub mod worker;
mod worker_pack;
pub mod worker_process;
