//! GDAL's error state, as errors of the right kind.

use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::io;

use gdal_sys::{CPLErr, CPLErrorReset, CPLGetLastErrorMsg, CPLGetLastErrorType};

use super::strings::text;
use crate::api::metadata::Text;
use crate::base::{Error, Result};

/// The values of `errno` for which a disk or the system is to blame. GDAL's own codes do not tell
/// these from a malformed file.
const SYSTEM_FAULTS: [i32; 6] = [
    libc::EIO,
    libc::ESTALE,
    libc::ENOMEM,
    libc::ENOSPC,
    libc::EDQUOT,
    libc::EFBIG,
];

thread_local! {
    /// GDAL remembers only its last message, and a warning may follow the failure that matters.
    static FIRST_FAILURE: RefCell<Option<Text>> = const { RefCell::new(None) };
}

/// GDAL's error handler. It prints nothing.
pub unsafe extern "C" fn remember(severity: CPLErr::Type, _: c_int, message: *const c_char) {
    if severity >= CPLErr::CE_Failure {
        // SAFETY: GDAL lends the message for this call.
        let message = unsafe { text(message) };
        // It fails only while the thread ends.
        FIRST_FAILURE
            .try_with(|first| first.replace(first.take().or(Some(message))))
            .ok();
    }
}

/// The failure behind the current error state, which a driver that recovers clears.
pub fn failure() -> Option<Text> {
    // SAFETY: both read this thread's own state, and the message is copied at once.
    let (severity, last) = unsafe { (CPLGetLastErrorType(), text(CPLGetLastErrorMsg())) };
    match severity {
        CPLErr::CE_None => None,
        _ if severity >= CPLErr::CE_Failure => Some(last),
        _ => FIRST_FAILURE.with_borrow(Clone::clone),
    }
}

pub fn reset() {
    FIRST_FAILURE.set(None);
    // SAFETY: it takes nothing, and clears this thread's own state.
    unsafe { CPLErrorReset() };
    errno::set_errno(errno::Errno(0));
}

/// `what` went wrong, with GDAL's message if there is one.
pub fn last_error(what: &str) -> Error {
    let system = io::Error::last_os_error();
    let message = failure().unwrap_or_default();
    let note = match message.lossy().trim() {
        "" => String::new(),
        cause => format!(" (GDAL: {})", cause.replace('\n', " ")),
    };
    match system.raw_os_error() {
        Some(code) if SYSTEM_FAULTS.contains(&code) => Error::Io(io::Error::new(
            system.kind(),
            format!("{what}{note}: {system}"),
        )),
        _ => Error::Invalid(what.into()).with_note(note),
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
    if succeeded(&result) && failure().is_none() {
        Ok(result)
    } else {
        Err(last_error(what))
    }
}
