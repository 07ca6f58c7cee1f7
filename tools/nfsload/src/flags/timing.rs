use std::time::Duration;

use clap::{Args, ValueEnum};
use nfsload_engine::Trial;
use nfsload_pacing::Arrivals;
use nfsload_workload::Workload;

use crate::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Load")]
pub(crate) struct TimingFlags {
    /// How a rate is paced [default: the workload's, else poisson]
    #[arg(long, value_enum, value_name = "KIND")]
    arrivals: Option<ArrivalsChoice>,
    /// The processes of laddis arrivals, over all shards [default: half of --connections times
    /// --depth]
    #[arg(long, value_name = "N", value_parser = values::count::<1_000_000>)]
    processes: Option<usize>,
    /// How long each point is measured: 10s, 500ms, 5m; a bare number is seconds
    #[arg(long, value_name = "TIME", default_value = "10s")]
    #[arg(value_parser = values::duration, allow_hyphen_values = true)]
    duration: Duration,
    /// Unmeasured load before each point
    #[arg(long, value_name = "TIME", default_value = "2s")]
    #[arg(value_parser = values::duration_or_zero, allow_hyphen_values = true)]
    warmup: Duration,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ArrivalsChoice {
    Poisson,
    Uniform,
    Laddis,
}

impl TimingFlags {
    pub(crate) fn trial(&self, rate: Option<f64>, workload: &Workload) -> Trial {
        let arrivals = match self.arrivals {
            Some(ArrivalsChoice::Poisson) => Arrivals::Poisson,
            Some(ArrivalsChoice::Uniform) => Arrivals::Uniform,
            Some(ArrivalsChoice::Laddis) => Arrivals::Laddis,
            None => workload.arrivals.unwrap_or(Arrivals::Poisson),
        };
        Trial {
            rate,
            arrivals,
            processes: self.processes.map(|processes| processes as u32),
            raw_samples: false,
            warmup: self.warmup,
            duration: self.duration,
        }
    }
}
