use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::Criterion;
use nfsload_engine::Poll;
use nfsload_rpc::fs::Op;
use nfsload_rpc::rdma::{CallHeader, Chunks, Received, Segment};
use nfsload_rpc::xdr::Encoder;
use nfsload_server::Backend;
use nfsload_tests::simulation::{RdmaControls, Setup, Simulation, Steady};
use nfsload_workload::Overrides;

/// The credits of Linux nfsd.
const DEPTH: usize = 64;
const ROUND_TRIP: Duration = Duration::from_micros(200);
/// Enough that starting and summing up a trial is under 1% of the time.
const MIN_ROUND_TRIPS: u64 = 8000;

pub(crate) fn header(criterion: &mut Criterion) {
    let write = Some(Segment { handle: 1, length: 1 << 20, offset: 1 << 40 });
    let chunks = Chunks { write, reply: None };
    let (header, mut bytes) =
        (CallHeader { xid: 1, credits: 64, read: &[], position: 0, chunks }, [0; 52]);
    let mut group = criterion.benchmark_group("rdma_header");
    group.bench_function("encode", |bencher| {
        bencher.iter(|| black_box(&header).encode(&mut Encoder::new(black_box(&mut bytes))));
    });
    header.encode(&mut Encoder::new(&mut bytes));
    group.bench_function("decode", |bencher| bencher.iter(|| Received::decode(black_box(&bytes))));
}

/// A closed loop through the whole shard, down to its chains of work requests. The time includes
/// copying a ready-made reply into each receive buffer.
pub(crate) fn queue_pair(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("rdma_call");
    group.sample_size(10);
    for (name, op, bytes) in [
        ("getattr", Op::Getattr, 4 << 10),
        ("read_4k", Op::Read, 4 << 10),
        ("read_64k", Op::Read, 64 << 10),
        ("read_1m", Op::Read, 1 << 20),
    ] {
        let mut setup = Setup { depth: DEPTH, poll: Poll::Spin, ..Setup::of("mixed") };
        let (files, file_size, io_size) = (Some(16), Some(4 << 20), Some(bytes));
        let overrides = Overrides { files, file_size, io_size, ..Overrides::default() };
        setup.workload.apply(&overrides).expect("a sound workload");
        setup.workload.mix = [(op, 1.0)].into();
        let (server, controls) = (Steady::new(Backend::Memory), RdmaControls::new());
        let mut simulation = Simulation::over_rdma(&setup, server, &controls, None);
        simulation.measure(None, ROUND_TRIP);
        controls.borrow_mut().repeats_last_reply = true;
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|calls| {
                let round_trips = MIN_ROUND_TRIPS.max(calls / DEPTH as u64);
                let start = Instant::now();
                let outcomes = simulation.measure(None, ROUND_TRIP * round_trips as u32).outcomes();
                assert_eq!(outcomes.failed + outcomes.timed_out, 0);
                start.elapsed().mul_f64(calls as f64 / outcomes.ok as f64)
            });
        });
    }
}
