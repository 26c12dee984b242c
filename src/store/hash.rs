//! The checksums of whole files.

use std::io::Read;
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::api::Result;
use crate::api::plumbing::InFile;

/// Streams a file's bytes.
pub fn for_each_chunk(path: &Path, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let mut file = std::fs::File::open(path).in_file(path)?;
    let mut buffer = vec![0; 256 << 10];
    loop {
        match file.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            count => take(&buffer[..count.in_file(path)?])?,
        }
    }
}

pub fn sha256(path: &Path) -> Result<String> {
    let mut hasher = Sha256::new();
    for_each_chunk(path, |bytes| {
        hasher.update(bytes);
        Ok(())
    })?;
    Ok(hexadecimal(hasher))
}

/// As `sha256sum` prints it.
pub fn hexadecimal(hasher: Sha256) -> String {
    hasher
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
