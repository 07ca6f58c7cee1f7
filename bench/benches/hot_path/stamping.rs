use std::hint::black_box;

use criterion::Criterion;
use nfsload_engine::Samples;
use nfsload_engine::internals::now_ns;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Few enough to stay in the cache, and too many for the branch predictor to learn.
const DISTINCT_TIMES: usize = 4096;

pub(crate) fn clock(criterion: &mut Criterion) {
    criterion.bench_function("clock/monotonic", |bencher| bencher.iter(now_ns));
    #[cfg(target_arch = "x86_64")]
    criterion.bench_function("clock/raw tsc", |bencher| {
        // SAFETY: every x86-64 processor has the instruction.
        bencher.iter(|| unsafe { std::arch::x86_64::_rdtsc() });
    });
}

/// The four histograms that `Recorder` fills for a paced call. The times all differ, so no record
/// is shared. A call that is alone in both its batches has two readings to itself.
pub(crate) fn stamp_and_record(criterion: &mut Criterion) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let times: Vec<(u64, u64)> = (0..DISTINCT_TIMES)
        .map(|_| (random.random_range(100..5_000), random.random_range(20_000..2_000_000)))
        .collect();
    for (name, readings) in [("no reading", 0), ("one reading", 1), ("two readings", 2)] {
        let [mut send_lag, mut latency, mut service] = [(); 3].map(|()| Samples::fine());
        let (mut interval, mut calls) = (Samples::coarse(), 0);
        criterion.bench_function(&format!("stamp_and_record/{name}"), |bencher| {
            bencher.iter(|| {
                for _ in 0..readings {
                    black_box(now_ns());
                }
                let (lag_ns, service_ns) = times[calls % DISTINCT_TIMES];
                calls += 1;
                send_lag.record(lag_ns, 1);
                interval.record(lag_ns + service_ns, 1);
                latency.record(lag_ns + service_ns, 1);
                service.record(service_ns, 1);
            });
        });
        black_box([send_lag, latency, service, interval]);
    }
}
