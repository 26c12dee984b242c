//! The `hsc` program. Nothing here is part of the library's interface.

mod args;
mod batch;
mod bench;
mod choices;
mod compare;
mod compress;
mod console;
mod decompress;
mod encoding;
mod info;
mod list;
mod machine;
mod manual;
mod outputs;
mod repair;
mod restore_folder;
mod restore_outcome;
mod session;
mod snapshots;
mod urls;
mod values;
mod verify;
mod verify_folder;
mod verify_results;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use serde_json::json;

use self::args::{Cli, Command};
use self::console::Console;
use self::outputs::{check_outputs, is_pipe};
use self::session::{Outcome, Session};
use crate::base::{Result, invalid};
use crate::disk::standard_output;
use crate::storage::scratch;
use crate::storage::url::without_secrets;

/// Runs the command line.
pub fn main() -> ExitCode {
    let Cli { command, common } = match Cli::try_parse().and_then(Cli::checked) {
        Ok(cli) => cli,
        Err(error) => {
            let text = without_secrets(&error.to_string());
            if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
                let cause = text
                    .split("\n\n")
                    .next()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
                    .trim();
                Console::new(false, true)
                    .answer(&json!({ "error": cause, "error_kind": "usage" }), "")
                    .ok();
            }
            if error.use_stderr() && text != error.to_string() {
                eprint!("{text}");
                return ExitCode::from(2);
            }
            error.exit()
        }
    };
    // This comes before any library can print.
    drop(standard_output());
    let session = Session {
        console: Console::new(common.quiet, common.json),
        common,
    };
    let outcome = session
        .console
        .catch_signals()
        .and_then(|()| session.run(command));
    scratch::remove_own_folder();
    match outcome {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            session.console.fail(&error);
            ExitCode::FAILURE
        }
    }
}

impl Cli {
    /// Refuses the combinations that clap cannot be told of.
    fn checked(mut self) -> Result<Self, clap::Error> {
        match self
            .command
            .accept_urls()
            .and_then(|()| self.check_combinations())
        {
            Ok(()) => Ok(self),
            Err(error) => {
                Err(Self::command().error(clap::error::ErrorKind::ArgumentConflict, error))
            }
        }
    }

    fn check_combinations(&mut self) -> Result<()> {
        match &mut self.command {
            Command::Compress(args) => args.encoding.check(args.stack).and(check_outputs(
                if args.stack {
                    &args.inputs[..1]
                } else {
                    &args.inputs
                },
                args.output(),
                self.common.json,
            )),
            Command::Decompress(args)
                if args.output.is_none() && args.archives.iter().any(|path| is_pipe(path)) =>
            {
                invalid("an archive from standard input needs -o")
            }
            Command::Decompress(args) => {
                check_outputs(&args.archives, args.output.as_deref(), self.common.json)
                    .and(check_snapshot_option(&args.archives, &args.snapshot))
            }
            Command::Batch(args) => args
                .expand_preserve()
                .and_then(|()| args.encoding.check(args.stack)),
            Command::Verify(args) => check_snapshot_option(&args.archives, &args.snapshot),
            _ => Ok(()),
        }
    }
}

fn check_snapshot_option(archives: &[PathBuf], snapshot: &Option<String>) -> Result<()> {
    match snapshot.is_some() && archives.iter().any(|path| is_pipe(path) || path.is_file()) {
        true => invalid("--snapshot is for an archive folder, and not for single archives"),
        false => Ok(()),
    }
}

impl Session {
    fn run(&self, command: Command) -> Outcome {
        self.common
            .scratch
            .as_deref()
            .map(scratch::set_folder)
            .transpose()?;
        match command {
            Command::Compress(args) => self.compress(&args),
            Command::Decompress(args) => self.decompress(&args),
            Command::Info { archive } => self.info(&archive),
            Command::Verify(args) => self.verify(&args),
            Command::Repair { archives } => self.repair(&archives),
            Command::List(args) => self.list(&args),
            Command::Snapshots { archive_dir } => self.snapshots(&archive_dir),
            Command::Compare(args) => self.compare(&args),
            Command::Preview(args) => self.preview(&args),
            Command::Batch(args) => self.batch(&args),
            Command::Bench { input, report } => self.bench(input, report),
            Command::Devices => self.devices(),
            Command::Completions { shell } => self.completions(shell),
            Command::Man { folder } => self.man(folder.as_deref()),
            Command::Synthetic { output, size } => self.synthetic(&output, size),
        }
    }
}
