//! Keeps a source's files byte for byte. Nothing here needs GDAL or knows a file format.
//!
//! ```text
//! file = literal bytes + pieces that the archive's arrays can rebuild
//! ```
//!
//! | Term | Meaning |
//! | --- | --- |
//! | member | One of a scene's files |
//! | placement | A box of an array's samples, with the address and the strides at which it lies |
//! | extent | A filtered piece of a member, such as a TIFF strip or an HDF5 chunk |
//! | slot | The space for an extent's plain bytes, which are those before any filter |
//! | recipe | What it takes to filter those plain bytes into the very same extent again |
//! | dropped block | A compressed block that is not kept. The file's format compresses its samples again. |
//! | literal bytes | Every byte that is not a placed sample, a rebuilt extent or a dropped block |
//!
//! Everything has an *address* in one space: the members one after another, then the slots, then
//! the recipes. Samples are placed in members or in slots. The literal bytes are by definition all
//! that is left, so no byte can be forgotten.
//!
//! In a bundle, such as a zip file, an extent's plain bytes are whole files, which may have extents of
//! their own. So an extent may lie in an earlier one's slot.
//!
//! Extents need not line up with tiles, and one may be as large as its array. So the slots wait in
//! a temporary file unless they are small. Arrays are read from and written to the address space
//! as if the source had never been compressed.
//!
//! There are three operations:
//!
//! - **Pack.** [`expand`] undoes the filters of what a format's locator proposes, and [`Packed`]
//!   stores the rest.
//! - **Restore.** [`restore`] writes the members.
//! - **Verify.** [`verify_against`] compares what a restore would write with the source, and
//!   [`verify_extents`] with the stored checksums.

#[cfg(feature = "preserve")]
mod batches;
#[cfg(feature = "preserve")]
mod expand;
#[cfg(feature = "preserve")]
pub mod filters;
#[cfg(feature = "preserve")]
mod gaps;
mod layout;
#[cfg(feature = "preserve")]
mod literal;
#[cfg(feature = "preserve")]
mod located;
#[cfg(feature = "preserve")]
mod pack;
#[cfg(feature = "preserve")]
mod paths;
#[cfg(feature = "preserve")]
mod peek;
#[cfg(feature = "preserve")]
pub mod rebuild;
#[cfg(feature = "preserve")]
mod restore;
#[cfg(feature = "preserve")]
mod restore_files;
#[cfg(feature = "preserve")]
mod space;
#[cfg(feature = "preserve")]
mod unwrapped;
#[cfg(feature = "preserve")]
mod verify;

pub use self::layout::{
    ByteFilter, Chain, DroppedBlocks, Layout, MAX_PIECES, Member, MemberName, Naming, RowSizes,
};
#[cfg(feature = "preserve")]
pub use self::{
    expand::{Expanded, Purpose, expand},
    filters::lzf::{MAX_LZF_LEN, inflate_lzf},
    filters::zlib::inflate,
    located::Located,
    pack::Packed,
    paths::{member_path, name_beside},
    peek::peek,
    rebuild::NewExtent,
    restore::{MAX_OPEN_FILES, restore, restore_joined},
    space::{AddressSpace, SharedSlice},
    unwrapped::{Inflater, Unwrapped},
    verify::{verify_against, verify_extents},
};
