//! The one error type, and how an error comes to name its file.

use std::io;
use std::path::{Path, PathBuf};

/// Everything that can go wrong. The variants are stable; the wording of messages is not.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused a read, or something else that is not the writing of an output.
    #[error("{0}")]
    Io(#[from] io::Error),
    /// An output could not be written.
    #[error("{0}")]
    Write(#[source] io::Error),
    /// An output does not fit its disk, its quota or the limit on a file's size.
    #[error("{0}")]
    DiskFull(#[source] io::Error),
    /// An archive failed a checksum or contradicts itself.
    #[error("the archive is damaged: {0}")]
    Damaged(String),
    /// The input is beyond this release's formats or limits.
    #[error("{0}")]
    Unsupported(String),
    /// The request or the input does not make sense, such as a channel out of range.
    #[error("{0}")]
    Invalid(String),
    /// The GPU is missing or failed.
    #[error("GPU: {0}")]
    Device(String),
    /// A fault in hsc itself.
    #[error("an internal error {0}; please report it")]
    Internal(String),
    /// A signal, or the caller's progress function, stopped the work.
    #[error("interrupted")]
    Interrupted,
    /// Another error, with the file that it concerns.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What went wrong with it.
        cause: Box<Error>,
    },
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The error without the name of its file.
    pub fn cause(&self) -> &Error {
        match self {
            Error::File { cause, .. } => cause.cause(),
            other => other,
        }
    }

    /// The file that the error concerns, if that is known.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Error::File { path, .. } => Some(path),
            _ => None,
        }
    }

    /// The system's refusal to write an output.
    pub(crate) fn of_write(error: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Error::DiskFull(error),
            _ => Error::Write(error),
        }
    }

    pub(crate) fn is_write(&self) -> bool {
        matches!(self.cause(), Error::Write(_) | Error::DiskFull(_))
    }
}

/// Fails as damage unless `holds`. Decoders use it on everything that they read.
pub fn intact(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(what)) }
}

pub fn damaged(what: &str) -> Error {
    Error::Damaged(what.to_owned())
}

pub fn invalid<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Invalid(message.into()))
}

pub fn unsupported<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Unsupported(message.into()))
}

pub trait InFile<T> {
    /// Names the file, unless the error already names one.
    fn in_file(self, path: &Path) -> Result<T>;

    /// The same for an output. Inputs name themselves, so a nameless refusal by the system was
    /// a refusal to write.
    fn in_output(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| match error.into() {
            named @ (Error::File { .. } | Error::Interrupted) => named,
            cause => Error::File {
                path: path.to_owned(),
                cause: Box::new(cause),
            },
        })
    }

    fn in_output(self, path: &Path) -> Result<T> {
        let classified = self.map_err(|error| match error.into() {
            Error::Io(refusal) => Error::of_write(refusal),
            other => other,
        });
        classified.in_file(path)
    }
}
