//! `nfsload workloads`.

use nfsload_engine::Error;
use nfsload_workload::Workload;
use nfsload_workload::text::suggest;

use crate::console::Console;
use crate::exit::Validity;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload workloads                   List the built-in workloads
  nfsload workloads mail              Print one; save it with > mine.toml
  nfsload run --workload mine.toml    Run your edited copy";

#[derive(Debug, clap::Args)]
pub(super) struct Workloads {
    /// The workload to print [default: list them all]
    #[arg(value_name = "NAME", value_parser = built_in_text)]
    text: Option<&'static str>,
}

impl Workloads {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        match self.text {
            Some(text) => Console::Stdout.line(text.trim_end()),
            None => list(),
        }
        Ok(Validity::Valid)
    }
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
