//! `nfsload run`: measure one load, or a curve.

use clap::Args;
use nfsload_engine::{Error, Settings, Trial};
use nfsload_fleet::{Fleet, signals};
use nfsload_report::{Assignment, Point, Report, Rules, text};

use crate::curve::{Curve, CurveHooks};
use crate::data_rate::BytesPerCall;
use crate::exit::Validity;
use crate::flags::{LimitFlags, LoadFlags, NetworkFlags, OutputFlags, TimingFlags};
use crate::rules::{self, RuleSet};
use crate::values::rate::{RateList, Rates, Unit};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload run
      Try it against the built-in server
  nfsload run filer:/vol/test
      A file server's mix of calls, as fast as it will go
  nfsload run filer:/vol/test --mix read=70,write=30 --io-size 4k --rate 50k
      The latency of small I/O at a fixed load
  nfsload run filer:/vol/test --rate 10k..100k:10k --json curve.json
      A curve of latency against load, saved after each point
  nfsload run filer:/vol -o vers=4.1,nconnect=8 --workload seq-read --rate 2GB/s
      With the options of a mount, at a rate of file data
  nfsload run filer:/a filer:/b --rules sfs1.1 --rate 1k..10k:1k
      A curve by the run rules of SFS 1.1";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 measured and valid, 1 could not measure, 2 wrong usage,
3 measured but invalid, 130 interrupted. A saturated server exits 0.";

#[derive(Debug, Args)]
pub(super) struct Run {
    /// Calls a second over all shards (50k) or file data (2GB/s, 10Gbit/s); a list (10k,20k), a
    /// range with its step (10k..100k:10k), or max for a closed loop
    #[arg(long, default_value = "max", allow_hyphen_values = true, help_heading = "Load")]
    rate: RateList,
    #[command(flatten)]
    timing: TimingFlags,
    #[command(flatten)]
    limit: LimitFlags,
    /// Take defaults from these run rules, validate the server first, and list which rules the run
    /// kept
    #[arg(long, value_enum, value_name = "NAME", help_heading = "Load")]
    rules: Option<RuleSet>,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    output: OutputFlags,
}

impl Run {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        if self.rules.is_some() && self.rate.per_sec == [None] {
            let message = "--rules needs fixed loads: give them with --rate, such as 1k..10k:1k";
            return Err(Error::Usage(message.into()));
        }
        let outputs = self.output.open()?;
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let mut plan = self.load.plan()?;
        plan.settings.network = self.network.network();
        self.limit.apply(&mut plan.settings.workload);
        let rates = BytesPerCall::expected(&plan.settings).all_calls(&self.rate)?;
        let trials = self.trials(&rates, &plan.settings)?;
        let assignment = self.rules.map(|RuleSet::Sfs11| rules::assignment(&plan.settings));
        Curve::new(&plan, &outputs, &trials, stop).run(&mut Plain { run: &self, assignment })
    }

    fn trials(&self, rates: &Rates, settings: &Settings) -> Result<Vec<Trial>, Error> {
        let mut trials = self.timing.trials(rates, settings)?;
        if self.rules.is_some() && self.timing.processes.is_none() {
            rules::fix_processes(&mut trials);
        }
        Ok(trials)
    }
}

struct Plain<'a> {
    run: &'a Run,
    /// Only a run by the rules has one.
    assignment: Option<Vec<Assignment>>,
}

impl CurveHooks for Plain<'_> {
    fn prepare(&mut self, fleet: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error> {
        if let Some(assignment) = &self.assignment {
            curve.console.line(&text::assignment(assignment));
            if !curve.validate(fleet)? {
                return Ok(false);
            }
        }
        if self.run.rate.unit == Unit::Bytes {
            let rates = curve.in_calls(fleet, &self.run.rate, self.run.timing.duration)?;
            curve.replace_trials(fleet, self.run.trials(&rates, &curve.plan.settings)?)?;
        }
        Ok(true)
    }

    fn present(&mut self, point: &mut Point, _: &Report) -> String {
        text::point(point)
    }

    fn conclude(&mut self, report: &mut Report) -> Option<String> {
        let rules = Rules::sfs_1_1(report, self.assignment.take()?);
        Some(text::rules(report.rules.insert(rules)))
    }
}
