//! What a session is asked to do.

use std::net::IpAddr;
use std::time::Duration;

use nfsload_pacing::{Arrivals, Network};
use nfsload_rpc::fs::Operation;
use nfsload_rpc::message::Credential;
use nfsload_rpc::{Netid, Transport, Version};
use nfsload_workload::Workload;
use serde::{Deserialize, Serialize};

use crate::host;
use crate::target::Target;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DriverKind {
    Uring,
    Mio,
}

/// What an idle shard does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Poll {
    Spin,
    Sleep,
}

/// How long a call may wait to share a send.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Batching {
    /// A sleeping shard in a closed loop wakes lazily while the server has a queue. That adds under
    /// 2% to the latency.
    #[default]
    Auto,
    /// In any load. Zero sends each call, and reads each reply, at once.
    UpTo(Duration),
}

/// A session's equal part of a load that several make together. Rates, processes and counts of
/// files are those of the whole load.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    pub rank: u32,
    pub ranks: u32,
    /// Whether the others load the same servers, and so need room there too.
    pub has_common_servers: bool,
}

impl Share {
    pub const WHOLE: Self = Self { rank: 0, ranks: 1, has_common_servers: true };
}

/// Files that are on the server already, to be read in place of a set of our own.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Existing {
    /// Of a directory or a file within the export. It may be empty.
    pub path: String,
    pub max_files: Option<u64>,
}

/// What holds for a whole session.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    pub targets: Vec<Target>,
    /// For each target, the addresses that its connections go to in turn. With none, they go to
    /// the one that was mounted.
    pub spread: Vec<Vec<IpAddr>>,
    /// The local addresses that connections come from in turn. With none, the kernel chooses.
    pub sources: Vec<IpAddr>,
    /// For a target whose URL names no user of its own.
    pub credential: Credential,
    pub version: Version,
    /// [`Self::netid`] has the transport of NFS. Over RDMA, this is that of MOUNT.
    pub transport: Transport,
    #[serde(default)]
    netid: Netid,
    /// Over RDMA: the longest message to send or receive inline, if the server agrees.
    #[serde(default = "default_inline_bytes")]
    pub rdma_inline_bytes: u32,
    /// The most bytes in one READ, and in one WRITE, where the server would take more.
    #[serde(default)]
    pub rsize: Option<u32>,
    #[serde(default)]
    pub wsize: Option<u32>,
    /// For the record only: the list that some of these settings came from.
    #[doc(hidden)]
    #[serde(default)]
    pub mount_options: Option<String>,
    /// Its mix may have only procedures that `version` has.
    pub workload: Workload,
    /// What to name when a server can't do all of the mix. With `None`, the rest of it is run.
    #[serde(default)]
    pub mix_chosen_by: Option<String>,
    /// The mix may then change nothing.
    #[serde(default)]
    pub existing: Option<Existing>,
    /// One shard is pinned to each entry.
    pub shard_cpus: Vec<usize>,
    /// Over all shards and targets: at least [`crate::lane_count`].
    pub connections: usize,
    /// Calls in flight on each connection.
    pub depth: usize,
    /// `None` takes io_uring if it works, and says why if it does not.
    pub driver: Option<DriverKind>,
    pub poll: Poll,
    #[serde(default)]
    pub batching: Batching,
    /// `None` takes the workload's.
    pub timeout: Option<Duration>,
    /// How often an unanswered call is sent again over UDP, each time with a further timeout.
    pub retries: u8,
    /// In NFSv4.1: how many files to keep open for I/O, over all shards. 0 opens none, and uses the
    /// anonymous stateid.
    pub open_files: usize,
    /// In NFSv4.1, for each client: a shard at one address of a target.
    #[serde(default = "one")]
    pub sessions: usize,
    /// Send READs and WRITEs to the data servers that layouts name. It needs NFSv4.1 or later.
    #[serde(default)]
    pub pnfs: bool,
    /// Write known data, and check that of every READ.
    pub verify: bool,
    pub seed: u64,
    pub share: Share,
    /// Leave the file set on the server.
    pub keep: bool,
    /// Compare our times with the kernel's, in [`crate::TrialStats::stamps`]. It costs speed.
    pub kernel_stamps: bool,
    /// Send large TCP batches without copying them.
    pub zero_copy: bool,
    /// How long a wait polls the network card's queue before it sleeps.
    pub busy_poll: Option<Duration>,
    /// What to add to the network while a trial runs. `None` costs nothing.
    pub network: Option<Network>,
    /// Holds each batch this long: a known error, against which to check `kernel_stamps`.
    #[doc(hidden)]
    pub client_delay: Duration,
}

fn one() -> usize {
    1
}

/// As in Linux.
fn default_inline_bytes() -> u32 {
    4096
}

impl Settings {
    #[doc(hidden)]
    pub const MAX_SESSIONS: usize = 32;
    #[doc(hidden)]
    pub const DEFAULT_DEPTH: usize = 32;

    /// NFSv3 over TCP with no credential, from one sleeping shard on the first allowed CPU.
    pub fn new(targets: Vec<Target>, workload: Workload) -> Self {
        Self {
            connections: targets.len().max(4),
            targets,
            spread: Vec::new(),
            sources: Vec::new(),
            credential: Credential::None,
            version: Version::V3,
            transport: Transport::Tcp,
            netid: Netid::Tcp,
            rdma_inline_bytes: default_inline_bytes(),
            rsize: None,
            wsize: None,
            mount_options: None,
            workload,
            mix_chosen_by: Some("the workload".into()),
            existing: None,
            shard_cpus: host::allowed_cpus().into_iter().take(1).collect(),
            depth: Self::DEFAULT_DEPTH,
            driver: None,
            poll: Poll::Sleep,
            batching: Batching::Auto,
            timeout: None,
            retries: 0,
            open_files: 16_384,
            sessions: 1,
            pnfs: false,
            verify: false,
            seed: 1,
            share: Share::WHOLE,
            keep: false,
            kernel_stamps: false,
            zero_copy: false,
            busy_poll: None,
            network: None,
            client_delay: Duration::ZERO,
        }
    }

    /// The transport of NFS.
    pub fn netid(&self) -> Netid {
        self.netid.or_sockets(self.transport)
    }

    pub(crate) fn has_read_plus(&self) -> bool {
        self.workload.calls_any(&[Operation::ReadPlus])
    }

    pub fn set_netid(&mut self, netid: Netid) {
        (self.netid, self.transport) = (netid, netid.sockets());
    }
}

/// One load to measure.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// Calls a second over all shards, or `None` for a closed loop.
    pub rate: Option<f64>,
    pub arrivals: Arrivals,
    /// For LADDIS arrivals, over all shards. `None` takes the paper's 4.
    pub processes: Option<u32>,
    /// Show every measured call to the observer.
    pub raw_samples: bool,
    pub warmup: Duration,
    pub duration: Duration,
}

impl Trial {
    /// Poisson arrivals for ten seconds, after two of warm-up.
    pub fn new(rate: Option<f64>) -> Self {
        Self {
            rate,
            arrivals: Arrivals::Poisson,
            processes: None,
            raw_samples: false,
            warmup: Duration::from_secs(2),
            duration: Duration::from_secs(10),
        }
    }
}
