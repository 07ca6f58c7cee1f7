//! What was released for types that could not grow. Nothing else here uses it.
#![allow(deprecated)]

use nfsload_engine::{Measurement, TrialStats};

use crate::{Conditions, Interval, Point};

/// A `Measurement` lacks where the calls' time went, so a shard this busy is taken to have had it.
const SATURATED: f64 = 0.85;

impl Point {
    #[deprecated(note = "use `Point::of`, whose verdict knows where the calls' time went")]
    pub fn new(measured: &Measurement, conditions: &Conditions, intervals: Vec<Interval>) -> Self {
        let mut stats = TrialStats::from(measured.clone());
        let (outcomes, shards) = (stats.outcomes(), stats.shards.len() as u64);
        for shard in &mut stats.shards {
            (shard.ok, shard.unsent) = (outcomes.ok / shards, stats.unsent / shards);
            shard.scheduled =
                shard.ok + shard.unsent + (outcomes.failed + outcomes.timed_out) / shards;
            (shard.completed, shard.time.answered) = (stats.completed / shards, shard.ok);
            shard.time.total_ns = stats.service.mean_ns() * shard.ok as f64;
            if shard.busy_ns as f64 >= SATURATED * stats.elapsed_ns as f64 {
                shard.time.client_ns = shard.time.total_ns;
            }
        }
        Self {
            time_shares: None,
            uncommitted_bytes: None,
            ..Self::of(&stats, conditions, intervals)
        }
    }
}
