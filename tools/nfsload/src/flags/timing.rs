use std::time::Duration;

use clap::Args;
use nfsload_engine::{Error, Settings, Trial, lane_count};
use nfsload_pacing::Arrivals;

use crate::values::{self, choice, rate::Rates};

/// The lowest load for which LADDIS's calibration was made.
const RATE_PER_PROCESS: f64 = 10.0;
const FEWEST_PROCESSES: usize = 4;

#[derive(Debug, Args)]
#[command(next_help_heading = "Load")]
pub(crate) struct TimingFlags {
    /// How a rate is paced [default: the workload's, else poisson]
    #[arg(long, value_name = "KIND")]
    #[arg(value_parser = choice([
        ("poisson", Arrivals::Poisson),
        ("uniform", Arrivals::Uniform),
        ("laddis", Arrivals::Laddis),
    ]))]
    arrivals: Option<Arrivals>,
    /// The processes of laddis arrivals, over all shards [default: one for each 10 op/s, from 4 to
    /// half of --connections times --depth]
    #[arg(long, value_name = "N", value_parser = values::count::<1_000_000>)]
    pub(crate) processes: Option<usize>,
    /// How long each point is measured: 10s, 500ms, 5m; a bare number is seconds
    #[arg(long, value_name = "TIME", default_value = "10s")]
    #[arg(value_parser = values::duration, allow_hyphen_values = true)]
    pub(crate) duration: Duration,
    /// Unmeasured load before each point
    #[arg(long, value_name = "TIME", default_value = "2s")]
    #[arg(value_parser = values::duration_or_zero, allow_hyphen_values = true)]
    pub(crate) warmup: Duration,
}

impl TimingFlags {
    pub(crate) fn trial(&self, rate: f64, settings: &Settings) -> Result<Trial, Error> {
        Ok(self.trials(&Rates(vec![Some(rate)]), settings)?[0])
    }

    pub(crate) fn trials(&self, rates: &Rates, settings: &Settings) -> Result<Vec<Trial>, Error> {
        let arrivals = self.arrivals.or(settings.workload.arrivals).unwrap_or(Arrivals::Poisson);
        let has_processes = arrivals == Arrivals::Laddis && rates.0.iter().any(Option::is_some);
        if self.processes.is_some() && !has_processes {
            return Err(Error::Usage("--processes needs --arrivals laddis and a --rate".into()));
        }
        let ranks = settings.share.ranks as usize;
        let lanes = lane_count(settings.shard_cpus.len(), settings.targets.len()) * ranks;
        if self.processes.is_some_and(|processes| processes < lanes) {
            return Err(Error::Usage(format!(
                "--processes is too low to load every target from every shard: give at least \
                 {lanes}, or lower --shards"
            )));
        }
        let most = ranks * settings.connections * settings.depth / 2;
        let enough = |rate: f64| {
            ((rate / RATE_PER_PROCESS) as usize).min(most).max(FEWEST_PROCESSES).max(lanes)
        };
        let trial = |&rate: &Option<f64>| {
            let mut trial = Trial::new(rate);
            trial.arrivals = arrivals;
            trial.processes = rate
                .filter(|_| has_processes)
                .map(|rate| self.processes.unwrap_or(enough(rate)) as u32);
            (trial.warmup, trial.duration) = (self.warmup, self.duration);
            trial
        };
        Ok(rates.0.iter().map(trial).collect())
    }
}
