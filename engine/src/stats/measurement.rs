//! What a measured phase yields. Shards' and hosts' measurements merge exactly.
//!
//! Their serialised form passes between hosts with one version of nfsload, and is not for keeping.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use nfsload_rpc::Netid;
use nfsload_rpc::fs::Operation;
use nfsload_workload::Workload;
use serde::{Deserialize, Serialize};

use super::counters::Incidents;
use super::samples::{Addend, Samples};
use crate::shard_stats::ShardStats;

/// How the scheduled calls ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcomes {
    pub ok: u64,
    pub failed: u64,
    pub timed_out: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct OpMeasurement<S = Samples> {
    pub outcomes: Outcomes,
    /// Of the ok calls, from when each was due.
    pub latency: S,
}

/// The calls that ended within one second of a phase, or within its last fraction of one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Interval<S = Samples> {
    pub start_ns: u64,
    pub length_ns: u64,
    pub outcomes: Outcomes,
    pub(crate) incidents: Incidents,
    pub read_bytes: u64,
    pub write_bytes: u64,
    pub latency: S,
}

/// One successful call that was due while measuring.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct RawCall {
    pub op: Operation,
    /// The file data that it asked to move.
    pub bytes: u32,
    /// From the start of measuring.
    pub due_ns: u64,
    pub latency_ns: u64,
    pub service_ns: u64,
}

/// A stretch in which one address of a target answered nothing, although it was asked.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outage {
    pub target: usize,
    pub address: IpAddr,
    pub start_ns: u64,
    pub length_ns: u64,
    /// False if it still lasted when the phase ended.
    pub ended: bool,
}

/// What one address of a target was sent while measuring.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct AddressLoad {
    pub target: usize,
    pub address: IpAddr,
    pub connections: usize,
    /// Upkeep included, and each time that a call was sent anew.
    pub calls: u64,
}

/// What one pNFS data server did while measuring.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DataServerLoad {
    pub address: SocketAddr,
    pub netid: Netid,
    /// The READs, WRITEs and COMMITs that it answered. Each mirror's WRITE counts.
    pub calls: u64,
    pub read_bytes: u64,
    pub write_bytes: u64,
    /// Summed over those calls, from when each was ready to go to it.
    pub service_ns: u64,
}

impl DataServerLoad {
    #[doc(hidden)]
    pub fn new(address: SocketAddr, netid: Netid) -> Self {
        Self { address, netid, calls: 0, read_bytes: 0, write_bytes: 0, service_ns: 0 }
    }
}

/// Where the I/O of a load with pNFS went.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PnfsLoad {
    /// Each once, in order of address.
    pub data_servers: Vec<DataServerLoad>,
    /// The READs and WRITEs that went to the metadata server instead.
    pub fallback_calls: u64,
    /// Those of them whose data server was down. The rest had no layout.
    pub failover_calls: u64,
}

impl PnfsLoad {
    pub(crate) fn add(&mut self, load: &DataServerLoad) {
        let key = |it: &DataServerLoad| (it.address, it.netid as u8);
        let at = self.data_servers.binary_search_by_key(&key(load), key).unwrap_or_else(|at| {
            self.data_servers.insert(at, DataServerLoad::new(load.address, load.netid));
            at
        });
        let ours = &mut self.data_servers[at];
        ours.calls += load.calls;
        ours.read_bytes += load.read_bytes;
        ours.write_bytes += load.write_bytes;
        ours.service_ns += load.service_ns;
    }
}

/// How far our times were from the kernel's, for the answered calls sent while measuring.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Stamps {
    /// From our hand-over to the kernel's stamp on the call's last byte, as it left.
    pub send_error: Samples,
    /// From the kernel's stamp on the reply, as it arrived, to ours.
    pub receive_error: Samples,
    /// Our service time less the kernel's.
    pub call_error: Samples,
    /// `call_error` if each of the `bounded` replies arrived only with the last bytes of its read.
    /// It is right when a server sends replies together, and otherwise too low.
    pub call_error_as_stamped: Samples,
    /// Calls that lacked a stamp, and so are in none of the samples.
    pub unstamped: u64,
    /// Sampled calls whose reply was read along with later bytes. TCP keeps only the last stamp of
    /// a read, so these count from the earliest that they can have arrived: an upper bound.
    pub bounded: u64,
    /// Whether the network card's stamps went into `call_error`. The other two never use them.
    pub hardware: bool,
}

/// What the shards counted and timed in one trial.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrialStats<S = Samples> {
    /// The duration asked for, or less after an interruption.
    pub elapsed_ns: u64,
    /// Counts the calls that were due within `elapsed_ns`, those drained afterwards included.
    pub ops: BTreeMap<Operation, OpMeasurement<S>>,
    /// Calls that were due but never sent.
    pub unsent: u64,
    /// Calls that succeeded within `elapsed_ns`, whenever they were due: the throughput.
    /// Counting drained calls instead would credit a slow server with a whole window for free.
    pub completed: u64,
    /// The data that the `completed` calls moved.
    pub read_bytes: u64,
    pub write_bytes: u64,
    /// Of the ok calls, from the hand-over to the kernel.
    pub service: S,
    /// From when a call was due and had a free slot, to its hand-over.
    pub send_lag: S,
    /// The latency of those SETATTRs and CREATEs that truncated a file. `ops` has them too.
    pub truncations: S,
    /// Failed calls by cause: an NFS status such as `NOSPC`, or a name such as `connection_lost`.
    pub failures: BTreeMap<String, u64>,
    /// Mishaps that ended no call, such as `reconnect` and `late_reply`.
    pub incidents: BTreeMap<String, u64>,
    /// Whether the server was in its grace period for some of the time.
    pub(crate) met_grace: bool,
    pub outages: Vec<Outage>,
    /// In order of target, and then of address.
    pub addresses: Vec<AddressLoad>,
    /// READs whose data was wrong. They count as failed too.
    pub wrong_data: u64,
    /// Calls outside the schedule and the counts, which kept the file set fit for the mix.
    pub upkeep_calls: u64,
    /// Every call that was sent while measuring: by operation, or by what NFSv4.1 adds to those.
    pub wire_calls: BTreeMap<String, u64>,
    #[serde(default)]
    pub is_v4: bool,
    /// From NFSv4.1 on: the fewest calls that the sessions' slots allowed in flight.
    pub slots: Option<u64>,
    /// Over RDMA, and only then: the same for the connections' credits.
    #[serde(default)]
    pub credits: Option<u64>,
    /// With [`crate::Settings::pnfs`].
    #[serde(default)]
    pub pnfs: Option<PnfsLoad>,
    /// The mean service time of the mix with one call in flight, taken before the warm-up.
    pub idle_service_ns: Option<u64>,
    /// The size of the working set as it was made, and the sum of the largest that its parts grew to.
    pub working_bytes: u64,
    pub peak_working_bytes: u64,
    /// Writes that were to append, warm-up included, and overwrote because the files could not grow.
    pub overwritten_appends: u64,
    /// Unstable data that no COMMIT had covered when measuring ended, or ever will.
    pub uncommitted_bytes: u64,
    /// COMMITs of the mix that were left out, because the data came back stable.
    pub waived_commits: u64,
    /// Raw samples that were dropped because the observer did not keep up.
    pub raw_samples_dropped: u64,
    pub shards: Vec<ShardStats>,
    /// With [`crate::Settings::kernel_stamps`].
    #[serde(skip)]
    pub stamps: Option<Stamps>,
}

impl Stamps {
    fn merge(&mut self, other: &Stamps) {
        self.send_error.merge(&other.send_error);
        self.receive_error.merge(&other.receive_error);
        self.call_error.merge(&other.call_error);
        self.call_error_as_stamped.merge(&other.call_error_as_stamped);
        self.unstamped += other.unstamped;
        self.bounded += other.bounded;
        self.hardware |= other.hardware;
    }
}

impl Outcomes {
    fn merge(&mut self, other: Outcomes) {
        self.ok += other.ok;
        self.failed += other.failed;
        self.timed_out += other.timed_out;
    }
}

impl Default for Interval {
    fn default() -> Self {
        let (outcomes, latency) = (Outcomes::default(), Samples::coarse());
        Self {
            start_ns: 0,
            length_ns: 0,
            outcomes,
            incidents: Incidents::default(),
            read_bytes: 0,
            write_bytes: 0,
            latency,
        }
    }
}

impl Interval {
    /// Those of [`TrialStats::incidents`] that happened meanwhile.
    pub fn incidents(&self) -> BTreeMap<String, u64> {
        self.incidents.by_code()
    }

    /// Adds another shard's figures for the same time.
    pub fn merge(&mut self, other: &Interval<impl Addend>) {
        self.start_ns = other.start_ns;
        self.length_ns = self.length_ns.max(other.length_ns);
        self.outcomes.merge(other.outcomes);
        self.incidents.merge(other.incidents);
        self.read_bytes += other.read_bytes;
        self.write_bytes += other.write_bytes;
        self.latency.merge(&other.latency);
    }
}

impl TrialStats {
    pub fn outcomes(&self) -> Outcomes {
        let mut all = Outcomes::default();
        self.ops.values().for_each(|op| all.merge(op.outcomes));
        all
    }

    pub fn latency(&self) -> Samples {
        let mut all = Samples::fine();
        self.ops.values().for_each(|op| all.merge(&op.latency));
        all
    }

    /// The percentages that `workload` asked for, given the COMMITs that its data called for.
    pub fn target_shares(&self, workload: &Workload) -> BTreeMap<Operation, f64> {
        let sent = |Outcomes { ok, failed, timed_out }| ok + failed + timed_out;
        let commits = self.ops.get(&Operation::Commit).map_or(0, |op| sent(op.outcomes));
        workload.target_shares(sent(self.outcomes()), commits, self.waived_commits)
    }

    /// Adds another shard's measurement of the same trial.
    pub fn merge(&mut self, other: &TrialStats<impl Addend>) {
        self.elapsed_ns = self.elapsed_ns.max(other.elapsed_ns);
        for (&op, theirs) in &other.ops {
            let ours = self.ops.entry(op).or_default();
            ours.outcomes.merge(theirs.outcomes);
            ours.latency.merge(&theirs.latency);
        }
        self.unsent += other.unsent;
        self.completed += other.completed;
        self.read_bytes += other.read_bytes;
        self.write_bytes += other.write_bytes;
        self.service.merge(&other.service);
        self.send_lag.merge(&other.send_lag);
        self.truncations.merge(&other.truncations);
        for (ours, theirs) in [
            (&mut self.failures, &other.failures),
            (&mut self.incidents, &other.incidents),
            (&mut self.wire_calls, &other.wire_calls),
        ] {
            for (code, count) in theirs {
                *ours.entry(code.clone()).or_default() += count;
            }
        }
        other.outages.iter().for_each(|outage| self.add_outage(outage));
        other.addresses.iter().for_each(|&load| self.add_address(load));
        self.met_grace |= other.met_grace;
        self.wrong_data += other.wrong_data;
        self.upkeep_calls += other.upkeep_calls;
        self.slots = other.slots.map(|slots| slots + self.slots.unwrap_or(0)).or(self.slots);
        self.is_v4 |= other.is_v4;
        self.credits = other.credits.map(|it| it + self.credits.unwrap_or(0)).or(self.credits);
        if let Some(theirs) = &other.pnfs {
            let ours = self.pnfs.get_or_insert_default();
            ours.fallback_calls += theirs.fallback_calls;
            ours.failover_calls += theirs.failover_calls;
            theirs.data_servers.iter().for_each(|load| ours.add(load));
        }
        self.working_bytes += other.working_bytes;
        self.peak_working_bytes += other.peak_working_bytes;
        self.overwritten_appends += other.overwritten_appends;
        self.uncommitted_bytes += other.uncommitted_bytes;
        self.waived_commits += other.waived_commits;
        self.raw_samples_dropped += other.raw_samples_dropped;
        self.shards.extend(&other.shards);
        if let Some(theirs) = &other.stamps {
            self.stamps.get_or_insert_default().merge(theirs);
        }
    }

    pub(crate) fn add_address(&mut self, new: AddressLoad) {
        let key = |load: &AddressLoad| (load.target, load.address);
        match self.addresses.binary_search_by_key(&key(&new), key) {
            Ok(index) => {
                self.addresses[index].connections += new.connections;
                self.addresses[index].calls += new.calls;
            }
            Err(index) => self.addresses.insert(index, new),
        }
    }

    /// Shards see one outage with different edges. The target was down only while none heard it.
    fn add_outage(&mut self, new: &Outage) {
        let end_ns = |outage: &Outage| outage.start_ns + outage.length_ns;
        let overlaps = |old: &&mut Outage| {
            (old.target, old.address) == (new.target, new.address)
                && old.start_ns < end_ns(new)
                && new.start_ns < end_ns(old)
        };
        if let Some(old) = self.outages.iter_mut().find(overlaps) {
            let (start_ns, end_ns) = (old.start_ns.max(new.start_ns), end_ns(old).min(end_ns(new)));
            *old = Outage {
                start_ns,
                length_ns: end_ns - start_ns,
                ended: old.ended || new.ended,
                ..*new
            };
        } else {
            self.outages.push(new.clone());
            self.outages.sort_by_key(|outage| outage.start_ns);
        }
    }
}
