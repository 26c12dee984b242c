//! Where a chunk belongs in its file, as an archive stores that.

use crate::api::metadata::Text;
use crate::base::{Fields, Put, Result};

/// The dataset and the position to which a chunk belongs.
pub struct Anchor {
    pub path: Text,
    pub origin: Vec<u64>,
    /// A bit for each of the dataset's filters that the chunk does not pass through.
    pub skipped: u32,
}

impl Anchor {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_counted(&self.path.0);
        for &number in [u64::from(self.skipped)].iter().chain(&self.origin) {
            bytes.put_number(number);
        }
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut fields = Fields(bytes);
        let mut anchor = Self {
            path: Text(fields.counted()?.to_vec()),
            skipped: fields.number()? as u32,
            origin: Vec::new(),
        };
        while !fields.0.is_empty() {
            anchor.origin.push(fields.number()?);
        }
        Ok(anchor)
    }
}
