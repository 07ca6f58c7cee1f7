//! The knob that is swept, and those that stay fixed.

use std::time::Duration;

use clap::Args;
use nfsload_engine::Error;
use nfsload_pacing::Network;
use nfsload_report::Knob;

use crate::values;

const MAX_VALUES: usize = 100;

#[derive(Debug, Args)]
#[command(next_help_heading = "Emulated network (a list for one knob, a value for others)")]
pub(super) struct KnobFlags {
    /// Delay each message by this much in each direction [default: 0,250us,500us,1ms,2ms]
    #[arg(long, value_name = "TIMES", value_delimiter = ',', value_parser = values::added_time)]
    #[arg(allow_hyphen_values = true)]
    add_latency: Vec<Duration>,
    /// CPU time for each message sent or received, such as 0,20us,50us. With a TARGET it falls on
    /// the client alone
    #[arg(long, value_name = "TIMES", value_delimiter = ',', value_parser = values::added_time)]
    #[arg(allow_hyphen_values = true)]
    add_overhead: Vec<Duration>,
    /// The least time from one of this host's messages to the next, in each direction
    #[arg(long, value_name = "TIMES", value_delimiter = ',', value_parser = values::added_time)]
    #[arg(allow_hyphen_values = true)]
    add_gap: Vec<Duration>,
    /// Bits a second in each direction, such as max,10G,1G,100M
    #[arg(long, value_name = "BITS", value_delimiter = ',', value_parser = bandwidth)]
    bandwidth: Vec<f64>,
}

fn bandwidth(text: &str) -> Result<f64, String> {
    if text.trim().eq_ignore_ascii_case("max") {
        Ok(f64::INFINITY)
    } else {
        values::link_speed(text)
    }
}

impl KnobFlags {
    /// The knob and each curve's network, from the fastest. With no flag, `default_us` are latencies.
    pub(super) fn networks(&mut self, default_us: &[u64]) -> Result<(Knob, Vec<Network>), Error> {
        for times in [&mut self.add_latency, &mut self.add_overhead, &mut self.add_gap] {
            times.sort_unstable();
            times.dedup();
        }
        self.bandwidth.sort_by(|a, b| b.total_cmp(a));
        self.bandwidth.dedup();
        if self.counts().iter().all(|&(_, count)| count == 0) {
            self.add_latency = default_us.iter().copied().map(Duration::from_micros).collect();
        }
        let lists: Vec<_> = self.counts().into_iter().filter(|&(_, count)| count > 1).collect();
        let &[(knob, count @ ..=MAX_VALUES)] = lists.as_slice() else {
            return Err(Error::Usage(format!(
                "give 2 to {MAX_VALUES} different values to exactly one of --add-latency, \
                 --add-overhead, --add-gap and --bandwidth, as in --add-latency 0,1ms,2ms"
            )));
        };
        Ok((knob, (0..count).map(|index| self.network(index)).collect()))
    }

    fn counts(&self) -> [(Knob, usize); 4] {
        [
            (Knob::Latency, self.add_latency.len()),
            (Knob::Overhead, self.add_overhead.len()),
            (Knob::Gap, self.add_gap.len()),
            (Knob::Bandwidth, self.bandwidth.len()),
        ]
    }

    fn network(&self, index: usize) -> Network {
        fn pick<T: Copy>(values: &[T], index: usize) -> Option<T> {
            values.get(index).or(values.first()).copied()
        }
        let mut network = Network::default();
        [network.latency, network.overhead, network.gap] =
            [&self.add_latency, &self.add_overhead, &self.add_gap]
                .map(|times| pick(times, index).unwrap_or_default());
        network.bits_per_sec = pick(&self.bandwidth, index).filter(|bits| bits.is_finite());
        network
    }
}
