use std::collections::VecDeque;
use std::hint::black_box;

use criterion::Criterion;
use nfsload_engine::Samples;
use nfsload_engine::internals::{Call, CallTable};
use nfsload_pacing::Schedule;
use nfsload_rpc::fs::{Body, Name, Op, Reply, Request, Status};
use nfsload_rpc::message::{CallHeader, Credential, accept_reply};
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::record::{RecordReader, mark};
use nfsload_rpc::xdr::{Decoder, Encoder};
use nfsload_rpc::{Codec, NFS_PROGRAM};
use nfsload_server::{Backend, Config, Responder};
use nfsload_tests::simulation::{Setup, Simulation, Steady};
use nfsload_workload::Source;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const FILE: &[u8] = &[7; 32];
const REQUESTS: [Request<'_>; 3] = [
    Request::Getattr { file: FILE },
    Request::Lookup(Name { dir: FILE, name: b"f00001234" }),
    Request::Read { file: FILE, offset: 8192, len: 4096 },
];

fn header() -> CallHeader {
    let credential = Credential::Sys { machine: "client".into(), uid: 0, gid: 0, groups: vec![] };
    CallHeader::new(NFS_PROGRAM, Nfs3::VERSION, &credential)
}

fn encode_call(header: &CallHeader, request: &Request<'_>, buffer: &mut [u8]) -> usize {
    let mut out = Encoder::new(buffer);
    header.encode(1, Nfs3::procedure(request.op()), &mut out);
    Nfs3::encode(request, &mut out);
    out.position()
}

pub(crate) fn encode(criterion: &mut Criterion) {
    let (header, mut buffer) = (header(), [0; 512]);
    for request in &REQUESTS {
        criterion.bench_function(&format!("encode/{}", request.op()), |bencher| {
            bencher.iter(|| encode_call(&header, black_box(request), black_box(&mut buffer)));
        });
    }
}

pub(crate) fn parse(criterion: &mut Criterion) {
    let mut responder = Responder::new(&Config { backend: Backend::Null, ..Config::default() });
    for request in &REQUESTS {
        let (mut call, mut reply) = ([0; 512], Vec::new());
        let len = encode_call(&header(), request, &mut call);
        responder.answer(&call[..len], &mut reply);
        let record = [&mark(reply.len()).to_be_bytes()[..], &reply].concat();
        let mut reader = RecordReader::new(2048, 1 << 20);
        criterion.bench_function(&format!("parse/{}", request.op()), |bencher| {
            bencher.iter(|| {
                let mut message = reader.next(&mut black_box(&record[..])).unwrap().unwrap();
                black_box(message.u32().unwrap());
                accept_reply(&mut message).unwrap();
                black_box(Nfs3::decode(black_box(request.op()), &mut message).unwrap());
            });
        });
    }
}

pub(crate) fn call_table(criterion: &mut Criterion) {
    let mut table = CallTable::<()>::new(1024, 0);
    let mut xids: VecDeque<u32> = (0..1024).map(|_| table.insert(Call::default())).collect();
    criterion.bench_function("call_table/1024 in flight", |bencher| {
        bencher.iter(|| {
            let call = *table.remove(xids.pop_front().unwrap(), 0).unwrap();
            xids.push_back(table.insert(black_box(call)));
        });
    });
}

pub(crate) fn pacer(criterion: &mut Criterion) {
    let poisson = Schedule::poisson(1e6, 0, Xoshiro256PlusPlus::seed_from_u64(1));
    for (name, mut schedule) in [("poisson", poisson), ("uniform", Schedule::uniform(1e6, 0, 0.0))]
    {
        criterion.bench_function(&format!("pacer/{name}"), |bencher| {
            bencher.iter(|| {
                schedule.advance();
                schedule.due_ns()
            });
        });
    }
}

/// Choosing an operation and its file, building the request, and completing it.
pub(crate) fn choice(criterion: &mut Criterion) {
    let mut results = [0; 24];
    results[23] = 1;
    let last_page = Nfs3::decode(Op::Readdir, &mut Decoder::new(&results)).unwrap().body;
    for files in [1_000, 100_000] {
        let mut setup = Setup::of("mixed");
        setup.workload.files.count = files;
        let load = &mut Simulation::new(&setup, Steady::new(Backend::Null)).loads[0];
        criterion.bench_function(&format!("choice/mixed on {files} files"), |bencher| {
            bencher.iter(|| {
                let Some(ticket) = load.upkeep().or_else(|| load.next()) else { return };
                let body = match black_box(load.request(&ticket)) {
                    Request::Read { len, .. } => Body::Read { len, eof: false, data: &[] },
                    Request::Write { len, .. } => Body::Written { len, stable: false, verifier: 0 },
                    Request::Commit { .. } => Body::Committed { verifier: 0 },
                    Request::Readdir(_) | Request::Readdirplus(_) => last_page.clone(),
                    _ => Body::None,
                };
                load.complete(&ticket, &Reply { status: Status::OK, attrs: None, body });
            });
        });
    }
}

pub(crate) fn histogram(criterion: &mut Criterion) {
    let (mut samples, mut random) = (Samples::fine(), Xoshiro256PlusPlus::seed_from_u64(1));
    criterion.bench_function("histogram/record", |bencher| {
        bencher.iter(|| samples.record(random.random_range(20_000..2_000_000), 1));
    });
    black_box(samples.count());
}
