use std::path::{Path, PathBuf};

/// Everything that can go wrong. The variants are stable; the wording of messages is not.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused a read or a write.
    #[error("{0}")]
    Io(#[from] std::io::Error),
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
    /// A signal stopped the work.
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
}

impl<T, E: Into<Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| match error.into() {
            named @ (Error::File { .. } | Error::Interrupted) => named,
            cause => Error::File { path: path.to_owned(), cause: Box::new(cause) },
        })
    }
}
