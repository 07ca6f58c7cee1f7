//! `nfsload man`: the help as manual pages.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::{Args, Command, CommandFactory};
use clap_mangen::roff::{Roff, roman};
use nfsload_engine::Error;

use super::Cli;
use crate::console::Console;
use crate::output;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload man | man -l -
      Read the page that lists the commands
  nfsload man run | man -l -
      Read the page of one command
  nfsload man --dir ~/.local/share/man/man1
      Install every page";

#[derive(Debug, Args)]
pub(super) struct Man {
    /// The command whose page to print
    #[arg(conflicts_with = "dir")]
    command: Option<String>,
    /// Write nfsload.1 and a page for each command into this directory, making it if need be
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Man {
    pub(super) fn execute(self) -> Result<(), Error> {
        let mut root = Cli::command().disable_help_subcommand(true);
        root.build();
        if let Some(directory) = &self.dir {
            let pages = write_all(&root, directory).map_err(|error| {
                Error::Usage(format!("--dir: cannot write in {directory:?}: {error}"))
            })?;
            Console::Stdout.labelled("Saved", &format!("{pages} pages in {}", directory.display()));
            return Ok(());
        }
        let command = self.command.iter().try_fold(&root, |root, name| {
            let unknown = format!("there is no command {name:?}; `nfsload --help` lists them");
            root.find_subcommand(name).ok_or(Error::Usage(unknown))
        })?;
        output::print(&page(command).map_err(|error| Error::Failed(error.to_string()))?)
    }
}

fn write_all(root: &Command, directory: &Path) -> io::Result<usize> {
    fs::create_dir_all(directory)?;
    let directory = directory.canonicalize()?;
    let commands: Vec<_> = [root].into_iter().chain(root.get_subcommands()).collect();
    for command in &commands {
        let name = command.get_display_name().unwrap_or(command.get_name());
        output::replace(&directory.join(format!("{name}.1")), &page(command)?)?;
    }
    Ok(commands.len())
}

/// The generator's own layout has no place for the examples.
fn page(command: &Command) -> io::Result<Vec<u8>> {
    let source = concat!("nfsload ", env!("CARGO_PKG_VERSION"));
    let (man, mut page) = (clap_mangen::Man::new(command.clone()).source(source), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    section("EXAMPLES", command.get_before_help()).to_writer(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    section("NOTES", command.get_after_help()).to_writer(&mut page)?;
    Ok(page)
}

/// Keeps the lines of `text` as they are.
fn section(title: &str, text: Option<&impl ToString>) -> Roff {
    let mut roff = Roff::new();
    if let Some(text) = text.map(ToString::to_string) {
        roff.control("SH", [title]).control("nf", []);
        for line in text.lines().filter(|line| *line != "Examples:") {
            roff.text([roman(line.strip_prefix("  ").unwrap_or(line))]);
        }
        roff.control("fi", []);
    }
    roff
}
