//! The service time with one call in flight, against which queueing shows.

use std::collections::BTreeMap;
use std::time::Duration;

use nfsload_rpc::fs::Operation;

use crate::stats::TrialStats;

/// The first round only warms the path and the caches up.
const ROUNDS: usize = 6;
const ROUND_CALLS: u64 = 20;
const MAX_NS: u64 = 1_200_000_000;

/// Takes the median of several rounds, so that neither a cold start nor one stall moves it.
#[derive(Debug, Default)]
pub struct IdleProbe {
    rounds: Vec<Round>,
    open: TrialStats,
    all: TrialStats,
}

#[derive(Debug)]
struct Round {
    /// The mean of each procedure.
    service_ns: BTreeMap<Operation, f64>,
    client_share: f64,
}

impl IdleProbe {
    /// How long to run between calls of [`Self::add`].
    pub const SLICE: Duration = Duration::from_millis(20);

    pub fn is_done(&self, spent_ns: u64) -> bool {
        self.rounds.len() >= ROUNDS || spent_ns >= MAX_NS
    }

    /// Whether the next slice begins a round.
    pub fn is_between_rounds(&self) -> bool {
        self.open.shards.is_empty()
    }

    pub fn add(&mut self, slice: &TrialStats) {
        self.all.merge(slice);
        self.open.merge(slice);
        if self.open.service.count() >= ROUND_CALLS {
            self.rounds.push(Round::of(&std::mem::take(&mut self.open)));
        }
    }

    /// Every call so far.
    pub fn all(&self) -> &TrialStats {
        &self.all
    }

    /// The mean for a mix of these shares, and the client's part of it. `None` if no call succeeded.
    pub fn estimate(&self, shares: &BTreeMap<Operation, f64>) -> Option<(u64, f64)> {
        let whole = [Round::of(&self.all)];
        let rounds = if self.rounds.len() > 1 { &self.rounds[1..] } else { &whole };
        let (mut sum_ns, mut weight) = (0.0, 0.0);
        for (op, share) in shares {
            let warm = median(rounds.iter().filter_map(|round| round.service_ns.get(op).copied()));
            if let Some(time_ns) = warm.or(whole[0].service_ns.get(op).copied()) {
                (sum_ns, weight) = (sum_ns + share * time_ns, weight + share);
            }
        }
        let client_share = median(rounds.iter().map(|round| round.client_share))?;
        (weight > 0.0).then(|| ((sum_ns / weight) as u64, client_share))
    }
}

impl Round {
    fn of(stats: &TrialStats) -> Self {
        let probing = || stats.shards.iter().filter(|shard| shard.calls > 0);
        let total_ns = probing().map(|shard| shard.time.total_ns).sum::<f64>().max(1.0);
        let client_ns = probing().map(|shard| shard.time.client_ns).sum::<f64>();
        // A pause of ours lengthened whichever call was in flight.
        let paused_ns = probing().map(|shard| shard.paused_ns as f64).sum::<f64>().min(client_ns);
        let latency_ns = stats.latency().mean_ns().max(1.0);
        let unpaused_ns = latency_ns - paused_ns / stats.service.count().max(1) as f64;
        let scale = unpaused_ns.clamp(0.0, stats.service.mean_ns()) / latency_ns;
        let answered = stats.ops.iter().filter(|(_, it)| it.outcomes.ok > 0);
        Self {
            service_ns: answered.map(|(&op, it)| (op, scale * it.latency.mean_ns())).collect(),
            client_share: (client_ns - paused_ns) / (total_ns - paused_ns).max(1.0),
        }
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted: Vec<_> = values.collect();
    sorted.sort_by(f64::total_cmp);
    Some(sorted.get(sorted.len() / 2)?.midpoint(sorted[(sorted.len() - 1) / 2]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::{OpMeasurement, Outcomes};

    fn slice(times_ns: &[(Operation, u64)]) -> TrialStats {
        let mut stats = <TrialStats>::default();
        for &(op, time_ns) in times_ns {
            let outcomes = Outcomes { ok: ROUND_CALLS, ..Outcomes::default() };
            let latency = (0..ROUND_CALLS).map(|_| time_ns).collect();
            stats.service.merge(&latency);
            stats.ops.insert(op, OpMeasurement { outcomes, latency });
        }
        stats
    }

    #[test]
    fn a_cold_start_and_a_stall_change_nothing_and_the_mix_gives_the_weights() {
        let mut probe = IdleProbe::default();
        for slowness in [500, 1, 90, 1, 1, 1] {
            assert!(!probe.is_done(0));
            probe.add(&slice(&[
                (Operation::Getattr, 100 * slowness),
                (Operation::Write, 1_100 * slowness),
            ]));
        }
        assert!(probe.is_done(0));
        let shares = [(Operation::Getattr, 90.0), (Operation::Write, 10.0)].into();
        assert_eq!(probe.estimate(&shares).unwrap().0, 200);
    }

    #[test]
    fn a_slow_server_gets_what_there_is_and_a_silent_one_nothing() {
        let (mut probe, shares) = (IdleProbe::default(), [(Operation::Read, 100.0)].into());
        assert_eq!(probe.estimate(&shares), None);
        probe.add(&slice(&[(Operation::Read, 7_000)]));
        assert_eq!(probe.estimate(&shares).unwrap().0, 7_000);
    }
}
