use std::time::{Duration, Instant};

use criterion::Criterion;
use nfsload_rpc::fs::Op;
use nfsload_server::Backend;
use nfsload_tests::simulation::{Setup, Simulation, Steady};

const DEPTH: usize = 256;
/// Enough that starting and summing up a trial is under 1% of the time.
const MIN_ROUND_TRIPS: u64 = 2000;

/// A closed loop through the whole shard. The time includes the null back end's answer, and
/// copying it to the shard.
pub(crate) fn in_memory(criterion: &mut Criterion) {
    let mixed = Setup { depth: DEPTH, ..Setup::of("mixed") };
    let mut getattr = mixed.clone();
    getattr.workload.mix = [(Op::Getattr, 1.0)].into();
    let mut group = criterion.benchmark_group("whole_call");
    group.sample_size(10);
    for (name, setup) in [("getattr", getattr), ("mixed", mixed)] {
        let mut simulation = Simulation::new(&setup, Steady::new(Backend::Null));
        let round_trip_ns = simulation.peer().round_trip_ns;
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|calls| {
                let round_trips = MIN_ROUND_TRIPS.max(calls / DEPTH as u64);
                let length = Duration::from_nanos(round_trips * round_trip_ns);
                let start = Instant::now();
                let made = simulation.measure(None, length).outcomes().ok;
                start.elapsed().mul_f64(calls as f64 / made as f64)
            });
        });
    }
}
