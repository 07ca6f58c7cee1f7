//! What kept the rate from being higher: the limit is where the calls wait.

use nfsload_engine::ShardStats;

use super::Evidence;
use super::time::Split;
use crate::Limit;
use crate::number::fraction;

/// The share of scheduled calls left unsent or unanswered at which a rate no longer counts as held.
pub(super) const SHORTFALL: f64 = 0.01;
/// The multiple of its unloaded time from which a call counts as having waited.
pub(crate) const QUEUEING: f64 = 1.5;
/// A stable queue seldom grows by this many calls.
const CHANCE_BACKLOG: u64 = 20;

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

    pub(super) fn shortfall(&self) -> f64 {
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

    /// For this `part` of the load. Filling an empty pipeline doesn't count.
    fn growth(&self, ok: u64, completed: u64, part: f64) -> u64 {
        let Some(rate) = self.conditions.rate else { return 0 };
        let idle_seconds = self.measured.idle_service_ns.unwrap_or(0) as f64 / 1e9;
        let pipeline = part * rate * idle_seconds * QUEUEING;
        Some(ok.saturating_sub(completed + pipeline as u64))
            .filter(|&growth| growth >= CHANCE_BACKLOG)
            .unwrap_or(0)
    }
}
