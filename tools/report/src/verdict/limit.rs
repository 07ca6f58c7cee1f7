//! What kept the rate from being higher: the limit is where the calls wait.

use nfsload_engine::ShardStats;

use super::Evidence;
use super::time::Split;
use crate::Limit;
use crate::number::fraction;

/// The share of scheduled calls left unsent or unanswered at which a rate no longer counts as held.
const SHORTFALL: f64 = 0.01;
/// The multiple of its unloaded time from which a call counts as having waited.
pub(crate) const QUEUEING: f64 = 1.5;
/// A stable queue seldom grows by this many calls.
const CHANCE_BACKLOG: u64 = 20;
/// How long a call holds its place in the window, at least, by default.
const TIMEOUT_NS: u64 = 1_000_000_000;
const JUKEBOX_WAIT_NS: u64 = 100_000_000;

impl Evidence<'_> {
    pub(super) fn limit(&self) -> Limit {
        let is_short = !self.is_paced() || self.shortfall() >= SHORTFALL;
        let limited = self.measured.shards.iter().filter(|it| is_short || self.fell_short(it));
        if !is_short && limited.clone().next().is_none() {
            return Limit::Rate;
        }
        // The other shards of a closed loop can fill the server, but can't make up a schedule.
        match self.where_calls_wait(limited.map(|shard| self.split(shard)).sum()) {
            limit @ (Limit::Server | Limit::Network) if !self.is_paced() => limit,
            _ if self.held_back().next().is_some() => Limit::Client,
            limit => limit,
        }
    }

    fn where_calls_wait(&self, Split { all, waiting }: Split) -> Limit {
        let unloaded = all.total() - waiting.total();
        if all.total() < QUEUEING * unloaded && !self.faults_explain_limit() {
            Limit::Window
        } else if waiting.client > waiting.network.max(waiting.server) {
            Limit::Client
        } else if waiting.network > waiting.server {
            Limit::Network
        } else {
            Limit::Server
        }
    }

    /// Whether faults held the load back, which a wider window would not mend.
    fn faults_explain_limit(&self) -> bool {
        let measured = self.measured;
        let down_ns = measured.outages.iter().map(|outage| outage.length_ns).sum();
        let retries = self.incidents("jukebox_retry") + self.incidents("grace_retry");
        let held_ns = (self.calls.timed_out.saturating_mul(TIMEOUT_NS))
            .saturating_add(retries.saturating_mul(JUKEBOX_WAIT_NS));
        let places = self.conditions.processes.map_or(self.conditions.window as u64, u64::from);
        let lost = fraction(down_ns, measured.elapsed_ns)
            + fraction(held_ns, measured.elapsed_ns) / places.max(1) as f64;
        // A closed loop has no shortfall to compare with, so there they must cost half its time.
        let missed = if self.is_paced() { self.shortfall() } else { 1.0 };
        lost >= SHORTFALL.max(missed / 2.0)
    }

    /// The shards whose own rate this host limited.
    pub(super) fn held_back(&self) -> impl Iterator<Item = &ShardStats> {
        self.measured.shards.iter().filter(|shard| {
            let waits_here = self.where_calls_wait(self.split(shard)) == Limit::Client;
            let paused = fraction(shard.paused_ns, self.measured.elapsed_ns);
            match self.is_paced() {
                true => {
                    self.fell_short(shard) && (waits_here || paused >= self.shortfall_of(shard))
                }
                false => waits_here,
            }
        })
    }

    fn fell_short(&self, shard: &ShardStats) -> bool {
        let is_chance = self.missed(shard) < CHANCE_BACKLOG && self.shortfall() < SHORTFALL;
        self.shortfall_of(shard) >= SHORTFALL && !is_chance
    }

    fn shortfall(&self) -> f64 {
        fraction(self.calls.unsent + self.backlog_growth(), self.calls.scheduled)
    }

    pub(super) fn shortfall_of(&self, shard: &ShardStats) -> f64 {
        fraction(self.missed(shard), shard.scheduled)
    }

    fn missed(&self, shard: &ShardStats) -> u64 {
        let part = fraction(shard.scheduled, self.calls.scheduled);
        shard.unsent + self.growth(shard.ok, shard.completed, part)
    }

    /// How far the replies fell behind the calls: a wide window can take every call of a short
    /// run from a server that is not keeping up.
    pub(super) fn backlog_growth(&self) -> u64 {
        self.growth(self.calls.ok, self.measured.completed, 1.0)
    }

    pub(super) fn hold_ns(&self) -> u64 {
        self.measured.shards.iter().map(|shard| shard.hold_ns).max().unwrap_or(0)
    }

    /// For this `part` of the load. Filling an empty pipeline doesn't count.
    fn growth(&self, ok: u64, completed: u64, part: f64) -> u64 {
        let Some(rate) = self.conditions.rate else { return 0 };
        let idle_seconds = self.measured.idle_service_ns.unwrap_or(0) as f64 / 1e9;
        let pipeline = part * rate * (idle_seconds + self.hold_ns() as f64 / 1e9) * QUEUEING;
        Some(ok.saturating_sub(completed + pipeline as u64))
            .filter(|&growth| growth >= CHANCE_BACKLOG)
            .unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use nfsload_engine::Outage;
    use nfsload_rpc::fs::Operation;

    use crate::Limit;
    use crate::fixture::{Case, SECOND_NS, all_taking};

    /// A fifth of the calls go unsent, and the server answers the rest as fast as when idle.
    fn limit_with(fault: impl FnOnce(&mut Case)) -> Limit {
        let mut case = Case::paced();
        (case.measured.unsent, case.measured.service) = (25_000, all_taking(12_800_000));
        case.measured.idle_service_ns = Some(12_800_000);
        fault(&mut case);
        case.point().limited_by
    }

    #[test]
    fn the_window_is_not_blamed_for_what_faults_cost() {
        for (scale, limit) in [(1, Limit::Window), (20, Limit::Server)] {
            let (address, length_ns) = ([10, 0, 0, 1].into(), scale * SECOND_NS / 10);
            let outage = Outage { target: 0, address, start_ns: 0, length_ns, ended: true };
            assert_eq!(limit_with(|case| case.measured.outages.push(outage)), limit);
            assert_eq!(
                limit_with(|case| case.outcomes(Operation::Read).timed_out = scale * 10),
                limit
            );
            for kind in ["jukebox_retry", "grace_retry"] {
                let retries = [(kind.into(), scale * 100)];
                assert_eq!(limit_with(|case| case.measured.incidents = retries.into()), limit);
            }
        }
    }
}
