//! Where archives are kept: on a disk, in a bucket or on a web server.
//!
//! A URL such as `s3://bucket/archive/x.hsc` is carried in a `Path`, so that it is joined and shown as any
//! other path is. [`at`] gives the operations on either kind.

#[cfg(feature = "cloud")]
mod cloud;
mod interface;
mod local;
pub mod log;
mod lookup;
mod requests;
pub mod scratch;
pub mod url;

pub use self::interface::{FileInfo, Replaces, is_conflict, is_not_found, stop_transfers_on};
pub use self::local::{has_stale_handle, is_stale, retrying};
pub use self::lookup::{at, check_folder, exists, is_file, is_folder, stage};
pub use self::requests::side_by_side;
pub use self::url::is_url;
