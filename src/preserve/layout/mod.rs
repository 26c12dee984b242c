//! The stored description of a source's files: their names, their extents, and where each array's
//! samples lie in them. Reading it needs no filter, so it is part of every build.

mod bytes;
mod name;
mod parts;

use crate::api::{Archive, ArrayInfo};
use crate::base::Result;

pub use self::name::{MemberName, Naming};
pub use self::parts::{
    ByteFilter, Chain, DroppedBlocks, Extent, ExtentAddresses, Layout, MAX_PIECES, Member, Rebuild,
    RowSizes, is_usable_chain,
};

impl Archive {
    /// Whether the `hsc` program restores every file of the source from it, byte for byte.
    pub fn is_byte_exact(&self) -> bool {
        let has_files = match self.format_version() {
            // Version 1 has no layout. It holds an ENVI scene's other bytes in its metadata.
            1 => self.scene().envi.is_some(),
            _ => self
                .layout()
                .is_ok_and(|layout| layout.is_whole() && !layout.is_recompressed()),
        };
        let is_exact =
            |array: &ArrayInfo| array.is_exact() && array.raster().source_channels.is_empty();
        has_files && self.arrays().iter().all(is_exact)
    }

    /// Reads the description of the source's files. It is empty if the archive has none of them.
    pub(crate) fn layout(&self) -> Result<Layout> {
        self.named(Layout::from_bytes(&self.scene().files.0))
    }
}
