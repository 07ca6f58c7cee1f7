//! What limited a point, whether it is valid, and what its reader should know.

mod addresses;
mod client;
mod grants;
mod limit;
mod network;
mod nfs41;
mod pnfs;
mod problems;
pub(crate) mod steadiness;
#[cfg(test)]
mod tests;
mod time;
mod warnings;
mod work;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nfsload_engine::TrialStats;
use nfsload_rpc::fs::{Operation, two_maps};

pub(crate) use self::grants::{CREDITS_LIMITED, SLOTS_LIMITED};
pub(crate) use self::limit::QUEUEING;
use crate::number::{count, fraction, percent};
use crate::{Calls, Client, Conditions, Finding, Latency, OpResult, Point};

const LARGER_SOCKET_BUFFER: &str =
    "Raise net.core.rmem_max on this host, or make the window smaller (--depth)";

/// The incident of a reply that reached this host, and found our UDP socket's buffer full.
const SOCKET_BUFFER_DROP: &str = "socket_buffer_drop";
/// The same for one whose fragments this host did not put together.
const REASSEMBLY_DROP: &str = "reassembly_drop";

struct Evidence<'a> {
    measured: &'a TrialStats,
    conditions: &'a Conditions,
    calls: Calls,
    ops: BTreeMap<Operation, &'a OpResult>,
    client: &'a Client,
    latency_us: Option<Latency>,
    /// Summed over the shards.
    total_ns: f64,
    unanswered: u64,
}

impl Point {
    /// Fills in `time_shares`, `limited_by`, `valid`, `problems` and `warnings` from the rest.
    pub(crate) fn judge(&mut self, measured: &TrialStats, conditions: &Conditions) {
        let evidence = Evidence {
            measured,
            conditions,
            calls: self.calls,
            ops: two_maps::join(&self.ops, &self.v4_ops).collect(),
            client: &self.client,
            latency_us: self.latency_us,
            total_ns: measured.shards.iter().map(|shard| shard.time.total_ns).sum(),
            unanswered: measured.shards.iter().map(|shard| shard.time.unanswered).sum(),
        };
        self.time_shares = evidence.time_shares();
        self.limited_by = evidence.limit();
        self.problems = problems::find(&evidence, self.limited_by);
        self.warnings = warnings::find(&evidence, self.limited_by);
        self.valid = self.problems.is_empty();
        if let Some((index, _)) = evidence.limiting_data_server(self.limited_by) {
            self.data_servers[index].is_limit = true;
        }
    }
}

impl Evidence<'_> {
    fn is_paced(&self) -> bool {
        self.conditions.rate.is_some()
    }

    fn incidents(&self, kind: &str) -> u64 {
        self.measured.incidents.get(kind).copied().unwrap_or(0)
    }

    /// The replies that this host dropped.
    fn dropped(&self) -> u64 {
        self.incidents(SOCKET_BUFFER_DROP) + self.incidents(REASSEMBLY_DROP)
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

/// Each check is its code, and its message if it found anything.
fn findings<const N: usize>(checks: [(&str, Option<String>); N]) -> Vec<Finding> {
    checks.into_iter().filter_map(|(code, message)| Some(Finding::new(code, message?))).collect()
}

fn count_if_any(times: u64) -> Option<String> {
    (times > 0).then(|| count(times))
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
