//! The one error type, and how an error comes to name its file.

use std::fmt::Display;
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
    /// Another error, with details or advice for a person. The library never returns it.
    #[doc(hidden)]
    #[error("{cause}{note}")]
    #[non_exhaustive]
    Noted {
        cause: Box<Error>,
        /// What follows the cause's own words, with its punctuation.
        note: String,
        /// The input has been shown to be cut short or corrupt, and is not just beyond hsc.
        is_broken_input: bool,
    },
}

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The error without the name of its file.
    pub fn cause(&self) -> &Error {
        match self {
            Error::File { cause, .. } | Error::Noted { cause, .. } => cause.cause(),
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

    /// Classifies the system's refusal to write an output.
    pub(crate) fn of_write(error: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Error::DiskFull(error),
            _ => Error::Write(error),
        }
    }

    /// Adds words after the error's own. They are kept apart, so that [`Error::cause`] is free of them:
    /// a note may name paths or another library's version, which must not reach an archive.
    pub(crate) fn with_note(self, note: String) -> Self {
        let cause = Box::new(self);
        Error::Noted {
            cause,
            note,
            is_broken_input: false,
        }
    }

    /// Marks the error as proof that its input is cut short or corrupt.
    pub(crate) fn of_broken_input(self) -> Self {
        Error::Noted {
            cause: Box::new(self),
            note: String::new(),
            is_broken_input: true,
        }
    }

    /// Whether the error is such a proof.
    pub(crate) fn is_broken_input(&self) -> bool {
        match self {
            Error::Noted {
                is_broken_input: true,
                ..
            } => true,
            Error::File { cause, .. } | Error::Noted { cause, .. } => cause.is_broken_input(),
            _ => false,
        }
    }

    /// Names the file, unless the error already names one.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        match self {
            Error::File { .. } | Error::Interrupted => self,
            cause => Error::File {
                path: path.to_owned(),
                cause: Box::new(cause),
            },
        }
    }

    /// Like [`Error::cause`], but by value.
    pub(crate) fn into_cause(self) -> Error {
        match self {
            Error::File { cause, .. } | Error::Noted { cause, .. } => cause.into_cause(),
            other => other,
        }
    }

    /// Turns a note into part of its cause's message, for a caller of the public interface.
    pub(crate) fn flattened(self) -> Self {
        match (&self, self.cause()) {
            (Error::Noted { .. }, Error::Invalid(_)) => Error::Invalid(self.to_string()),
            _ => self,
        }
    }

    /// Whether it is an [`Error::Invalid`], with or without a note, that names no file yet.
    pub(crate) fn is_invalid(&self) -> bool {
        self.path().is_none() && matches!(self.cause(), Error::Invalid(_))
    }

    /// Whether the input's content is at fault, and not the system that reads it.
    pub(crate) fn is_of_content(&self) -> bool {
        matches!(self.cause(), Error::Invalid(_) | Error::Unsupported(_))
    }

    /// Whether writing an output failed.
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

/// Fails for a user's file that is provably cut short or corrupt.
pub fn broken_input<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Invalid(message.into()).of_broken_input())
}

pub fn unsupported<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Unsupported(message.into()))
}

/// Adds the name of a file to a failure.
pub trait InFile<T> {
    /// Names the file, unless the error already names one.
    fn in_file(self, path: &Path) -> Result<T>;

    /// Names an output. Inputs name themselves, so an error of the system that has no name yet came
    /// from writing.
    fn in_output(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().in_file(path))
    }

    fn in_output(self, path: &Path) -> Result<T> {
        let classified = self.map_err(|error| match error.into() {
            Error::Io(refusal) => Error::of_write(refusal),
            other => other,
        });
        classified.in_file(path)
    }
}

/// Adds advice for a person to a failure.
pub trait Advise {
    fn advise(self, advice: impl Display) -> Self;
}

impl<T> Advise for Result<T> {
    fn advise(self, advice: impl Display) -> Self {
        self.map_err(|error| error.with_note(format!("; {advice}")))
    }
}
