//! The program's own standard output, which no library can write to.
//!
//! preflate, for one, may print its progress. That would corrupt an archive or JSON on its way through
//! a pipe. So the program keeps a private copy of the descriptor, and points the usual one at
//! `/dev/null`.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

static OUTPUT: LazyLock<Mutex<Option<File>>> = LazyLock::new(|| {
    let own = io::stdout().as_fd().try_clone_to_owned().ok();
    if let (Some(_), Ok(null)) = (&own, File::options().write(true).open("/dev/null")) {
        rustix::stdio::dup2_stdout(null).ok();
    }
    Mutex::new(own.map(File::from))
});

/// The sole right to write to standard output, for as long as this exists.
pub struct StandardOutput(MutexGuard<'static, Option<File>>);

/// Locks standard output. From the first call on, whatever else is printed there is discarded.
pub fn standard_output() -> StandardOutput {
    StandardOutput(OUTPUT.lock().unwrap_or_else(PoisonError::into_inner))
}

impl StandardOutput {
    pub fn is_terminal(&self) -> bool {
        self.0.as_ref().is_some_and(io::IsTerminal::is_terminal)
    }
}

impl io::Write for StandardOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let closed = || io::Error::other("it is closed");
        self.0.as_mut().ok_or_else(closed)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
