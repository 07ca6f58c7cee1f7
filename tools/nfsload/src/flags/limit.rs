use std::time::Duration;

use clap::Args;
use nfsload_workload::Workload;
use nfsload_workload::units::Time;

use crate::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Load")]
pub(crate) struct LimitFlags {
    /// The mean latency at which a curve's throughput is read, such as 2ms [default: the
    /// workload's]
    #[arg(long, value_name = "TIME", value_parser = values::service_time, allow_hyphen_values = true)]
    latency_limit: Option<Duration>,
}

impl LimitFlags {
    pub(crate) fn apply(&self, workload: &mut Workload) {
        workload.latency_limit = self.latency_limit.map(Time).or(workload.latency_limit);
    }
}
