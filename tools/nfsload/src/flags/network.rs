use std::time::Duration;

use clap::Args;
use nfsload_pacing::Network;

use crate::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Emulated network")]
pub(crate) struct NetworkFlags {
    /// Delay each message by this much in each direction, such as 1ms
    #[arg(long, value_name = "TIME", value_parser = values::added_time, allow_hyphen_values = true)]
    add_latency: Option<Duration>,
    /// Keep the shard busy for this long for each message that it sends or receives
    #[arg(long, value_name = "TIME", value_parser = values::added_time, allow_hyphen_values = true)]
    add_overhead: Option<Duration>,
    /// The least time from one of this host's messages to the next, in each direction
    #[arg(long, value_name = "TIME", value_parser = values::added_time, allow_hyphen_values = true)]
    add_gap: Option<Duration>,
    /// Limit this host to so many bits a second in each direction, such as 100M or 10G
    #[arg(long, value_name = "BITS", value_parser = values::link_speed)]
    bandwidth: Option<f64>,
}

impl NetworkFlags {
    /// `None` if no flag was given.
    pub(crate) fn network(&self) -> Option<Network> {
        let times = [self.add_latency, self.add_overhead, self.add_gap];
        let mut network = Network::default();
        [network.latency, network.overhead, network.gap] = times.map(Option::unwrap_or_default);
        network.bits_per_sec = self.bandwidth;
        (times != [None; 3] || self.bandwidth.is_some()).then_some(network)
    }
}
