//! The top level of a result file.

use std::collections::BTreeMap;
use std::net::IpAddr;

use nfsload_engine::{DriverKind, Poll, Settings, Target, Trial};
use nfsload_pacing::Arrivals;
use nfsload_rpc::fs::{Op, Operation, two_maps};
use nfsload_rpc::message::Credential;
use nfsload_rpc::{Netid, Transport, Version};
use nfsload_workload::Workload;
use nfsload_workload::units::Time;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use serde_json::{Map, Value, json};

use crate::client::Driver;
use crate::unknown::Unknowns;
use crate::{
    AddedNetwork, Curve, Finding, Peak, Point, Rules, Sensitivity, ServerFact, Status, Surface,
    Sweep, SweptCurve,
};

/// Rises only when a field is removed or changes its meaning.
pub const FORMAT: u32 = 1;

nfsload_rpc::with_stored_form! {
    #[serde(remote = "Report", expecting = "struct Report")]
    #[derive(Debug, Clone, PartialEq)]
    #[non_exhaustive]
    pub struct Report {
        pub format: u32,
        /// RFC 3339, in UTC.
        pub started: String,
        pub config: Config,
        /// It is stored within `config`, from where [`crate::Saved::from_json`] reads it.
        #[serde(skip)]
        pub extended_config: ExtendedConfig,
        pub hosts: Vec<Host>,
        /// From `--server-info` only.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub server_info: Vec<ServerFact>,
        #[serde(deserialize_with = "crate::point::with_counts")]
        pub points: Vec<Point>,
        /// For a run of several points, if any is valid.
        pub curve: Option<Curve>,
        /// Whether the server passed validation, if it was validated.
        pub validated: Option<bool>,
        pub rules: Option<Rules>,
        /// From `peak` only.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub peak: Option<Peak>,
        /// From `surface` only.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub surface: Option<Surface>,
        /// From `sensitivity` only.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub sensitivity: Option<Sensitivity>,
        /// Every NFS call, those of set-up, warm-up and clean-up included.
        /// [`Self::operations_sent`] has those that only NFSv4 has too.
        #[serde(skip)]
        pub calls_sent: BTreeMap<Op, u64>,
        #[serde(rename = "calls_sent")]
        pub(crate) v4_calls_sent: BTreeMap<Operation, u64>,
        /// What the user was told along the way, such as a setting that had to give way.
        pub notes: Vec<String>,
        /// About the run as a whole. Each point has its own.
        pub warnings: Vec<Finding>,
        /// What a later version wrote, if the report was loaded.
        #[serde(skip)]
        pub(crate) unknowns: Unknowns,
    }
}

/// A report that was loaded is saved again with all that it had, and with no stand-in.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stored = Self { v4_calls_sent: self.operations_sent(), ..self.clone() };
        if self.unknowns.is_empty() && self.extended_config == ExtendedConfig::default() {
            return Stored::serialize(&stored, serializer);
        }
        let mut whole = Stored::serialize(&stored, serde_json::value::Serializer)
            .map_err(ser::Error::custom)?;
        self.extended_config.add_to(&mut whole["config"]);
        self.unknowns.restore(&mut whole);
        whole.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Report {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = Stored::deserialize(deserializer)?;
        let (calls_sent, v4_calls_sent) = two_maps::split(stored.v4_calls_sent);
        Ok(Self { calls_sent, v4_calls_sent, ..stored })
    }
}

impl Report {
    pub fn new(started: String, config: Config, hosts: Vec<Host>) -> Self {
        Self {
            format: FORMAT,
            started,
            config,
            extended_config: ExtendedConfig::default(),
            hosts,
            server_info: Vec::new(),
            points: Vec::new(),
            curve: None,
            validated: None,
            rules: None,
            peak: None,
            surface: None,
            sensitivity: None,
            calls_sent: BTreeMap::new(),
            v4_calls_sent: BTreeMap::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            unknowns: Unknowns::default(),
        }
    }

    pub fn operations_sent(&self) -> BTreeMap<Operation, u64> {
        let all = two_maps::join(&self.calls_sent, &self.v4_calls_sent);
        all.map(|(operation, &sent)| (operation, sent)).collect()
    }

    pub fn set_operations_sent(&mut self, sent: BTreeMap<Operation, u64>) {
        (self.calls_sent, self.v4_calls_sent) = two_maps::split(sent);
    }

    /// The transport of NFS, which `config` can name only if it has sockets.
    pub fn netid(&self) -> Netid {
        self.extended_config.netid.or_sockets(self.config.transport)
    }

    pub(crate) fn swept_curve_of(&self, point: usize) -> Option<(&Sweep, &SweptCurve)> {
        self.sensitivity.as_ref()?.sweeps.iter().find_map(|sweep| {
            Some((sweep, sweep.curves.iter().find(|curve| curve.points.contains(&point))?))
        })
    }

    /// The settings to show or compare: those stored, where `config` may have stand-ins.
    pub(crate) fn stored_config(&self) -> Value {
        let mut config = json!(self.config);
        self.extended_config.add_to(&mut config);
        self.as_stored("config", &config)
    }

    /// The stored status and the text of each rule whose status is unknown.
    pub(crate) fn unknown_rules(&self) -> Vec<[String; 2]> {
        let stored = self.as_stored("rules", &self.rules);
        let checks = stored["checks"].as_array().into_iter().flatten();
        let unknown = checks.filter(|rule| Status::deserialize(&rule["status"]).is_err());
        let words = |word: &Value| word.as_str().unwrap_or("unknown").to_owned();
        unknown.map(|rule| [&rule["status"], &rule["text"]].map(words)).collect()
    }

    fn as_stored(&self, name: &str, field: &impl Serialize) -> Value {
        let mut part = json!({ name: field });
        self.unknowns.restore(&mut part);
        part[name].take()
    }
}

/// Every setting in force, with the defaults resolved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Config {
    pub command_line: Vec<String>,
    pub targets: Vec<String>,
    pub built_in_server: bool,
    /// For each target, the addresses of `--spread`.
    pub spread: Vec<Vec<IpAddr>>,
    pub bind: Vec<IpAddr>,
    pub nfs: Version,
    pub transport: Transport,
    pub retries: u8,
    /// Only in NFSv4.1. 0 is the anonymous stateid.
    pub open_files: Option<usize>,
    pub verify: bool,
    pub auth: Auth,
    /// `None` is a closed loop.
    pub rates: Vec<Option<f64>>,
    pub arrivals: Arrivals,
    /// Those of LADDIS arrivals, if every point has the same number.
    pub processes: Option<u32>,
    pub duration_seconds: f64,
    pub warmup_seconds: f64,
    /// `None` is the workload's.
    pub timeout_seconds: Option<f64>,
    /// The mean latency at which a curve's throughput is read.
    pub latency_limit_us: Option<f64>,
    pub shards: usize,
    /// The CPU of each shard.
    pub cpus: Vec<usize>,
    pub connections: usize,
    pub depth: usize,
    pub driver: DriverKind,
    pub poll: Poll,
    #[serde(default)]
    pub zero_copy: bool,
    pub busy_poll_us: Option<u64>,
    pub network: Option<AddedNetwork>,
    pub seed: u64,
    pub keep: bool,
    pub workload: Workload,
}

/// The settings that [`Config`] can't take, since programs build that by literal.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExtendedConfig {
    /// From NFSv4.1 on. Without it, each connection had as many as its depth needed.
    pub sessions: Option<usize>,
    /// The path of `--existing`, which is empty for the whole export.
    pub existing: Option<String>,
    /// The time of `--batch`. `None` is `auto`.
    pub batch_us: Option<f64>,
    /// As given to `-o`.
    pub mount_options: Option<String>,
    /// The caps on a READ and on a WRITE, in bytes.
    pub rsize: Option<u32>,
    pub wsize: Option<u32>,
    /// The bytes a second that `rates` stand for. `None` among them is a closed loop.
    pub byte_rates: Option<Vec<Option<f64>>>,
    /// The inline threshold that was offered, over RDMA.
    pub rdma_inline_bytes: Option<u32>,
    /// Stored only if it is on.
    pub pnfs: Option<bool>,
    /// If it is RDMA, it is stored as `transport`, and decides `driver` too.
    #[serde(skip)]
    netid: Netid,
}

impl ExtendedConfig {
    #[doc(hidden)]
    pub fn of(settings: &Settings) -> Self {
        let is_rdma = settings.netid() == Netid::Rdma;
        Self {
            rdma_inline_bytes: is_rdma.then_some(settings.rdma_inline_bytes),
            netid: if is_rdma { Netid::Rdma } else { Netid::default() },
            sessions: settings.version.has_sessions().then_some(settings.sessions),
            existing: settings.existing.as_ref().map(|existing| existing.path.clone()),
            batch_us: match settings.batching {
                nfsload_engine::Batching::UpTo(time) => Some(time.as_nanos() as f64 / 1e3),
                _ => None,
            },
            mount_options: settings.mount_options.clone(),
            rsize: settings.rsize,
            wsize: settings.wsize,
            byte_rates: None,
            pnfs: settings.pnfs.then_some(true),
        }
    }

    fn fields(&self) -> impl Iterator<Item = (String, Value)> + use<> {
        let fields = if let Value::Object(fields) = json!(self) { fields } else { Map::new() };
        fields.into_iter().filter(|(_, value)| !value.is_null())
    }

    fn add_to(&self, config: &mut Value) {
        self.fields().for_each(|(name, value)| config[name] = value);
        if self.netid == Netid::Rdma {
            (config["transport"], config["driver"]) = (json!(self.netid), json!(Driver::Verbs));
        }
    }

    /// What can't be read stays in `config`, as unknown.
    pub(crate) fn take_from(config: &mut Map<String, Value>) -> Self {
        let mut taken = Self::deserialize(&*config).unwrap_or_default();
        taken.fields().for_each(|(name, _)| _ = config.shift_remove(&name));
        if config.get("transport") == Some(&json!(Netid::Rdma)) {
            taken.netid = Netid::Rdma;
            config["transport"] = json!(Netid::Rdma.sockets());
            if config.get("driver") == Some(&json!(Driver::Verbs)) {
                config["driver"] = json!(DriverKind::Uring);
            }
        }
        taken
    }
}

impl Config {
    /// A workload as a result has it. Results that name no kind of data are of pooled data.
    #[doc(hidden)]
    pub fn recorded(mut workload: Workload) -> Workload {
        workload.data.kind.get_or_insert_default();
        workload
    }

    /// The trials, of which there is at least one, differ only in rate and processes. The caller
    /// corrects the driver once a session has chosen one.
    #[doc(hidden)]
    pub fn of(
        command_line: Vec<String>,
        settings: &Settings,
        built_in_server: bool,
        trials: &[Trial],
    ) -> Self {
        let workload = Self::recorded(settings.workload.clone());
        let is_common = |&count: &u32| trials.iter().all(|trial| trial.processes == Some(count));
        Self {
            command_line,
            targets: settings.targets.iter().map(Target::to_string).collect(),
            built_in_server,
            spread: settings.spread.clone(),
            bind: settings.sources.clone(),
            nfs: settings.version,
            transport: settings.transport,
            retries: settings.retries,
            open_files: settings.version.is_v4().then_some(settings.open_files),
            verify: settings.verify,
            auth: match settings.credential.clone() {
                Credential::None => Auth::None,
                Credential::Sys { uid, gid, groups, .. } => Auth::Sys { uid, gid, groups },
            },
            rates: trials.iter().map(|trial| trial.rate).collect(),
            arrivals: trials[0].arrivals,
            processes: trials[0].processes.filter(is_common),
            duration_seconds: trials[0].duration.as_secs_f64(),
            warmup_seconds: trials[0].warmup.as_secs_f64(),
            timeout_seconds: settings.timeout.map(|timeout| timeout.as_secs_f64()),
            latency_limit_us: workload.latency_limit.map(|Time(it)| it.as_nanos() as f64 / 1e3),
            shards: settings.shard_cpus.len(),
            cpus: settings.shard_cpus.clone(),
            connections: settings.connections,
            depth: settings.depth,
            driver: settings.driver.unwrap_or(DriverKind::Uring),
            poll: settings.poll,
            zero_copy: settings.zero_copy,
            busy_poll_us: settings.busy_poll.map(|time| time.as_micros() as u64),
            network: settings.network.map(AddedNetwork::from),
            seed: settings.seed,
            keep: settings.keep,
            workload,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "flavor", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Auth {
    None,
    Sys { uid: u32, gid: u32, groups: Vec<u32> },
}

/// A machine that made load.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
    pub kernel: String,
    pub cpu: String,
    pub nfsload_version: String,
    /// The CPU of each of its shards.
    pub cpus: Vec<usize>,
    pub connections: usize,
}
