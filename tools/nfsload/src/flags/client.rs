use std::time::Duration;

use clap::{Args, ValueEnum};
use nfsload_engine::{DriverKind, Poll, Settings};
use nfsload_rpc::Transport;
use serde::{Deserialize, Serialize};

use crate::values::{self, cpus::CpuList};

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
    /// Calls in flight on each connection
    #[arg(long, value_name = "N", default_value = "32", value_parser = values::count::<65_536>)]
    pub(crate) depth: usize,
    /// auto takes io_uring, or says why it can't
    #[arg(long, value_enum, default_value = "auto")]
    pub(crate) driver: DriverChoice,
    /// Busy-poll or block when idle; auto spins when each shard has a core to itself
    #[arg(long, value_enum, default_value = "auto")]
    pub(crate) poll: PollChoice,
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

impl ClientFlags {
    /// The flags that other settings leave with nothing to do.
    pub(crate) fn idle_flags(&self, settings: &Settings) -> impl Iterator<Item = String> {
        let zero_copy = (self.zero_copy && settings.transport == Transport::Udp)
            .then_some("--zero-copy has no effect over UDP.");
        let busy_poll = (self.busy_poll.is_some() && settings.poll == Poll::Spin).then_some(
            "--busy-poll has no effect with --poll spin: the kernel polls only in a wait.",
        );
        zero_copy.into_iter().chain(busy_poll).map(str::to_owned)
    }
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum DriverChoice {
    Auto,
    #[value(alias = "io_uring")]
    Uring,
    Mio,
}

impl DriverChoice {
    pub(crate) fn kind(self) -> Option<DriverKind> {
        match self {
            Self::Auto => None,
            Self::Uring => Some(DriverKind::Uring),
            Self::Mio => Some(DriverKind::Mio),
        }
    }
}

#[derive(Debug, Clone, Copy, ValueEnum, Serialize, Deserialize)]
pub(crate) enum PollChoice {
    Auto,
    Spin,
    Sleep,
}

impl PollChoice {
    pub(crate) fn resolve(self, has_own_cores: bool) -> Poll {
        match (self, has_own_cores) {
            (Self::Spin, _) | (Self::Auto, true) => Poll::Spin,
            (Self::Sleep, _) | (Self::Auto, false) => Poll::Sleep,
        }
    }
}
