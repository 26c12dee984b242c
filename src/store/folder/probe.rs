//! Tries a bucket before the first scene is compressed for it.

use std::path::Path;

use super::names::WORK_FOLDER;
use crate::base::{InFile, Result, invalid};
use crate::storage::{Replaces, at, is_conflict};

/// Fails if this run may not write to a bucket. Shards also need the
/// server to refuse a name that is taken, since they would otherwise replace each other's lines.
pub fn check_writable(store: &Path, has_shards: bool) -> Result<()> {
    let probe = store
        .join(WORK_FOLDER)
        .join(format!("{:016x}.probe", fastrand::u64(..)));
    at(&probe)
        .write(&vec![1], Replaces::Nothing)
        .map_err(|error| error.into_cause().in_file(store))?;
    let second = has_shards.then(|| at(&probe).write(&vec![2], Replaces::Nothing));
    at(store).remove(&[probe]).ok();
    match second {
        Some(Ok(())) => invalid("this server ignores the condition on a write, so only one run at a time is safe; leave out --shard").in_file(store),
        Some(Err(error)) if !is_conflict(&error) => Err(error),
        _ => Ok(()),
    }
}
