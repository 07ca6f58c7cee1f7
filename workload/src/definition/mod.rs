//! A workload as data. docs/workloads.md describes each setting.

mod built_in;
mod check;
mod commits;
mod data;
mod data_rate;
mod from_toml;
mod mix;
pub(crate) mod overrides;
mod version;

use std::collections::BTreeMap;
use std::time::Duration;

use nfsload_pacing::Arrivals;
use nfsload_rpc::Transport;
use nfsload_rpc::fs::{Op, Operation, Stability, two_maps};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) use check::MAX_TRANSFER_BLOCKS;
pub use check::{MAX_BLOCK_BYTES, MAX_FILE_BYTES, MAX_FILES};
pub use commits::Commits;
pub use data::{Data, DataKind};
pub use overrides::Overrides;
pub use version::MAX_V2_FILE_BYTES;

use crate::units::{Bytes, Time};

/// A workload that can't be run. The text names the setting and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct WorkloadError(pub(crate) String);

nfsload_rpc::with_stored_form! {
    #[serde(remote = "Workload", expecting = "struct Workload", deny_unknown_fields)]
    #[derive(Debug, Clone, PartialEq)]
    #[non_exhaustive]
    pub struct Workload {
        /// The version of the file format.
        #[serde(default = "first_format")]
        pub format: u32,
        pub name: String,
        #[serde(default)]
        pub description: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub arrivals: Option<Arrivals>,
        /// The mean latency at which a curve's throughput is read.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub latency_limit: Option<Time>,
        /// Weights of calls on the wire. [`Self::whole_mix`] has those that only NFSv4 has too.
        #[serde(skip)]
        pub mix: BTreeMap<Op, f64>,
        #[serde(rename = "mix")]
        v4_mix: BTreeMap<Operation, f64>,
        /// Takes the place of `mix` on NFSv2.
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        pub mix_v2: BTreeMap<Op, f64>,
        #[serde(default)]
        pub files: Files,
        #[serde(default)]
        pub popularity: Popularity,
        #[serde(default)]
        pub read: Io,
        #[serde(default)]
        pub write: Io,
        #[serde(default)]
        pub changes: Changes,
        #[serde(default, skip_serializing_if = "is_default")]
        pub data: Data,
        #[serde(default)]
        pub names: Names,
        #[serde(default)]
        pub timeouts: Timeouts,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub sequences: Vec<Sequence>,
    }
}

impl Serialize for Workload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored::serialize(&Self { v4_mix: self.whole_mix(), ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for Workload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = Stored::deserialize(deserializer)?;
        let (mix, v4_mix) = two_maps::split(stored.v4_mix);
        Ok(Self { mix, v4_mix, ..stored })
    }
}

fn first_format() -> u32 {
    1
}

/// A saved study is matched by its workload's text, so a setting that it lacks is left out.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The data files.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Files {
    /// How many there are when the set does not scale, or there is no rate to scale it with.
    pub count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count_per_op_per_sec: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_per_op_per_sec: Option<Bytes>,
    pub working_percent: f64,
    pub sizes: Vec<SizeClass>,
    pub per_directory: u32,
    /// Levels of directories above the files.
    pub depth: u32,
    /// Subdirectories in each directory but the lowest.
    pub fanout: u32,
    pub random_names: bool,
    /// Every shard reads and overwrites every file, instead of only its own.
    pub shared: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SizeClass {
    pub percent: f64,
    pub size: Bytes,
    /// Makes the class an even spread from `size` to this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub up_to: Option<Bytes>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Popularity {
    #[default]
    Uniform,
    /// Equal groups, of which the kth is chosen with the Poisson probability of k.
    PoissonGroups {
        groups: u32,
        mean: f64,
    },
    Zipf {
        exponent: f64,
    },
}

/// How files are read, or written.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Io {
    pub access: Access,
    /// The most data in one call.
    pub block: Bytes,
    /// The calls that one transfer may have in flight: read-ahead, or write-behind.
    pub biods: u32,
    /// The lengths of transfers. A sequential one takes the whole file instead.
    pub transfers: Vec<TransferClass>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Access {
    Random,
    Sequential,
    Append,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TransferClass {
    pub percent: f64,
    pub blocks: u32,
    /// Ends with a whole number of KiB, short of a block.
    #[serde(default)]
    pub fragment: bool,
}

/// What writes do to files.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Changes {
    /// Write transfers that append instead of following `write.access`.
    pub append_percent: f64,
    /// How far appends may grow the working set.
    pub growth_percent: f64,
    /// Without it, writes are unstable if the mix has COMMIT or they are committed by need.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability: Option<Stability>,
    /// Without it, see [`Workload::commits`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commits: Option<Commits>,
}

/// What the calls on names and directories work on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Names {
    /// Names for CREATE, REMOVE, RENAME and LINK. Half of them exist at the start.
    pub non_io_files: u32,
    /// Raises `non_io_files` to this share of the data files.
    pub non_io_percent: f64,
    pub symlinks: u32,
    /// Directories kept for READDIR. With none, it lists those of the data files.
    pub directories: u32,
    pub directory_entries: u32,
    /// Multiplies the three counts above by the data files over this, once there are more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale_from_files: Option<u64>,
    pub missing_lookup_percent: f64,
    /// Every shard makes and removes its names in one directory, instead of all over a tree.
    #[serde(skip_serializing_if = "is_default")]
    pub shared_directory: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Timeouts {
    pub tcp: Time,
    /// Over UDP: calls that read attributes, calls that read data, and calls that change anything.
    pub udp_attributes: Time,
    pub udp_read: Time,
    pub udp_write: Time,
}

impl Timeouts {
    pub fn of(&self, op: Op, transport: Transport) -> Duration {
        match op {
            _ if transport != Transport::Udp => self.tcp.0,
            _ if op.modifies() => self.udp_write.0,
            Op::Read | Op::Readlink | Op::Readdir | Op::Readdirplus => self.udp_read.0,
            _ => self.udp_attributes.0,
        }
    }
}

/// After `percent` of the calls of `first`, the next call of `then` takes the same file.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sequence {
    pub first: Op,
    pub then: Op,
    pub percent: f64,
}

impl Workload {
    pub fn stability(&self) -> Stability {
        let commits = self.calls(Op::Commit) || self.changes.commits == Some(Commits::ByNeed);
        let implied = if commits { Stability::Unstable } else { Stability::FileSync };
        self.changes.stability.unwrap_or(implied)
    }

    /// Whether the files grow.
    pub fn appends(&self) -> bool {
        self.append_fraction() > 0.0
    }

    /// The fraction of write transfers that append.
    pub(crate) fn append_fraction(&self) -> f64 {
        match self.write.access {
            _ if !self.calls(Op::Write) => 0.0,
            Access::Append => 1.0,
            _ => self.changes.append_percent / 100.0,
        }
    }

    /// How many data files a load of `rate` calls a second takes, over all targets and hosts.
    pub fn file_count(&self, rate: Option<f64>) -> u64 {
        let files = &self.files;
        let by_bytes =
            files.bytes_per_op_per_sec.map(|Bytes(bytes)| bytes as f64 / files.mean_bytes());
        match (rate, files.count_per_op_per_sec.or(by_bytes)) {
            (Some(rate), Some(per_op)) => ((rate * per_op).round() as u64).max(1),
            _ => files.count,
        }
    }
}

impl Files {
    pub fn mean_bytes(&self) -> f64 {
        let middle = |class: &SizeClass| (class.size.0 + class.largest()) as f64 / 2.0;
        let total: f64 = self.sizes.iter().map(|class| class.percent).sum();
        self.sizes.iter().map(|class| class.percent * middle(class)).sum::<f64>() / total
    }
}

impl SizeClass {
    pub(crate) fn exactly(bytes: u64) -> Self {
        Self { percent: 100.0, size: Bytes(bytes), up_to: None }
    }

    pub(crate) fn largest(&self) -> u64 {
        self.up_to.unwrap_or(self.size).0
    }
}

impl TransferClass {
    pub(crate) const ONE_BLOCK: Self = Self { percent: 100.0, blocks: 1, fragment: false };
}

impl Default for Files {
    fn default() -> Self {
        Self {
            count: 1000,
            count_per_op_per_sec: None,
            bytes_per_op_per_sec: None,
            working_percent: 100.0,
            sizes: vec![SizeClass::exactly(64 << 10)],
            per_directory: 30,
            depth: 1,
            fanout: 30,
            random_names: false,
            shared: false,
        }
    }
}

impl Default for Io {
    fn default() -> Self {
        let transfers = vec![TransferClass::ONE_BLOCK];
        Self { access: Access::Random, block: Bytes(8 << 10), biods: 2, transfers }
    }
}

impl Default for Changes {
    fn default() -> Self {
        Self { append_percent: 0.0, growth_percent: 10.0, stability: None, commits: None }
    }
}

impl Default for Names {
    fn default() -> Self {
        Self {
            non_io_files: 100,
            non_io_percent: 0.0,
            symlinks: 20,
            directories: 0,
            directory_entries: 30,
            scale_from_files: None,
            missing_lookup_percent: 0.0,
            shared_directory: false,
        }
    }
}

impl Default for Timeouts {
    fn default() -> Self {
        let [tcp, udp_attributes, udp_read, udp_write] =
            [60, 1, 2, 3].map(|seconds| Time(Duration::from_secs(seconds)));
        Self { tcp, udp_attributes, udp_read, udp_write }
    }
}
