//! Text from users' files.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// Text as its source gave it, which need not be UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Text(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl Text {
    /// Returns the text with U+FFFD in place of whatever is not UTF-8.
    pub fn lossy(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.0)
    }

    pub(crate) fn joined(parts: &[&[u8]]) -> Self {
        Self(parts.concat())
    }

    /// Whether it has no bytes.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T: AsRef<str>> From<T> for Text {
    fn from(text: T) -> Self {
        Self(text.as_ref().as_bytes().to_vec())
    }
}
