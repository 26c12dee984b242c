//! Snapshots: for each night, a record of the whole source tree that is never changed.
//!
//! A snapshot's file has the paths that differ from an earlier snapshot, its *base*, or else all of
//! them. It also has a copy of what the folder's logs have gained, from which they can be made again.
//!
//! Later snapshots build on it, so its loss would cost many nights. It therefore has a *spare* copy with
//! the same bytes, which stands in for a file that is missing or beyond its parity.
//!
//! A *provisional* snapshot is that of a night which is still going on: some shards have not
//! finished, or the run was interrupted. Nothing builds on it, and it is removed once a later one has
//! all that it has. `docs/format.md` specifies the bytes.

pub mod changes;
pub mod file;
pub mod history;
pub mod write;
