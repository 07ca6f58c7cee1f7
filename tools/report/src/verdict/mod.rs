//! What limited a point, whether it is valid, and what its reader should know.

mod addresses;
mod faults;
mod network;
mod nfs41;
mod problems;
pub(crate) mod steadiness;
#[cfg(test)]
mod tests;
mod warnings;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nfsload_engine::TrialStats;
use nfsload_rpc::fs::Op;

pub(crate) use self::nfs41::SLOTS_LIMITED;
use crate::summarize::fraction;
use crate::text::number::{count, percent};
use crate::{Calls, Client, Conditions, Finding, Latency, Limit, OpResult};

/// The share of scheduled calls left unsent or unanswered at which a rate no longer counts as held.
const SHORTFALL: f64 = 0.01;
/// The share of its time at work at which a shard counts as saturated.
const SATURATED: f64 = 0.85;
/// The multiple of the idle service time from which the server counts as queueing.
const QUEUEING: f64 = 1.5;
/// A stable queue seldom grows by this many calls.
const CHANCE_BACKLOG: u64 = 20;

const MORE_CLIENT: &str = "Give the client more cores (--shards, --cpus) or a faster host";
const QUIETER_HOST: &str = "Use cores that nothing else runs on (--cpus), with --poll spin";
const LARGER_SOCKET_BUFFER: &str =
    "Raise net.core.rmem_max on this host, or make the window smaller (--depth)";

/// The incident of a reply that reached this host, and found our UDP socket's buffer full.
const SOCKET_BUFFER_DROP: &str = "socket_buffer_drop";

pub(crate) struct Evidence<'a> {
    pub(crate) measured: &'a TrialStats,
    pub(crate) conditions: &'a Conditions,
    pub(crate) calls: Calls,
    pub(crate) ops: &'a BTreeMap<Op, OpResult>,
    pub(crate) client: &'a Client,
    pub(crate) latency_us: Option<Latency>,
}

pub(crate) struct Verdict {
    pub(crate) limited_by: Limit,
    /// Any of these makes the point invalid.
    pub(crate) problems: Vec<Finding>,
    pub(crate) warnings: Vec<Finding>,
}

pub(crate) fn judge(evidence: &Evidence<'_>) -> Verdict {
    let limited_by = evidence.limit();
    Verdict {
        limited_by,
        problems: problems::find(evidence, limited_by),
        warnings: warnings::find(evidence, limited_by),
    }
}

impl Evidence<'_> {
    fn limit(&self) -> Limit {
        if self.is_paced() && self.shortfall() < SHORTFALL {
            Limit::Rate
        } else if self.network_explains_limit() {
            Limit::Network
        } else if self.is_client_saturated()
            || self.pauses_explain_shortfall()
            || self.drops_explain_limit()
        {
            Limit::Client
        } else if self.is_server_unhurried() && !self.faults_explain_limit() {
            Limit::Window
        } else {
            Limit::Server
        }
    }

    fn is_paced(&self) -> bool {
        self.conditions.rate.is_some()
    }

    fn shortfall(&self) -> f64 {
        fraction(self.calls.unsent + self.backlog_growth(), self.calls.scheduled)
    }

    /// How far the replies fell behind the calls: a wide window can take every call of a short
    /// run from a server that is not keeping up. Filling an empty pipeline doesn't count.
    fn backlog_growth(&self) -> u64 {
        let TrialStats { completed, idle_service_ns, .. } = *self.measured;
        let idle_seconds = idle_service_ns.unwrap_or(0) as f64 / 1e9;
        let pipeline = self.conditions.rate.unwrap_or(0.0) * idle_seconds * QUEUEING;
        let growth = self.calls.ok.saturating_sub(completed + pipeline as u64);
        if self.is_paced() && growth >= CHANCE_BACKLOG { growth } else { 0 }
    }

    fn is_client_saturated(&self) -> bool {
        self.client.busy_fraction >= SATURATED
    }

    /// A paused shard loses only its own part of the schedule, so pauses are averaged.
    fn pauses_explain_shortfall(&self) -> bool {
        let shards = &self.measured.shards;
        let paused_ns = shards.iter().map(|shard| shard.paused_ns).sum();
        let paused = fraction(paused_ns, self.measured.elapsed_ns) / shards.len().max(1) as f64;
        self.is_paced() && paused - self.overhead_pauses() >= self.shortfall() / 2.0
    }

    fn dropped_replies(&self) -> u64 {
        self.measured.incidents.get(SOCKET_BUFFER_DROP).copied().unwrap_or(0)
    }

    /// A dropped reply holds its place in the window until its timeout: a second or more by default.
    fn drops_explain_limit(&self) -> bool {
        let places = self.conditions.processes.map_or(self.conditions.window as u64, u64::from);
        let held_ns = self.dropped_replies().saturating_mul(1_000_000_000);
        let held = fraction(held_ns, self.measured.elapsed_ns) / places.max(1) as f64;
        held >= SHORTFALL.max(self.shortfall() / 2.0)
    }

    fn is_server_unhurried(&self) -> bool {
        let TrialStats { service, idle_service_ns, .. } = self.measured;
        service.count() > 0
            && idle_service_ns.is_some_and(|idle_ns| service.mean_ns() < QUEUEING * idle_ns as f64)
    }

    /// How many calls failed or timed out, and why.
    fn describe_errors(&self) -> String {
        let mut causes = self.measured.failures.clone();
        let unexplained = self.calls.failed.saturating_sub(causes.values().sum());
        causes.insert("cause unknown".to_owned(), unexplained);
        causes.insert("timed out".to_owned(), self.calls.timed_out);
        format!(
            "{} of {} calls ({}) failed or timed out: {}.",
            count(self.calls.errors()),
            count(self.calls.sent()),
            percent(fraction(self.calls.errors(), self.calls.sent())),
            commonest(&causes),
        )
    }
}

/// Such as `NOSPC (12), timed out (3)`.
fn commonest(counts: &BTreeMap<String, u64>) -> String {
    const SHOWN: usize = 3;
    let mut sorted: Vec<_> = counts.iter().filter(|&(_, &times)| times > 0).collect();
    sorted.sort_by_key(|&(_, &times)| Reverse(times));
    let shown = sorted.iter().take(SHOWN).map(|&(name, &n)| format!("{name} ({})", count(n)));
    let rest = (sorted.len() > SHOWN).then(|| format!("and {} more", sorted.len() - SHOWN));
    shown.chain(rest).collect::<Vec<_>>().join(", ")
}
