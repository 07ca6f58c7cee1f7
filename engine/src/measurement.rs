//! What a measured phase yields. Shards' measurements merge exactly.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Op;

use crate::stats::Samples;

/// How the scheduled calls ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Outcomes {
    pub ok: u64,
    pub failed: u64,
    pub timed_out: u64,
}

#[derive(Debug, Clone)]
pub struct OpMeasurement {
    pub outcomes: Outcomes,
    /// Of the ok calls, from when each was due.
    pub latency: Samples,
}

/// The calls that ended within one second of a phase, or within its last fraction of one.
#[derive(Debug, Clone)]
pub struct Interval {
    pub start_ns: u64,
    pub length_ns: u64,
    pub outcomes: Outcomes,
    pub read_bytes: u64,
    pub write_bytes: u64,
    pub latency: Samples,
}

/// What one shard spent while it measured.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ShardCost {
    /// User and system time, polling included.
    pub cpu_ns: u64,
    /// Time at work or waiting for a CPU, without idle polling.
    pub busy_ns: u64,
    /// Time by which it overslept due calls, in stretches of over a millisecond.
    pub paused_ns: u64,
    pub syscalls: u64,
    /// Every call that it sent meanwhile.
    pub calls: u64,
}

/// A stretch in which a target answered nothing, although it was asked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outage {
    pub target: usize,
    pub start_ns: u64,
    pub length_ns: u64,
    /// False if it still lasted when the phase ended.
    pub ended: bool,
}

#[derive(Debug, Clone)]
pub struct Measurement {
    /// The duration asked for, or less after an interruption.
    pub elapsed_ns: u64,
    /// Counts the calls that were due within `elapsed_ns`, those drained afterwards included.
    pub ops: BTreeMap<Op, OpMeasurement>,
    /// Calls that were due but never sent.
    pub unsent: u64,
    /// Calls that succeeded within `elapsed_ns`, whenever they were due: the throughput.
    /// Counting drained calls instead would credit a slow server with a whole window for free.
    pub completed: u64,
    /// The data that the `completed` calls moved.
    pub read_bytes: u64,
    pub write_bytes: u64,
    /// Of the ok calls, from the hand-over to the kernel.
    pub service: Samples,
    /// From when a call was due and had a free slot, to its hand-over.
    pub send_lag: Samples,
    /// Failed calls by cause: an NFS status such as `NOSPC`, or a name such as `connection_lost`.
    pub failures: BTreeMap<String, u64>,
    /// Mishaps that ended no call, such as `reconnect` and `late_reply`.
    pub incidents: BTreeMap<String, u64>,
    pub outages: Vec<Outage>,
    /// READs whose data was wrong. They count as failed too.
    pub wrong_data: u64,
    /// Calls outside the schedule and the counts, which kept the file set fit for the mix.
    pub upkeep_calls: u64,
    /// The mean service time of the mix with one call in flight, taken before the warm-up.
    pub idle_service_ns: Option<u64>,
    pub shards: Vec<ShardCost>,
}
