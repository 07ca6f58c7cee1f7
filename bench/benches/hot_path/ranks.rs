//! Rank 0's work at the end of a point.

use criterion::Criterion;
use nfsload_engine::{PackedSamples, ShardStats, TrialStats};
use nfsload_workload::Workload;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const RANKS: usize = 1_000;
/// The ranks take turns at this many messages, which are too large to stay in a core's cache.
const DISTINCT: usize = 50;
/// Of one rank: ten seconds at 20,000 op/s.
const CALLS: f64 = 200_000.0;

/// The default mix, with service times around 300 µs and a tail that reaches past 10 ms.
fn message(random: &mut Xoshiro256PlusPlus) -> Vec<u8> {
    let mut log_logistic = |median_ns: f64| {
        let quantile: f64 = random.random();
        (median_ns * (quantile / (1.0 - quantile)).powf(0.4)) as u64
    };
    let mut measurement = <TrialStats>::default();
    let shares = Workload::built_in("mixed").expect("it is built in").shares();
    let all: f64 = shares.values().sum();
    for (op, share) in shares {
        let of_op = measurement.ops.entry(op.into()).or_default();
        of_op.outcomes.ok = (CALLS * share / all) as u64;
        for _ in 0..of_op.outcomes.ok {
            let (lag_ns, service_ns) = (log_logistic(2e3), log_logistic(300e3));
            of_op.latency.record(lag_ns + service_ns, 1);
            measurement.service.record(service_ns, 1);
            measurement.send_lag.record(lag_ns, 1);
        }
        measurement.wire_calls.insert(op.name().to_owned(), of_op.outcomes.ok);
    }
    measurement.shards = vec![ShardStats::default(); 16];
    postcard::to_stdvec(&measurement).expect("it is plain data")
}

pub(crate) fn decode_and_merge(criterion: &mut Criterion) {
    let (mut random, mut messages) = (Xoshiro256PlusPlus::seed_from_u64(1), Vec::new());
    let mut group = criterion.benchmark_group("ranks");
    group.sample_size(10).bench_function("decode and merge 1000", |bencher| {
        messages.resize_with(DISTINCT, || message(&mut random));
        bencher.iter(|| {
            let mut total = <TrialStats>::default();
            for bytes in messages.iter().cycle().take(RANKS) {
                let part: TrialStats<PackedSamples> =
                    postcard::from_bytes(bytes).expect("our own message");
                total.merge(&part);
            }
            total
        });
    });
}
