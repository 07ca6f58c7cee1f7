//! `nfsload completions`: print a script with which a shell completes commands and flags.

use clap::{Args, CommandFactory};
use clap_complete::Shell;
use nfsload_engine::Error;

use super::Cli;
use crate::output;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload completions bash > ~/.local/share/bash-completion/completions/nfsload
  nfsload completions zsh > ~/.zfunc/_nfsload
  nfsload completions fish > ~/.config/fish/completions/nfsload.fish";

#[derive(Debug, Args)]
pub(super) struct Completions {
    /// The shell to write the script for
    shell: Shell,
}

impl Completions {
    pub(super) fn execute(self) -> Result<(), Error> {
        // The generator panics if it can't write, as to a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "nfsload", &mut script);
        output::print(&script)
    }
}
