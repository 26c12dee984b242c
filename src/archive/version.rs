//! An archive's first bytes, which say what it is.

use crate::base::{Result, damaged, invalid, unsupported};

/// An archive's first bytes. As in PNG, they show a transfer that changed line ends or dropped the
/// high bit.
pub const MAGIC: [u8; 8] = *b"\x89HSC\r\n\x1a\n";
/// The magic and the version.
pub const PREAMBLE: u64 = 9;

/// A version of the archive format. Every release reads all earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FormatVersion {
    V1 = 1,
    /// Adds the source's files, and ties each section to its archive.
    V2 = 2,
    /// Adds bundles, half floats, and files whose compressed blocks are made anew when they are restored.
    V3 = 3,
}

impl FormatVersion {
    pub const ALL: [Self; 3] = [Self::V1, Self::V2, Self::V3];
    /// The version of every new archive.
    pub const LATEST: Self = Self::V3;

    /// Reads the version from the first [`PREAMBLE`] bytes, or from fewer if the file is shorter. A
    /// version from a later release is [`Error::Unsupported`].
    pub fn from_preamble(preamble: &[u8]) -> Result<Self> {
        match preamble.strip_prefix(&MAGIC) {
            Some(&[number]) => match Self::ALL.into_iter().find(|known| *known as u8 == number) {
                Some(version) => Ok(version),
                None => unsupported(format!(
                    "format version {number} is unknown to this release; a later hsc may read it"
                )),
            },
            _ if MAGIC.starts_with(preamble) => Err(damaged("it is cut short")),
            _ => invalid("this is not an hsc archive, or its first bytes are damaged"),
        }
    }
}
