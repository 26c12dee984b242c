//! Users' file formats: where their samples lie, what they mean, and how to write them. Nothing
//! else calls GDAL or libhdf5.
//!
//! Each format is a folder that implements [`format::Format`], and a line in [`list`]. The other
//! modules are what several formats share.

// The formats.
pub mod envi;
pub mod esri;
pub mod fits;
pub mod hdf4;
mod hdf5;
pub mod matlab;
pub mod netcdf;
pub mod numpy;
mod other;
pub mod pds;
pub mod tiff;
mod zarr;

// What they share.
mod chunked;
mod confirm;
mod container;
mod convert;
pub mod format;
pub mod gdal;

pub mod locate;
mod raster;
mod rewrite;
mod scene;

mod sidecar_metadata;

// What uses all of them.
mod adapters;
mod archive;
pub mod band_files;
pub mod bundle;
mod classify;
mod list;
mod open;
mod release1;
mod restore;
pub mod stack;

pub use self::archive::{
    is_archive, open_archive, open_damaged, open_or_salvage, open_source_of, open_whole_archive,
};
pub use self::classify::{
    folder_markers, is_one_scene, is_scene, looks_like_scene, marks_folder_scene,
    only_refers_to_others,
};
pub use self::convert::subset::{Subset, choose_array};
pub use self::open::open;
pub use self::restore::destination::{OutputRequest, is_only_bytes};
pub use self::restore::job::{RestoreJob, Restored};
pub use self::scene::array::SourceArray;
pub use self::scene::channels::{Channels, nearest};
pub use self::scene::members::{MemberFile, Members, SourceMember, files_inside, sidecars_of};
pub use self::scene::naming::{is_ancillary_band, is_ancillary_name, subject};
pub use self::scene::source::{BUNDLE_DRIVER, Request, STACK_DRIVER, SourceScene};
