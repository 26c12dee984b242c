//! All that reaches the terminal: results on standard output, and messages and bars on standard
//! error.

use std::ffi::c_int;
use std::fmt::Display;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::ptr::null;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use crate::api::Progress;
use crate::base::{Error, InFile, Result};
use crate::disk::standard_output;
use crate::storage::stop_transfers_on;
use crate::storage::url::without_secrets;

/// The program's access to the terminal. It also holds the flag that a signal sets.
pub struct Console {
    is_quiet: bool,
    wants_json: bool,
    bars: MultiProgress,
    stop: Arc<AtomicBool>,
}

/// Replaces control characters. Names and metadata are the user's text, and must not be able to
/// drive the terminal.
fn sanitized(text: impl Display) -> String {
    text.to_string()
        .chars()
        .map(|letter| {
            if letter.is_control() && letter != '\n' {
                '\u{fffd}'
            } else {
                letter
            }
        })
        .collect()
}

/// Prepares a line for standard error. GDAL's own words may quote a signed address.
fn message(text: impl Display) -> String {
    without_secrets(&sanitized(text))
}

#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zeros are a valid action, and with no new one the call only reports the current one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

pub fn megabytes(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

impl Console {
    pub fn new(is_quiet: bool, wants_json: bool) -> Self {
        let bars = MultiProgress::with_draw_target(if is_quiet {
            ProgressDrawTarget::hidden()
        } else {
            ProgressDrawTarget::stderr()
        });
        Self {
            is_quiet,
            wants_json,
            bars,
            stop: Arc::default(),
        }
    }

    /// The first signal lets the work clear up after itself; a second one ends it at once.
    pub fn catch_signals(&self) -> Result<()> {
        stop_transfers_on(self.stop.clone());
        // Under `nohup` a hangup stays ignored.
        for signal in [SIGINT, SIGTERM, SIGHUP]
            .into_iter()
            .filter(|&signal| signal != SIGHUP || !is_ignored(signal))
        {
            signal_hook::flag::register_conditional_shutdown(signal, 1, self.stop.clone())?;
            signal_hook::flag::register(signal, self.stop.clone())?;
        }
        // Caught, a file size limit is an error like a full disk, instead of the end of the
        // process.
        Ok(signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)?)
    }

    pub fn check_signals(&self) -> Result<()> {
        if self.stop.load(Relaxed) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    /// A reader that has had enough, such as `head`, is no failure.
    pub fn print_bytes(&self, bytes: &[u8]) -> Result<()> {
        let mut out = standard_output();
        match out.write_all(bytes).and_then(|()| out.flush()) {
            Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
            result => result.in_output(Path::new("standard output")),
        }
    }

    /// Prints lines with users' names in them. A program gets their very bytes, and a terminal what is safe.
    pub fn print_names(&self, lines: &[u8]) -> Result<()> {
        let is_terminal = standard_output().is_terminal();
        match is_terminal {
            true => self.print_bytes(sanitized(String::from_utf8_lossy(lines)).as_bytes()),
            false => self.print_bytes(lines),
        }
    }

    /// The answer of a command that exists to print one.
    pub fn answer(&self, json: &serde_json::Value, text: impl Display) -> Result<()> {
        match (self.wants_json, self.is_quiet) {
            (true, _) => {
                let mut json = json.clone();
                json.sort_all_objects();
                self.print_bytes(format!("{json}\n").as_bytes())
            }
            (false, false) => self.print_bytes((sanitized(text) + "\n").as_bytes()),
            (false, true) => Ok(()),
        }
    }

    /// The closing line of a command that exists to do something.
    pub fn conclude(&self, json: &serde_json::Value, text: impl Display) -> Result<()> {
        if self.wants_json {
            return self.answer(json, "");
        }
        self.say(text);
        Ok(())
    }

    pub fn say(&self, text: impl Display) {
        if !self.is_quiet {
            self.bars
                .suspend(|| writeln!(std::io::stderr(), "{}", message(text)).ok());
        }
    }

    pub fn notices(&self, path: &Path, notices: &[String]) {
        notices
            .iter()
            .for_each(|notice| self.say(format_args!("note: {}: {notice}", path.display())));
    }

    /// Printed even when it is quiet.
    pub fn warn(&self, path: &Path, text: impl Display) {
        let line = message(format_args!("warning: {}: {text}", path.display()));
        self.bars
            .suspend(|| writeln!(std::io::stderr(), "{line}").ok());
    }

    pub fn error(&self, text: impl Display) {
        self.bars
            .suspend(|| writeln!(std::io::stderr(), "error: {}", message(text)).ok());
    }

    /// Reports a command's failure, so that `--json` always gives its one object.
    pub fn fail(&self, error: &Error) {
        match error.cause() {
            Error::Device(_) => self.error(format_args!("{error} (--device cpu needs no GPU)")),
            _ => self.error(error),
        }
        if self.wants_json {
            self.answer(&error_json(error), "").ok();
        }
    }

    /// Drawn only on a terminal, and cleared when dropped. `unit` is what a million steps are.
    pub fn bar(&self, label: impl Display, unit: &'static str) -> Bar {
        let style = ProgressStyle::with_template(
            "{msg:24!} [{wide_bar:.cyan}] {percent:>3}% {speed} {eta:>4} left",
        )
        .unwrap_or_else(|_| ProgressStyle::default_bar());
        let speed = move |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            write!(out, "{:>5.0} {unit}/s", state.per_sec() / 1e6).unwrap_or(())
        };
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden())
            .with_style(style.progress_chars("=> ").with_key("speed", speed));
        let bar = Bar {
            inner: self
                .bars
                .add(bar.with_finish(indicatif::ProgressFinish::AndClear)),
            stop: self.stop.clone(),
        };
        bar.relabel(label);
        bar
    }
}

/// A progress bar on standard error.
pub struct Bar {
    pub inner: ProgressBar,
    stop: Arc<AtomicBool>,
}

impl Bar {
    pub fn relabel(&self, label: impl Display) {
        self.inner.set_message(sanitized(label).replace('\n', " "));
    }

    /// A progress function that moves the bar for as long as it exists, and stops at a signal.
    pub fn follower(&self) -> impl Fn(Progress) -> ControlFlow<()> + use<> {
        let bar = self.inner.downgrade();
        let stop = self.stop.clone();
        move |progress| {
            if let Some(bar) = bar.upgrade() {
                bar.set_length(progress.total);
                bar.set_position(progress.done);
            }
            if stop.load(Relaxed) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }
}

/// An error in JSON, with its kind as one word for scripts to branch on.
pub fn error_json(error: &Error) -> Value {
    let kind = match error.cause() {
        Error::Io(_) => "read",
        Error::Write(_) => "write",
        Error::DiskFull(_) => "disk_full",
        Error::Damaged(_) => "damaged",
        Error::Unsupported(_) => "unsupported",
        Error::Invalid(_) => "invalid",
        Error::Device(_) => "device",
        Error::Interrupted => "interrupted",
        Error::Internal(_) | Error::File { .. } | Error::Noted { .. } => "internal",
    };
    json!({ "error": without_secrets(&error.to_string()), "error_kind": kind })
}

/// Returns one JSON object with the keys of both.
pub fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

/// Lines up cells. The last two columns are sizes, and go to the right.
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row
            .iter()
            .zip(widths)
            .enumerate()
            .map(|(column, (cell, width))| {
                if column + 2 < N {
                    format!("{cell:width$}")
                } else {
                    format!("{cell:>width$}")
                }
            });
        Vec::from_iter(cells).join("  ").replace('\n', " ")
    };
    Vec::from_iter(rows.iter().map(line)).join("\n")
}
