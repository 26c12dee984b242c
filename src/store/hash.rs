//! The checksums of whole files.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::base::{Emit, ReadAt, Result};
use crate::storage::at;

/// A SHA-256. As text, it is spelled as `sha256sum` does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// Stands for a checksum that no record has. No bytes are known to give it.
    pub const UNKNOWN: Self = Self([0; 32]);

    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    pub fn of(input: &dyn ReadAt) -> Result<Self> {
        Self::of_stream(|emit| input.stream_to(emit))
    }

    fn of_stream(stream: impl FnOnce(Emit) -> Result<()>) -> Result<Self> {
        let mut hasher = Sha256::new();
        stream(&mut |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        Ok(hasher.into())
    }
}

impl From<Sha256> for Digest {
    fn from(hasher: Sha256) -> Self {
        Self(hasher.finalize().into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        digest.to_string()
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const WRONG: &str = "a SHA-256 has 64 hexadecimal digits";
        let digit = |letter: u8| char::from(letter).to_digit(16).ok_or(WRONG);
        let letters: &[u8; 64] = text.as_bytes().try_into().map_err(|_| WRONG)?;
        let mut digest = Self::UNKNOWN;
        for (byte, pair) in digest.0.iter_mut().zip(letters.chunks(2)) {
            *byte = (16 * digit(pair[0])? + digit(pair[1])?) as u8;
        }
        Ok(digest)
    }
}

pub fn sha256(path: &Path) -> Result<Digest> {
    Digest::of(&*at(path).open()?)
}

/// Like [`sha256`], for a file that will not be read again. An object then needs no local copy.
pub fn sha256_once(path: &Path) -> Result<Digest> {
    Digest::of_stream(|emit| at(path).stream_to(emit).map(drop))
}
