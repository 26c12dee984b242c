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
mod session;
mod values;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use serde_json::json;

use self::args::{Cli, Command};
use self::console::Console;
use self::outputs::{check_outputs, is_pipe};
use self::session::{Outcome, Session};
use crate::base::invalid;
use crate::disk::standard_output;

/// Runs the command line.
pub fn main() -> ExitCode {
    let Cli { command, common } = match Cli::try_parse().and_then(Cli::checked) {
        Ok(cli) => cli,
        Err(error) => {
            if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
                let text = error.to_string();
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
            error.exit()
        }
    };
    // This comes before any library can print.
    drop(standard_output());
    let session = Session {
        console: Console::new(common.quiet, common.json),
        common,
    };
    match session
        .console
        .catch_signals()
        .and_then(|()| session.run(command))
    {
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
    fn checked(self) -> Result<Self, clap::Error> {
        let outcome = match &self.command {
            Command::Compress(args) => args.encoding.check().and(check_outputs(
                &args.inputs,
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
            }
            Command::Batch(args) => args.encoding.check(),
            _ => Ok(()),
        };
        match outcome {
            Ok(()) => Ok(self),
            Err(error) => {
                Err(Self::command().error(clap::error::ErrorKind::ArgumentConflict, error))
            }
        }
    }
}

impl Session {
    fn run(&self, command: Command) -> Outcome {
        match command {
            Command::Compress(args) => self.compress(&args),
            Command::Decompress(args) => self.decompress(&args),
            Command::Info { archive } => self.info(&archive),
            Command::Verify(args) => self.verify(&args),
            Command::Repair { archives } => self.repair(&archives),
            Command::List { folder, patterns } => self.list(&folder, &patterns),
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
