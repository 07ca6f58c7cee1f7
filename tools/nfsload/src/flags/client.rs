use std::time::Duration;

use clap::{Args, ValueEnum};
use nfsload_engine::{DriverKind, Poll};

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
    /// When an unanswered call counts as timed out [default: the workload's]
    #[arg(long, value_name = "TIME", value_parser = values::duration, allow_hyphen_values = true)]
    pub(crate) timeout: Option<Duration>,
    /// Write known data, and check the data of every READ
    #[arg(long)]
    pub(crate) verify: bool,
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

#[derive(Debug, Clone, Copy, ValueEnum)]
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
