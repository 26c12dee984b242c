//! Checks what an encoder makes against the bytes in the file.

use crate::base::{Emit, Error, ReadAt, Result, intact};

/// Bytes after the end of a stream go into its recipe, up to this many.
const MAX_TAIL_LEN: u64 = 1 << 16;

/// Runs an encoder, and stops it at its first wrong byte. Returns how many it made, if all were
/// right.
pub fn reproduces(
    packed: &dyn ReadAt,
    encode: impl FnOnce(Emit) -> Result<()>,
) -> Result<Option<u64>> {
    let mut at = 0;
    let outcome = encode(&mut |bytes| {
        intact(
            packed.read_up_to(at, bytes.len() as u64)? == bytes,
            "it differs",
        )?;
        at += bytes.len() as u64;
        Ok(())
    });
    match outcome {
        Ok(()) => Ok(Some(at).filter(|used| packed.len() - used <= MAX_TAIL_LEN)),
        Err(Error::Damaged(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Returns the error for a stream that holds more than its file declares. Unlike other bad data, it
/// is never handed to another reader to try.
pub fn too_long() -> Error {
    Error::Invalid("it inflates to more than it declares".into())
}
