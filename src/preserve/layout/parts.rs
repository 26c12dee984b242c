//! What an archive knows of its source's files.

use std::ops::Range;
use std::sync::Arc;

use super::name::MemberName;
use crate::api::ArrayInfo;
use crate::base::Placement;

/// The most members, the most extents and the most placements that a layout may have.
pub const MAX_PIECES: usize = 1 << 21;

/// One step that a file's writer took from an extent's plain bytes toward its stored ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ByteFilter {
    /// HDF5's: the first byte of every element, then the second, and so on.
    Shuffle { element: usize },
    /// TIFF's predictor 2: each number less the one a pixel before it in its row.
    Differences {
        sizes: RowSizes,
        is_big_endian: bool,
    },
    /// TIFF's predictor 3: a row's big-endian floats are shuffled, and the bytes differenced.
    FloatDifferences(RowSizes),
    /// Bare, or with zlib's header and checksum. The level is what the file states, or 0.
    Deflate { is_wrapped: bool, level: u8 },
    /// TIFF's variant.
    Lzw,
    /// HDF5's checksum, after the bytes.
    Fletcher32,
    /// h5py's compression.
    Lzf,
}

impl ByteFilter {
    /// Returns Deflate with zlib's header and checksum around it.
    pub fn zlib(level: u8) -> Self {
        let is_wrapped = true;
        Self::Deflate { is_wrapped, level }
    }

    /// Returns a bare Deflate stream, as gzip has one.
    pub fn raw_deflate(level: u8) -> Self {
        let is_wrapped = false;
        Self::Deflate { is_wrapped, level }
    }

    pub fn is_compression(self) -> bool {
        matches!(self, Self::Deflate { .. } | Self::Lzw | Self::Lzf)
    }

    /// Whether its numbers are ones that it can run with, in bounded memory.
    pub fn is_usable(self) -> bool {
        const MAX_ROW_LEN: usize = 1 << 28;
        match self {
            Self::Shuffle { element } => (1..=256).contains(&element),
            Self::Differences { sizes, .. } | Self::FloatDifferences(sizes) => {
                let RowSizes { row, pixel, number } = sizes;
                [1, 2, 4, 8].contains(&number)
                    && (1..=row).contains(&pixel)
                    && row <= MAX_ROW_LEN
                    && pixel.is_multiple_of(number)
                    && row.is_multiple_of(pixel)
            }
            Self::Deflate { level, .. } => level <= 12,
            Self::Lzw | Self::Lzf | Self::Fletcher32 => true,
        }
    }
}

/// Filters in the order in which the file's writer applied them.
pub type Chain = Arc<[ByteFilter]>;

/// Whether a reader accepts these filters. An extent has one recipe, so it may have only one
/// compression.
pub fn is_usable_chain(chain: &[ByteFilter]) -> bool {
    let compressions = chain
        .iter()
        .filter(|filter| filter.is_compression())
        .count();
    (1..=8).contains(&chain.len())
        && compressions <= 1
        && chain.iter().all(|filter| filter.is_usable())
}

/// The way in which an extent's bytes come back. The numbers are identifiers in an archive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rebuild {
    /// It is filtered again from its slot and its recipe, which was shown to work when the archive
    /// was made.
    Exact = 0,
    /// No recipe was found, so its bytes are literal.
    Literal = 1,
    /// Its samples are lossy, or no recipe was found, so its length changes. Its bytes start as
    /// zeros, and its recipe tells the file's format where the new ones belong.
    Anew = 2,
}

impl Rebuild {
    pub const ALL: [Self; 3] = [Self::Exact, Self::Literal, Self::Anew];
}

/// A filtered piece of a member, such as a TIFF's strip or an HDF5 chunk. In a bundle, it may also be a
/// piece of an earlier extent's plain bytes.
#[derive(Clone, Debug, PartialEq)]
pub struct Extent {
    pub address: u64,
    pub len: u64,
    pub chain: Chain,
    /// The length of its slot, which is the most plain bytes that the file lets it have.
    pub slot_len: u64,
    pub plain_len: u64,
    pub rebuild: Rebuild,
    /// CRC-32 of its bytes in the file, if it is rebuilt exactly.
    pub checksum: u32,
    pub recipe_len: u64,
}

/// The compressed blocks of one array, whose bytes the archive does not have. They are restored as
/// zeros, and the file's format then compresses the array's samples in their place.
#[derive(Clone, Debug, PartialEq)]
pub struct DroppedBlocks {
    pub array: usize,
    pub blocks: Vec<Range<u64>>,
}

/// The name and the length of one of a scene's files.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub name: MemberName,
    pub len: u64,
}

/// The description from which a scene's files are put together again.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    pub members: Vec<Member>,
    /// The source's stem, if one member's text names another.
    pub stem: Vec<u8>,
    pub extents: Vec<Extent>,
    pub dropped: Vec<DroppedBlocks>,
    /// The placements of each array, in the order of the arrays.
    pub placements: Vec<Vec<Placement>>,
    /// All literal bytes, if they are few. Otherwise they are in sections of their own.
    pub literal: Vec<u8>,
}

/// An extent with the addresses of its slot and its recipe.
#[derive(Clone, Copy)]
pub struct ExtentAddresses<'a> {
    pub extent: &'a Extent,
    pub slot_address: u64,
    pub recipe_address: u64,
}

impl Layout {
    /// Whether it has the scene itself, and not only its sidecars.
    pub fn is_whole(&self) -> bool {
        self.members.iter().any(|member| member.name.is_principal())
    }

    /// Whether some blocks are compressed anew, so that the files come back with other bytes.
    pub fn is_recompressed(&self) -> bool {
        let mut extents = self.extents.iter();
        !self.dropped.is_empty() || extents.any(|extent| extent.rebuild == Rebuild::Anew)
    }

    pub fn members_len(&self) -> u64 {
        self.members.iter().map(|member| member.len).sum()
    }

    pub fn slots_len(&self) -> u64 {
        self.extents.iter().map(|extent| extent.slot_len).sum()
    }

    /// Returns the length of the whole address space.
    pub fn len(&self) -> u64 {
        let recipes: u64 = self.extents.iter().map(|extent| extent.recipe_len).sum();
        self.members_len() + self.slots_len() + recipes
    }

    pub fn addressed(&self) -> impl Iterator<Item = ExtentAddresses<'_>> + Send {
        let first_slot = self.members_len();
        let start = (first_slot, first_slot + self.slots_len());
        self.extents.iter().scan(start, |(slot, recipe), extent| {
            let addressed = ExtentAddresses {
                extent,
                slot_address: *slot,
                recipe_address: *recipe,
            };
            *slot += extent.slot_len;
            *recipe += extent.recipe_len;
            Some(addressed)
        })
    }

    /// Whether an array's placements are inside it, and name no more samples than it has.
    pub fn fits(&self, array: usize, info: ArrayInfo) -> bool {
        let is_inside = |placement: &Placement| {
            let mut limits = (0..3).zip(info.shape().sizes());
            placement.sample_type == info.sample_type()
                && limits.all(|(axis, limit)| placement.along(axis).end <= limit)
        };
        let placements = &self.placements[array];
        let bytes = placements
            .iter()
            .fold(0u64, |sum, placement| sum.saturating_add(placement.bytes()));
        placements.iter().all(is_inside)
            && bytes <= (info.shape().samples() * info.sample_type().size()) as u64
    }
}

/// The lengths of a row, a pixel and a number, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RowSizes {
    pub row: usize,
    pub pixel: usize,
    pub number: usize,
}
