//! How far the data on the wire shrinks.

use std::collections::HashSet;
use std::io::Write as _;
use std::process::Command;
use std::time::Duration;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};
use nfsload_tests::skip;
use nfsload_workload::{DataKind, Layout};

use super::wire::Call;
use super::{KIB, MIB, assert_no_call_failed, sized};

const BLOCK: usize = 4096;

struct Collector {
    server: Steady,
    written: Vec<u8>,
}

impl Peer for Collector {
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        if let Some(write) = Call::parse(call).and_then(|parsed| parsed.write(call)) {
            self.written.extend_from_slice(write.data);
        }
        self.server.receive(call, now_ns, outbox);
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

/// The data of populating, and that of a load of so many calls.
fn written(setup: &Setup, calls: u64) -> [Vec<u8>; 2] {
    let collector = Collector { server: Steady::new(Backend::Memory), written: Vec::new() };
    let mut simulation = Simulation::new(setup, collector);
    let populated = std::mem::take(&mut simulation.peer().written);
    assert_no_call_failed(&simulation.measure_evenly(1000.0, Duration::from_millis(calls)));
    [populated, std::mem::take(&mut simulation.peer().written)]
}

fn deflated(data: &[u8]) -> usize {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap().len()
}

fn zstd_ratio(data: &[u8]) -> Option<f64> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, data).unwrap();
    let output = Command::new("zstd").args(["--long=30", "-c"]).arg(file.path()).output();
    let output = output.inspect_err(|_| skip("zstd is not installed")).ok()?;
    assert!(output.status.success());
    Some(data.len() as f64 / output.stdout.len() as f64)
}

#[track_caller]
fn assert_near(what: &str, ratio: f64, wanted: f64) {
    assert!((ratio / wanted - 1.0).abs() < 0.1, "{what} by {ratio}, not {wanted}");
}

#[test]
fn fresh_data_does_not_shrink_across_shards_runs_and_files_and_pooled_data_does() {
    let mut setup = Setup { lanes: 3, ..sized("seq-write", 8, MIB / 2, 64 * KIB) };
    let runs = [1, 2].map(|seed| written(&Setup { seed, ..setup.clone() }, 400).concat());
    let Some(fresh) = zstd_ratio(&runs.concat()) else { return };
    assert!(fresh < 1.001, "{fresh}");

    (setup.lanes, setup.workload.data.kind) = (1, Some(DataKind::Pooled));
    let pooled = zstd_ratio(&written(&setup, 400)[1]).unwrap();
    assert!(pooled > 2.0, "{pooled}");
}

#[test]
fn the_ratios_hold_apart_and_together_for_populating_and_for_the_load() {
    for (compress, dedupe) in
        [(1.0, 1.0), (2.0, 1.0), (10.0, 1.0), (1.0, 1.5), (1.3, 4.0), (4.0, 2.0)]
    {
        let mut setup = Setup { lanes: 2, ..sized("seq-write", 128, 256 * KIB, 32 * KIB) };
        (setup.workload.data.compress, setup.workload.data.dedupe) = (compress, dedupe);
        for data in written(&setup, 1200) {
            let mut seen = HashSet::new();
            let distinct: Vec<&[u8]> = data.chunks(BLOCK).filter(|it| seen.insert(*it)).collect();
            assert_near(
                "blocks repeat",
                (data.len() / BLOCK) as f64 / distinct.len() as f64,
                dedupe,
            );

            let sample = distinct[..64].concat();
            let by_block: usize = sample.chunks(BLOCK).map(deflated).sum();
            assert_near("blocks shrink", sample.len() as f64 / by_block as f64, compress);
            assert_near(
                "a stream shrinks",
                sample.len() as f64 / deflated(&sample) as f64,
                compress,
            );
            if let Some(ratio) = zstd_ratio(&data) {
                assert_near("all of it shrinks", ratio, compress * dedupe);
            }
        }
    }
}

#[test]
fn small_files_and_fragments_compress_as_asked_and_verify() {
    for verify in [false, true] {
        let mut setup = Setup { verify, ..Setup::of("mail") };
        setup.workload.files.count = 100;
        (setup.workload.data.compress, setup.workload.data.dedupe) =
            (3.0, if verify { 2.0 } else { 1.0 });
        for data in written(&setup, 600).iter().filter(|_| !verify) {
            assert_near("it shrinks", data.len() as f64 / deflated(data) as f64, 3.0);
        }
    }
}

#[test]
fn a_set_of_other_data_has_another_digest() {
    let digest = |compress, dedupe, kind| {
        let mut workload = Setup::of("mixed").workload;
        (workload.data.compress, workload.data.dedupe, workload.data.kind) =
            (compress, dedupe, kind);
        Layout::new(&workload, 1).fingerprint() >> 16
    };
    // That of tests/samples/kept-set.
    assert_eq!(digest(1.0, 1.0, Some(DataKind::Pooled)), 0x7e19_fb77_b6f7);
    let ratios = [(1.0, 1.0), (2.0, 1.0), (1.0, 2.0), (2.0, 2.0), (2.1, 2.0)];
    let digests: HashSet<u64> = ratios.map(|(a, b)| digest(a, b, None)).into();
    assert_eq!(digests.len(), ratios.len());
}
