use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValue, TypedValueParser};
use nfsload_engine::{Batching, DriverKind, Poll, Settings};
use nfsload_fleet::HostOptions;
use nfsload_fleet::cpus::CpuList;

use crate::values::{self, Auto, choice};

#[derive(Debug, Args)]
#[command(next_help_heading = "Client")]
pub(crate) struct ClientFlags {
    /// Load threads [default: one for each allowed core that the built-in server doesn't need]
    #[arg(long, value_name = "N", value_parser = values::count::<1_024>)]
    pub(crate) shards: Option<usize>,
    /// The CPUs to pin the shards to, such as 0,2-5
    #[arg(long, value_name = "LIST")]
    pub(crate) cpus: Option<CpuList>,
    /// Connections over all shards and targets [default: 4 a shard]
    #[arg(long, value_name = "N", value_parser = values::count::<65_536>)]
    pub(crate) connections: Option<usize>,
    /// Calls in flight on each connection [default: 32]
    #[arg(long, value_name = "N", value_parser = values::count::<65_536>)]
    pub(crate) depth: Option<usize>,
    /// auto takes io_uring, or says why it can't
    #[arg(long, value_parser = driver(), default_value = "auto")]
    pub(crate) driver: Auto<DriverKind>,
    /// Busy-poll or block when idle; auto spins when each shard has a core to itself
    #[arg(long, value_parser = values::poll(), default_value = "auto")]
    pub(crate) poll: Auto<Poll>,
    /// The longest that a call may wait to share a send, such as 0 or 50us. auto lets replies
    /// gather instead, in a sleeping closed loop while the server has a queue, for under 2% of the latency
    #[arg(long, value_name = "auto|TIME", value_parser = batching, default_value = "auto")]
    #[arg(allow_hyphen_values = true)]
    pub(crate) batch: Batching,
    /// Send large TCP batches without copying them; it can pay only on a real network card
    #[arg(long)]
    pub(crate) zero_copy: bool,
    /// Poll the network card's queue for this long before sleeping, such as 50us
    #[arg(long, value_name = "TIME", value_parser = busy_poll_time, allow_hyphen_values = true)]
    pub(crate) busy_poll: Option<Duration>,
    /// When an unanswered call counts as timed out [default: the workload's]
    #[arg(long, value_name = "TIME", value_parser = values::duration, allow_hyphen_values = true)]
    pub(crate) timeout: Option<Duration>,
    /// Write known data, and check the data of every READ
    #[arg(long)]
    pub(crate) verify: bool,
}

/// The kernel counts in microseconds, and io_uring polls for 10 ms at most.
fn busy_poll_time(text: &str) -> Result<Duration, String> {
    let time = values::duration_or_zero(text)?;
    let is_in_range = (Duration::from_micros(1)..=Duration::from_millis(10)).contains(&time);
    is_in_range.then_some(time).ok_or_else(|| "give a time from 1us to 10ms, such as 50us".into())
}

fn batching(text: &str) -> Result<Batching, String> {
    let time =
        values::duration_or_zero(text).ok().filter(|time| *time <= Duration::from_millis(100));
    let auto = text.eq_ignore_ascii_case("auto").then_some(Batching::Auto);
    auto.or(time.map(Batching::UpTo))
        .ok_or_else(|| "give auto, 0, or a time of up to 100ms with its unit, such as 50us".into())
}

impl ClientFlags {
    pub(super) fn apply(&self, settings: &mut Settings, options: &mut HostOptions) {
        options.shards = self.shards;
        options.cpus = self.cpus.clone().map(|list| list.0);
        options.connections = self.connections;
        options.poll = self.poll;
        settings.depth = self.depth.unwrap_or(settings.depth);
        settings.driver = self.driver;
        settings.batching = self.batch;
        settings.zero_copy = self.zero_copy;
        settings.busy_poll = self.busy_poll;
        settings.timeout = self.timeout;
        settings.verify = self.verify;
    }
}

fn driver() -> impl TypedValueParser<Value = Auto<DriverKind>> {
    choice([
        (PossibleValue::new("auto"), None),
        (PossibleValue::new("uring").alias("io_uring"), Some(DriverKind::Uring)),
        (PossibleValue::new("mio"), Some(DriverKind::Mio)),
    ])
}
