//! Reed-Solomon parity after an archive: where its shards lie, and which of them are damaged.
//!
//! ```text
//! the archive proper | checksums | parity shards | the checksums again | footer
//! ```
//!
//! Shard `i` belongs to stripe `i mod stripes`, so a burst is spread evenly over the stripes. Each
//! block of checksums says all of this again, so any one that survives is enough to start from.

pub mod health;
pub mod layout;
