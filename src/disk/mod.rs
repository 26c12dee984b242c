//! Files on a local disk: their names and permissions, temporary files, and outputs that appear
//! whole or not at all. It needs a Unix, but not GDAL.

mod paths;
mod permissions;
mod sidecars;
mod sparse;
mod spill;
mod staging;
#[cfg(feature = "cli")]
mod standard_output;

pub use self::paths::{
    extension_of, folder_of, name_bytes, path_of, stem_bytes, with_suffix, without_dots,
};
pub use self::permissions::{Permissions, nanoseconds};
pub use self::sidecars::{AFTER_NAME, is_only_sidecar, owner_of, possible_sidecars};
pub use self::sparse::Sparse;
pub use self::spill::{Spill, Workspace};
pub use self::staging::{
    ALREADY_EXISTS, PARTIAL_PREFIX, Staging, flushing, move_into_place, private_folder, sync_folder,
};
#[cfg(feature = "cli")]
pub use self::standard_output::standard_output;
