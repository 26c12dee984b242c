//! GDAL's error state, as errors of the right kind.

use std::io;

use gdal_sys::{CPLErr, CPLErrorReset, CPLGetLastErrorMsg, CPLGetLastErrorType};

use super::strings::text;
use crate::api::{Error, Result};

/// What only a disk or the system can be blamed for. GDAL's own codes do not tell these from a
/// malformed file, but `errno` does.
const SYSTEM_FAULTS: [i32; 6] = [
    libc::EIO,
    libc::ESTALE,
    libc::ENOMEM,
    libc::ENOSPC,
    libc::EDQUOT,
    libc::EFBIG,
];

pub fn reset() {
    // SAFETY: it takes nothing, and clears this thread's own state.
    unsafe { CPLErrorReset() };
    errno::set_errno(errno::Errno(0));
}

/// `what` went wrong, with this thread's last GDAL message if there is one.
pub fn last_error(what: &str) -> Error {
    let system = io::Error::last_os_error();
    // SAFETY: GDAL lends a string that lasts until this thread's next call.
    let message = unsafe { text(CPLGetLastErrorMsg()) };
    let message = match message.lossy().trim() {
        "" => what.to_owned(),
        cause => format!("{what} (GDAL: {cause})"),
    };
    match system.raw_os_error() {
        Some(code) if SYSTEM_FAULTS.contains(&code) => Error::Io(io::Error::new(
            system.kind(),
            format!("{message}: {system}"),
        )),
        _ => Error::Invalid(message),
    }
}

/// Some failures, such as a full disk while flushing, show only in the error state.
pub fn checked<R>(
    what: &str,
    call: impl FnOnce() -> R,
    succeeded: impl FnOnce(&R) -> bool,
) -> Result<R> {
    reset();
    let result = call();
    // SAFETY: it takes nothing, and reads this thread's own state.
    let severity = unsafe { CPLGetLastErrorType() };
    if succeeded(&result) && severity < CPLErr::CE_Failure {
        Ok(result)
    } else {
        Err(last_error(what))
    }
}
