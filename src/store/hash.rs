//! The checksums of whole files.

use std::path::Path;

use sha2::{Digest, Sha256};

use crate::base::{ReadAt, Result, open_named};

pub fn sha256(path: &Path) -> Result<String> {
    let mut hasher = Sha256::new();
    open_named(path)?.stream_to(&mut |bytes| {
        hasher.update(bytes);
        Ok(())
    })?;
    Ok(hexadecimal(hasher))
}

/// Finishes a hash, and spells it as `sha256sum` does.
pub fn hexadecimal(hasher: Sha256) -> String {
    hasher
        .finalize()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
