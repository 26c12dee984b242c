//! `hsc completions` and `hsc man`, both made from the options' own descriptions.

use std::path::Path;

use clap::CommandFactory;

use super::args::Cli;
use super::session::{Outcome, Session};
use crate::base::InFile;

impl Session {
    pub(super) fn completions(&self, shell: clap_complete::Shell) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "hsc", &mut script);
        self.console.print_bytes(&script).map(|()| true)
    }

    pub(super) fn man(&self, folder: Option<&Path>) -> Outcome {
        if let Some(folder) = folder {
            return std::fs::create_dir_all(folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
                .in_output(folder)
                .map(|()| true);
        }
        let mut page = Vec::new();
        clap_mangen::Man::new(Cli::command()).render(&mut page)?;
        self.console.print_bytes(&page).map(|()| true)
    }
}
