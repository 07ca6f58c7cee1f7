//! The stored form of one measured load.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

use nfsload_rpc::fs::{Op, Operation, two_maps};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Client, EncodedHistogram, Latency};

nfsload_rpc::with_stored_form! {
    #[serde(remote = "Point", expecting = "struct Point")]
    /// A latency is `None` when there is no call to take it from: a zero would pass for a fast one.
    #[derive(Debug, Clone, PartialEq)]
    #[non_exhaustive]
    pub struct Point {
        /// `None` is a closed loop.
        pub requested_ops_per_sec: Option<f64>,
        /// The rate of file data that this stands for, if one was asked for.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub requested_bytes_per_sec: Option<f64>,
        pub achieved_ops_per_sec: f64,
        /// Half the width of its 95% interval.
        #[serde(default)]
        pub achieved_ops_per_sec_ci95: Option<f64>,
        #[serde(default)]
        pub ci95_basis: Ci95Basis,
        pub seconds: f64,
        /// Those of LADDIS arrivals.
        pub processes: Option<u32>,
        pub read_bytes_per_sec: f64,
        pub write_bytes_per_sec: f64,
        /// Unstable data that no COMMIT had covered when measuring ended. Older results lack it.
        pub uncommitted_bytes: Option<u64>,
        pub file_set: FileSet,
        pub working_set: WorkingSet,
        pub calls: Calls,
        /// From when a call was due.
        pub latency_us: Option<Latency>,
        /// From when a call was handed to the kernel.
        pub service_us: Option<Latency>,
        pub service_histogram: EncodedHistogram,
        /// The mean service time with one call in flight.
        pub idle_service_us: Option<f64>,
        /// [`Self::operations`] has those that only NFSv4 has too.
        #[serde(skip)]
        pub ops: BTreeMap<Op, OpResult>,
        #[serde(rename = "ops")]
        pub(crate) v4_ops: BTreeMap<Operation, OpResult>,
        pub truncations: Truncations,
        pub client: Client,
        pub failures: BTreeMap<String, u64>,
        pub incidents: BTreeMap<String, u64>,
        pub outages: Vec<Outage>,
        #[serde(default)]
        pub addresses: Vec<AddressLoad>,
        /// With pNFS: those that were connected to, in order of address.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub data_servers: Vec<DataServer>,
        /// With pNFS, and only then: the READs and WRITEs that went to the metadata server.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub fallback_calls: Option<u64>,
        pub wrong_data: u64,
        pub upkeep_calls: u64,
        /// Every call that was sent while measuring: by operation, or by what NFSv4 adds to those.
        #[serde(default)]
        pub wire_calls: BTreeMap<String, u64>,
        /// From NFSv4.1 on: the fewest calls that the sessions' slots allowed in flight.
        pub slots: Option<u64>,
        /// Over RDMA: the same for the connections' credits.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub credits: Option<u64>,
        /// One for each of `hosts`, if there are several.
        pub ranks: Vec<RankResult>,
        /// The most by which they can have started apart.
        pub start_skew_us: Option<f64>,
        /// `None` if no call was under way, and in older results.
        pub time_shares: Option<TimeShares>,
        pub limited_by: Limit,
        /// A later version's word, for which `limited_by` only stands in.
        #[serde(skip)]
        pub(crate) unknown_limit: Option<String>,
        pub valid: bool,
        pub problems: Vec<Finding>,
        pub warnings: Vec<Finding>,
        pub intervals: Vec<Interval>,
    }
}

impl Serialize for Point {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let v4_ops = self.operations().map(|(op, result)| (op, result.clone())).collect();
        Stored::serialize(&Self { v4_ops, ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = Stored::deserialize(deserializer)?;
        let (ops, v4_ops) = two_maps::split(stored.v4_ops);
        Ok(Self { ops, v4_ops, ..stored })
    }
}

impl Point {
    /// Each operation that was asked for or sent.
    pub fn operations(&self) -> impl Iterator<Item = (Operation, &OpResult)> {
        two_maps::join(&self.ops, &self.v4_ops)
    }

    pub fn operation(&self, operation: Operation) -> Option<&OpResult> {
        operation.op().map_or(self.v4_ops.get(&operation), |op| self.ops.get(&op))
    }

    /// A queue grew throughout, so a longer run would give more. Processes queue nothing, and a
    /// load that held its rate left only its last moment unsent.
    pub(crate) fn latency_is_lower_bound(&self) -> bool {
        let has = |code| self.warnings.iter().any(|warning| warning.code == code);
        has("backlog_grew")
            || has("unsent_calls") && self.processes.is_none() && self.limited_by != Limit::Rate
    }

    /// The rate requested, which is infinite in a closed loop.
    pub(crate) fn offered_load(&self) -> f64 {
        self.requested_ops_per_sec.unwrap_or(f64::INFINITY)
    }

    /// Infinite if no call succeeded.
    pub(crate) fn mean_us(&self) -> f64 {
        self.latency_us.map_or(f64::INFINITY, |latency| latency.mean)
    }

    pub(crate) fn limiting_data_server(&self) -> Option<&DataServer> {
        self.data_servers.iter().find(|it| it.is_limit)
    }

    pub(crate) fn limit_name(&self) -> &str {
        self.unknown_limit.as_deref().unwrap_or(self.limited_by.name())
    }

    /// Each set of times, with how many calls the point's other fields give it.
    pub(crate) fn sets_of_times(&mut self) -> impl Iterator<Item = (&mut Latency, u64)> {
        let sent =
            self.calls.ok.saturating_add(self.calls.failed).saturating_add(self.calls.timed_out);
        let whole = [
            (&mut self.latency_us, self.calls.ok),
            (&mut self.service_us, self.calls.ok),
            (&mut self.client.send_lag_us, sent),
            (&mut self.truncations.latency_us, self.truncations.ok),
        ];
        (whole.into_iter())
            .chain(
                self.ops
                    .values_mut()
                    .chain(self.v4_ops.values_mut())
                    .map(|it| (&mut it.latency_us, it.ok)),
            )
            .chain(self.ranks.iter_mut().map(|it| (&mut it.latency_us, it.calls.ok)))
            .chain(self.intervals.iter_mut().map(|it| (&mut it.latency_us, it.ok)))
            .filter_map(|(times, calls)| Some((times.as_mut()?, calls)))
    }

    pub fn invalidate(&mut self, problem: Finding) {
        self.problems.push(problem);
        self.valid = false;
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileSet {
    pub files: u64,
    pub working_files: u64,
    pub bytes: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkingSet {
    /// As it was made.
    pub bytes: u64,
    /// The sum of the largest that its parts grew to.
    pub peak_bytes: u64,
    /// `None` if it was empty.
    pub growth_percent: Option<f64>,
}

/// The SETATTRs and CREATEs that truncated a file. `ops` counts them too.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Truncations {
    pub ok: u64,
    pub latency_us: Option<Latency>,
    pub histogram: EncodedHistogram,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Calls {
    /// The sum of the rest.
    pub scheduled: u64,
    pub ok: u64,
    pub failed: u64,
    pub timed_out: u64,
    pub unsent: u64,
}

impl Calls {
    pub(crate) fn sent(&self) -> u64 {
        self.ok + self.errors()
    }

    pub(crate) fn errors(&self) -> u64 {
        self.failed + self.timed_out
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OpResult {
    pub target_percent: f64,
    /// Of the calls sent.
    pub actual_percent: f64,
    pub ok: u64,
    pub failed: u64,
    pub timed_out: u64,
    pub latency_us: Option<Latency>,
    pub histogram: EncodedHistogram,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outage {
    /// An index into the configuration's targets.
    pub target: usize,
    pub address: IpAddr,
    pub start_seconds: f64,
    pub seconds: f64,
    pub ended: bool,
}

/// What one address of a target was sent while measuring.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AddressLoad {
    /// An index into the configuration's targets.
    pub target: usize,
    pub address: IpAddr,
    pub connections: usize,
    pub calls: u64,
}

impl From<&nfsload_engine::AddressLoad> for AddressLoad {
    fn from(load: &nfsload_engine::AddressLoad) -> Self {
        let nfsload_engine::AddressLoad { target, address, connections, calls } = *load;
        Self { target, address, connections, calls }
    }
}

/// What one address of a pNFS data server answered while measuring.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DataServer {
    pub address: SocketAddr,
    /// It was reached over TCP otherwise.
    pub over_rdma: bool,
    /// READs, WRITEs and COMMITs. An operation makes one for each stripe and mirror that it touches.
    pub calls: u64,
    pub read_bytes: u64,
    pub write_bytes: u64,
    /// Their mean time, with the wait for room on its connections.
    pub service_us: Option<f64>,
    /// Whether it is the server that `limited_by` means.
    pub is_limit: bool,
}

impl fmt::Display for DataServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.address, if self.over_rdma { " (RDMA)" } else { "" })
    }
}

/// Where the calls' time went, while they had a place in the window. The three add up to 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimeShares {
    pub client: f64,
    pub network: f64,
    pub server: f64,
}

/// What kept the rate from being higher.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Limit {
    Rate,
    Server,
    Window,
    Client,
    Network,
}

impl Limit {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Rate => "rate",
            Self::Server => "server",
            Self::Window => "window",
            Self::Client => "client",
            Self::Network => "network",
        }
    }
}

/// A problem or a warning. The code is stable; the message is for people.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    pub code: String,
    pub message: String,
}

impl Finding {
    pub fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into() }
    }
}

/// The calls that ended within one second.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Interval {
    pub start_seconds: f64,
    pub seconds: f64,
    pub ops_per_sec: f64,
    pub read_bytes_per_sec: f64,
    pub write_bytes_per_sec: f64,
    pub ok: u64,
    pub failed: u64,
    pub timed_out: u64,
    #[serde(default)]
    pub incidents: BTreeMap<String, u64>,
    pub latency_us: Option<Latency>,
    pub histogram: EncodedHistogram,
}

/// Where a point's 95% intervals come from, or why it has none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ci95Basis {
    /// How the run's batches varied. A figure of few calls, or one that swings widely, has none.
    Batches,
    TooShort,
    /// A backlog grew.
    Saturated,
    Unsteady,
    /// As in version 0.1.0, whose `mean_ci95` took calls to be independent and is far too narrow.
    #[default]
    #[serde(other)]
    Unfounded,
}

/// One host's part in a point that several made together.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RankResult {
    pub achieved_ops_per_sec: f64,
    pub calls: Calls,
    pub latency_us: Option<Latency>,
    pub busy_fraction: f64,
    pub limited_by: Limit,
    /// A later version's word, for which `limited_by` only stands in.
    #[serde(skip)]
    pub(crate) unknown_limit: Option<String>,
    pub fell_behind: bool,
}

/// Reads points, and gives a count to the times that version 0.1.0 saved without one.
pub(crate) fn with_counts<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Point>, D::Error> {
    let mut points = Vec::<Point>::deserialize(from)?;
    let sets = points.iter_mut().flat_map(Point::sets_of_times);
    sets.filter(|(times, _)| times.count == 0).for_each(|(times, calls)| times.count = calls);
    Ok(points)
}
