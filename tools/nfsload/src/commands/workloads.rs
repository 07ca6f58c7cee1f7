//! `nfsload workloads`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use nfsload_engine::Error;
use nfsload_workload::Workload;
use nfsload_workload::legacy::parse_profile;
use nfsload_workload::text::suggest;

use crate::console::Console;
use crate::exit::Validity;
use crate::values::input;

/// The mountstats of a host with a thousand mounts.
const MAX_STATISTICS_BYTES: u64 = 8 << 20;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload workloads                   List the built-in workloads
  nfsload workloads mail              Print one; save it with > mine.toml
  nfsload run --workload mine.toml    Run your edited copy
  nfsload workloads --from nfsstat.txt
      Make one with the mix that a server has seen
  nfsload workloads --from /proc/self/mountstats --table /home
      Make one with the mix and the sizes of a mount";

#[derive(Debug, clap::Args)]
pub(super) struct Workloads {
    /// The workload to print [default: list them all]
    #[arg(value_name = "NAME", value_parser = built_in_text)]
    text: Option<&'static str>,
    /// Make a workload from statistics: nfsstat, mountstats, /proc/net/rpc or a filer's counters; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "text")]
    from: Option<PathBuf>,
    /// Which of FILE's tables: client, server, v2, v3, v4, a mount point or line=N; may be repeated [default: the version with the most calls]
    #[arg(long, value_name = "WHICH", requires = "from", conflicts_with = "text")]
    table: Vec<String>,
}

impl Workloads {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        match (self.text, &self.from) {
            (Some(text), _) => Console::Stdout.line(text.trim_end()),
            (None, Some(path)) => print_from(path, &self.table)?,
            (None, None) => list(),
        }
        Ok(Validity::Valid)
    }
}

fn print_from(path: &Path, choices: &[String]) -> Result<(), Error> {
    let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
    let profile =
        input::read_pasted(path, MAX_STATISTICS_BYTES, |text| parse_profile(text, choices))?;
    let source = path.file_name().unwrap_or_default().to_string_lossy();
    Console::Stdout.line(profile.to_toml(&source).trim_end());
    // The notes head the workload, where nobody sees them if it goes to a file.
    if !io::stdout().is_terminal() {
        profile.notes.iter().for_each(|note| Console::Stderr.labelled("Note", note));
    }
    Ok(())
}

fn list() {
    let names = Workload::built_in_names();
    let width = names.iter().map(|name| name.len()).max().unwrap_or(0);
    for workload in names.into_iter().filter_map(Workload::built_in) {
        Console::Stdout.line(&format!("{:width$}  {}", workload.name, workload.description));
    }
}

fn built_in_text(name: &str) -> Result<&'static str, String> {
    Workload::built_in_text(name).ok_or_else(|| {
        format!("there is no such workload; {}", suggest(name, &Workload::built_in_names()))
    })
}
