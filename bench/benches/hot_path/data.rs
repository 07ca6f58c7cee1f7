use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use nfsload_workload::{Data, Pattern};
use rustix::time::{ClockId, clock_gettime};

fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().expect("it is not negative")
}

/// Making fresh WRITE data, by the thread's CPU time. The calls take turns in as much memory as
/// the batches of a shard's four connections have.
pub(crate) fn generate(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("data");
    for (name, len, compress, dedupe) in [
        ("fresh 4 KiB", 4 << 10, 1.0, 1.0),
        ("fresh 1 MiB", 1 << 20, 1.0, 1.0),
        ("compress 2, 1 MiB", 1 << 20, 2.0, 1.0),
        ("dedupe 2, 1 MiB", 1 << 20, 1.0, 2.0),
    ] {
        let mut data = Data::default();
        (data.compress, data.dedupe) = (compress, dedupe);
        let pattern = Pattern::new(&data, 1);
        let mut batches = vec![1; 8 * usize::max(len, 256 << 10)];
        let places = batches.len() / len;
        group.throughput(Throughput::BytesDecimal(len as u64));
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|calls| {
                let start = thread_cpu_time();
                for call in 0..calls {
                    let place = &mut batches[call as usize % places * len..][..len];
                    pattern.fill(7, call << 32, 0, black_box(place));
                }
                thread_cpu_time() - start
            });
        });
    }
}
