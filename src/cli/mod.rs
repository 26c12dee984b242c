//! The `hsc` program. Nothing here is part of the library's interface.

mod args;
mod batch;
mod choices;
mod compare;
mod console;
mod convert;
mod encoding;
mod info;
mod machine;
mod manual;
mod session;
mod values;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::args::{BatchArgs, Cli, Command, CompressArgs};
use self::console::Console;
use self::session::{Outcome, Session};

/// Runs the command line.
pub fn main() -> ExitCode {
    let Cli { command, common } = Cli::parse();
    if let Command::Compress(CompressArgs { encoding, .. })
    | Command::Batch(BatchArgs { encoding, .. }) = &command
        && let Err(error) = encoding.check()
    {
        Cli::command()
            .error(clap::error::ErrorKind::ArgumentConflict, error)
            .exit();
    }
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

impl Session {
    fn run(&self, command: Command) -> Outcome {
        match command {
            Command::Compress(args) => self.compress(&args),
            Command::Decompress(args) => self.decompress(&args),
            Command::Info { archive } => self.info(&archive),
            Command::Verify { archives, against } => self.verify(&archives, against.as_deref()),
            Command::Compare(args) => self.compare(&args),
            Command::Preview(args) => self.preview(&args),
            Command::Batch(args) => self.batch(&args),
            Command::Bench { input } => self.bench(input),
            Command::Devices => self.devices(),
            Command::Completions { shell } => self.completions(shell),
            Command::Man { folder } => self.man(folder.as_deref()),
            Command::Synthetic { output, size } => self.synthetic(&output, size),
        }
    }
}
