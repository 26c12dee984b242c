//! The command line's contract: names, exit statuses, JSON, and nothing lost or left behind.

#[path = "../common/mod.rs"]
mod common;
mod compress;
mod devices;
mod failures;
mod fixtures;
mod help;
mod inspect;
