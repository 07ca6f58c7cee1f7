//! The published figures of LADDIS, as the server sees them on the wire.

use std::collections::HashMap;
use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::{Transport, Version};
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};
use nfsload_workload::{Layout, Workload};

const KIB: f64 = 1024.0;

/// Reads NFSv2 by the offsets of RFC 1094, with an empty credential.
struct Witness {
    server: Steady,
    reads: Vec<u32>,
    writes: Vec<u32>,
    appends: usize,
    sizes: HashMap<u32, u32>,
    bytes: u64,
    peak_bytes: u64,
}

fn word(bytes: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(bytes[offset..][..4].try_into().unwrap())
}

impl Peer for Witness {
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        self.server.receive(call, now_ns, outbox);
        let attrs_at = match word(call, 20) {
            6 => return self.reads.push(word(call, 76)),
            2 | 8 => 28,
            9 => 60,
            _ => return,
        };
        let attrs = &self.server.last_reply()[attrs_at..];
        let size = word(attrs, 20);
        let old_size = self.sizes.insert(word(attrs, 40), size).unwrap_or(0);
        self.bytes = self.bytes + u64::from(size) - u64::from(old_size);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        if word(call, 20) == 8 {
            self.writes.push(word(call, 84));
            self.appends += usize::from(size > old_size);
        }
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

fn ten_minutes(lanes: u32, measure: fn(&mut Simulation<Witness>, Duration) -> TrialStats) {
    let mut setup =
        Setup { version: Version::V2, transport: Transport::Udp, lanes, ..Setup::of("laddis") };
    setup.workload.files.count = setup.workload.file_count(Some(100.0));
    let mut server = Steady::new(Backend::Memory);
    server.round_trip_ns = 8_000_000;
    let (reads, writes, sizes) = Default::default();
    let witness = Witness { server, reads, writes, appends: 0, sizes, bytes: 0, peak_bytes: 0 };
    let mut simulation = Simulation::new(&setup, witness);
    let first_bytes = simulation.peer().bytes;
    assert_eq!(first_bytes, 4000 * 136 * 1024);
    simulation.peer().writes.clear();
    simulation.peer().appends = 0;

    let measured = measure(&mut simulation, Duration::from_secs(600));
    let (witness, all) = (simulation.peer(), measured.outcomes());
    assert_eq!((all.failed, all.timed_out, measured.unsent), (0, 0, 0));
    let near = |what: &str, value: f64, wanted: f64, margin: f64| {
        assert!((value - wanted).abs() < margin, "{what} is {value}, not {wanted}");
    };
    near("the rate", measured.completed as f64 / 600.0, 100.0, 1.5);
    for (op, target) in setup.workload.shares() {
        near(
            op.name(),
            100.0 * measured.ops[&op.into()].outcomes.ok as f64 / all.ok as f64,
            target,
            0.1,
        );
    }
    for (sizes, full_percent, mean_kib) in
        [(&witness.reads, 90.9, 7.6), (&witness.writes, 50.0, 6.0)]
    {
        let count = sizes.len() as f64;
        let full = sizes.iter().filter(|&&size| size == 8192).count() as f64;
        near("the share of full blocks", 100.0 * full / count, full_percent, 2.0);
        near("the mean size", f64::from(sizes.iter().sum::<u32>()) / KIB / count, mean_kib, 0.1);
    }
    let moved_kib = (measured.read_bytes + measured.write_bytes) as f64 / KIB;
    near("KiB/s", moved_kib / 600.0, 257.0, 5.0);
    near("appends", 100.0 * witness.appends as f64 / witness.writes.len() as f64, 70.0, 4.0);

    let growth = (witness.peak_bytes - first_bytes) as f64 / (first_bytes / 5) as f64;
    assert!((0.05..=0.10).contains(&growth), "the working set grew by {growth}");
    assert!(measured.truncations.count() > 100);
}

#[test]
fn the_papers_processes_reproduce_its_figures() {
    ten_minutes(1, |simulation, length| simulation.measure_processes(4, 100.0, length));
}

#[test]
fn poisson_arrivals_on_four_shards_reproduce_them_too() {
    ten_minutes(4, |simulation, length| simulation.measure(Some(100.0), length));
}

#[test]
fn the_file_set_scales_with_the_load() {
    let laddis = Workload::built_in("laddis").unwrap();
    let layout = Layout::new(&laddis, laddis.file_count(Some(240.0)) as u32);
    assert_eq!((layout.files(), layout.working_files()), (9600, 1920));

    let sfs97 = Workload::built_in("sfs97").unwrap();
    let layout = Layout::new(&sfs97, sfs97.file_count(Some(240.0)) as u32);
    assert!(layout.bytes().abs_diff(2400 << 20) < 5 << 20, "{}", layout.bytes());
    assert_eq!(layout.working_files(), layout.files() / 10);
}

#[test]
fn a_process_has_no_more_calls_in_flight_than_biods_and_falls_short_of_a_slow_server() {
    let mut setup = Setup::of("laddis");
    setup.workload.files.count = 200;
    let mut simulation = Simulation::new(&setup, Steady::new(Backend::Null));
    simulation.peer().round_trip_ns = 10_000_000;
    let measured = simulation.measure_processes(1, 1000.0, Duration::from_secs(60));
    // One call at a time would make 6,000. Two for each transfer save 9.4% of the round trips,
    // and the process thinks until its first calibration.
    assert!((6400..6650).contains(&measured.completed), "{}", measured.completed);
    assert_eq!(measured.outcomes().ok + measured.unsent, 60_000);
}
