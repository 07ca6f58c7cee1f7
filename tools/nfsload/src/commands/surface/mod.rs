//! `nfsload surface`: map the peak over workload and server settings.

mod mapping;
mod server;
mod state;
mod study;
mod toml_file;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use nfsload_engine::Error;
use nfsload_fleet::signals;
use nfsload_report::text::number::counted;
use nfsload_study::peak::{Policy, Search};
use serde_json::{Value, json};

use self::mapping::Mapping;
use self::state::State;
use self::study::Study;
use crate::console::Console;
use crate::exit::Validity;
use crate::flags::OutputFlags;
use crate::values::input;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload surface examples/surface-built-in.toml
      Try it against the built-in server
  nfsload surface threads.toml --dry-run
      Check the study, and show its samples and what they will cost
  nfsload surface threads.toml --json threads.json
      Run it, or go on with it after an interruption";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 every sample has a peak, 1 none could be measured,
2 wrong usage, 3 some sample has no peak, ran out of time or drifted,
130 interrupted.";

/// What a trial takes besides its warm-up and its length, such as the idle probe and the drain.
const TRIAL_OVERHEAD_SECONDS: f64 = 1.0;
/// The mean length of trials with `--auto-duration`, if half of them become 16 times as long.
const AUTO_LENGTHENING: f64 = 8.5;

#[derive(Debug, Args)]
pub(super) struct Surface {
    /// The study: its targets, settings and factors
    #[arg(value_name = "STUDY.toml")]
    study: PathBuf,
    /// Show the samples and their cost, and run nothing
    #[arg(long)]
    dry_run: bool,
    /// Where trials are saved until the study is complete [default: STUDY.toml.state]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Discard the saved trials
    #[arg(long)]
    restart: bool,
    #[command(flatten)]
    output: OutputFlags,
}

impl Surface {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let directory = self.study.parent().filter(|parent| *parent != Path::new(""));
        let directory = directory.unwrap_or(Path::new("."));
        let study = input::read(&self.study, |text| Study::from_toml(text, directory))?;
        let grid = study.grid();
        let chosen = grid.d_optimal(study.samples.unwrap_or(grid.size()));
        let held_out = grid.held_out(&chosen, study.held_out);
        let samples = [chosen, held_out.clone()].concat();
        let (workloads, costs) = self.check(&study, &samples)?;
        let mut beside = self.study.clone();
        beside.as_mut_os_string().push(".state");
        let fingerprint = json!({ "study": study, "workloads": workloads });
        let state = State::open(self.state.as_ref().unwrap_or(&beside), fingerprint, self.restart)?;
        let left = samples.iter().zip(costs).filter(|(at, _)| !state.peaks.contains_key(at));
        let costs: Vec<_> = left.map(|(_, cost)| cost).collect();
        let outputs = self.output.open()?;
        let console = outputs.console();
        show_plan(console, &study, samples.len(), held_out.len(), &costs);
        if !state.is_empty() {
            let done = counted((samples.len() - costs.len()) as u64, "sample");
            console.labelled("Resuming", &format!("{done} done, from {}", state.path.display()));
        }
        if self.dry_run {
            for (number, sample) in (1..).zip(&samples) {
                let role = if held_out.contains(sample) { " (held out)" } else { "" };
                console.labelled(&format!("Sample {number}"), &(study.describe(*sample) + role));
            }
            return Ok(Validity::Valid);
        }
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        Mapping { study, samples, held_out, outputs, state, stop }.run()
    }

    /// Finds bad flags before anything runs. Returns the workloads, which files beside the study
    /// may define, and the least and most seconds that each sample is likely to take.
    fn check(
        &self,
        study: &Study,
        samples: &[usize],
    ) -> Result<(Vec<Value>, Vec<[f64; 2]>), Error> {
        let (mut workloads, mut costs) = (Vec::new(), Vec::new());
        let mut planned = BTreeSet::new();
        for &sample in samples {
            let wrong = |why: String| {
                let (file, levels) = (self.study.display(), study.describe(sample));
                Error::Usage(format!("{file}, with {levels}: {why}"))
            };
            let flags = study.flags(sample).map_err(wrong)?;
            let version = flags.load.target.retries().and(flags.load.target.version());
            let resolved = version.and_then(|version| flags.load.workload.resolve(version));
            let (workload, _) = resolved.map_err(|error| wrong(error.to_string()))?;
            // A plan may look up names, so samples with the same flags share one.
            let varied = study.levels(sample).filter(|it| !study.server_factors.contains(it.0));
            if planned.insert(varied.collect::<Vec<_>>()) {
                flags.plan().map_err(|error| wrong(error.to_string()))?;
            }
            costs.push(cost(&flags.search(&workload), flags.timing.warmup));
            let workload = json!(workload);
            if !workloads.contains(&workload) {
                workloads.push(workload);
            }
        }
        Ok((workloads, costs))
    }
}

/// The least and most seconds that a search is likely to take.
fn cost(search: &Search, warmup: Duration) -> [f64; 2] {
    let [fewest, most] = match search.policy {
        Policy::Strawman => [100.0, 220.0],
        Policy::Linear => [15.0, 100.0],
        Policy::Fit => [8.0, 50.0],
        _ => [15.0, 50.0],
    };
    let lengthens = search.auto_duration && search.policy != Policy::Strawman;
    let besides = warmup.as_secs_f64() + TRIAL_OVERHEAD_SECONDS;
    [(fewest, 1.0), (most, if lengthens { AUTO_LENGTHENING } else { 1.0 })]
        .map(|(trials, factor)| trials * (factor * search.trial_seconds + besides))
        .map(|seconds| seconds.min(search.budget_seconds.unwrap_or(f64::MAX)))
}

fn show_plan(console: Console, study: &Study, samples: usize, held_out: usize, costs: &[[f64; 2]]) {
    let design = match study.samples {
        None => format!("the full grid of {samples} samples"),
        Some(chosen) => format!(
            "a D-optimal choice of {chosen} of {} samples, and {held_out} held out",
            study.grid().size()
        ),
    };
    let targets = study.targets.join(", ");
    let targets = if targets.is_empty() { "the built-in server" } else { &targets };
    console.labelled("Study", &format!("{design}, on {targets}"));
    for factor in &study.factors {
        let mut text = format!("{}: {}", factor.name, factor.levels.join(", "));
        if study.server_factors.contains(&factor.name) {
            text += &format!(" (in ${})", server::variable(&factor.name));
        }
        console.labelled("Factor", &text);
    }
    if !study.command.is_empty() {
        console.labelled("Command", &format!("{:?}", study.command));
    }
    let [least, most] = [0, 1].map(|end| {
        let seconds = costs.iter().map(|cost| cost[end]).sum::<f64>().ceil() as u64;
        let seconds = if seconds > 120 { seconds.next_multiple_of(60) } else { seconds };
        humantime::format_duration(Duration::from_secs(seconds)).to_string()
    });
    let time = if least == most { least } else { format!("{least} to {most}") };
    console.labelled("Cost", &format!("likely {time}, besides making the file sets"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cost_counts_each_trials_overhead_and_its_lengthening() {
        let (mut search, warmup) = (Search::new(Some(1.0), None), Duration::from_secs(1));
        search.trial_seconds = 2.0;
        assert_eq!(cost(&search, warmup), [60.0, 200.0]);
        search.auto_duration = true;
        assert_eq!(cost(&search, warmup), [60.0, 950.0]);
        search.budget_seconds = Some(300.0);
        assert_eq!(cost(&search, warmup), [60.0, 300.0]);
    }
}
