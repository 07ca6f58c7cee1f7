//! `nfsload compare`: tell whether saved results differ.

use std::path::{Path, PathBuf};

use clap::Args;
use nfsload_engine::Error;
use nfsload_report::compare::{Comparison, Gate};
use nfsload_report::{Report, Saved, text};

use crate::console::Console;
use crate::exit::Validity;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload compare before.json after.json
      What changed, and whether by more than the noise
  nfsload compare before-*.json --vs after-*.json
      The same from several runs a side, which also shows how much runs differ
  nfsload compare main.json branch.json --fail-if-worse 5%
      Stop a pipeline when throughput or latency has got worse";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 compared, 1 nothing to compare, 2 wrong usage or a bad file.
With --fail-if-worse also: 3 B is worse or invalid, 1 there is no telling.";

#[derive(Debug, Args)]
pub(super) struct Compare {
    /// The result to compare with, as --json saved it
    a: PathBuf,
    /// The result to judge. With --vs, more runs of A
    #[arg(required_unless_present = "vs")]
    b: Vec<PathBuf>,
    /// The runs to judge, against all those before this flag. The runs are then the samples
    #[arg(long, value_name = "FILE", num_args = 1..)]
    vs: Vec<PathBuf>,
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
        let (console, [a, b]) = (Console::Stdout, self.sides()?);
        let runs = [read_runs(&a)?, read_runs(&b)?];
        for (label, paths, runs) in [("A", &a, &runs[0]), ("B", &b, &runs[1])] {
            for (path, run) in paths.iter().zip(runs) {
                console.labelled(label, &format!("{}, started {}", path.display(), run.started));
            }
        }
        let [a, b] = runs.each_ref().map(Vec::from_iter);
        let comparison = Comparison::of_runs(&a, &b);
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

    fn sides(&self) -> Result<[Vec<&PathBuf>; 2], Error> {
        match (&self.b[..], &self.vs[..]) {
            ([b], []) => Ok([vec![&self.a], vec![b]]),
            (_, []) => Err(Error::Usage(
                "there are more than two results; put --vs before the first run of B".to_owned(),
            )),
            (more, b) => Ok([[&self.a].into_iter().chain(more).collect(), b.iter().collect()]),
        }
    }
}

/// A run that is given twice would pass for two that agree.
fn read_runs(paths: &[&PathBuf]) -> Result<Vec<Report>, Error> {
    let mut runs = Vec::new();
    for path in paths {
        let run = *read(path)?;
        if let Some(index) = runs.iter().position(|earlier| *earlier == run) {
            let (earlier, path) = (paths[index].display(), path.display());
            return Err(Error::Usage(format!("{earlier} and {path} are one run; give it once")));
        }
        runs.push(run);
    }
    Ok(runs)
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
