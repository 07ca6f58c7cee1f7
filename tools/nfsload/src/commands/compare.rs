//! `nfsload compare`: tell whether two saved results differ.

use std::path::{Path, PathBuf};

use clap::Args;
use nfsload_engine::Error;
use nfsload_report::compare::{Comparison, Gate};
use nfsload_report::{Report, Saved, text};

use super::Validity;
use crate::console::Console;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload compare before.json after.json
      What changed, and whether by more than the noise
  nfsload compare before.json before-again.json
      How much two runs of the same thing differ
  nfsload compare main.json branch.json --fail-if-worse 5%
      Stop a pipeline when throughput or latency has got worse";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 compared, 1 nothing to compare, 2 wrong usage or a bad file.
With --fail-if-worse also: 3 B is worse or invalid, 1 there is no telling.";

#[derive(Debug, Args)]
pub(super) struct Compare {
    /// The result to compare with, as --json saved it
    a: PathBuf,
    /// The result to judge
    b: PathBuf,
    /// Exit with 3 if B's peak, throughput, mean or p99 latency is significantly worse, and by more
    /// than this, such as 5%
    #[arg(long, value_name = "PERCENT", value_parser = share, allow_hyphen_values = true)]
    fail_if_worse: Option<f64>,
}

/// The sign is needed, since a bare 0.05 could mean either.
fn share(text: &str) -> Result<f64, String> {
    let percent = text.trim().strip_suffix('%').and_then(|number| number.parse::<f64>().ok());
    let percent = percent.filter(|percent| (0.0..=1e6).contains(percent));
    Ok(percent.ok_or("give a percentage from 0, with its sign, such as 5%")? / 100.0)
}

impl Compare {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let (a, b, console) = (read(&self.a)?, read(&self.b)?, Console::Stdout);
        for (label, path, report) in [("A", &self.a, &a), ("B", &self.b, &b)] {
            console.labelled(label, &format!("{}, started {}", path.display(), report.started));
        }
        let comparison = Comparison::of(&a, &b);
        console.line(&format!("\n{}", text::comparison(&comparison)));
        match (self.fail_if_worse.map(|allowed| comparison.gate(allowed)), comparison.why_empty()) {
            (None, None) => {}
            (None, Some(why)) => return Err(Error::Failed(why.to_owned())),
            (Some(Gate::Undecided(why)), _) => return Err(Error::Failed(why)),
            (Some(Gate::Passed(why)), _) => console.labelled("Passed", &why),
            (Some(Gate::Failed(why)), _) => {
                console.labelled("FAILED", &why);
                return Ok(Validity::Invalid);
            }
        }
        Ok(Validity::Valid)
    }
}

fn read(path: &Path) -> Result<Box<Report>, Error> {
    match super::report::read(path)? {
        Saved::Report(report) => Ok(report),
        _ => Err(Error::Usage(format!(
            "{} holds no measured load; give a result of run, peak or a study",
            path.display()
        ))),
    }
}
