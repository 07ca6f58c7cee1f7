//! What is an outage, at which address, and what is not.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::fs::Op;
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};
use nfsload_workload::Overrides;

const MS: u64 = 1_000_000;
const LENGTH: Duration = Duration::from_secs(8);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Trouble {
    Refuses,
    Stalls,
    LosesOneReply,
    IsSlow,
}

/// A server whose last address is in trouble for a time.
struct Cluster {
    server: Steady,
    troubled: IpAddr,
    trouble: Trouble,
    time_ns: Range<u64>,
}

impl Cluster {
    fn trouble_at(&self, address: IpAddr, now_ns: u64) -> Option<Trouble> {
        (address == self.troubled && self.time_ns.contains(&now_ns)).then_some(self.trouble)
    }
}

impl Peer for Cluster {
    fn accepts(&mut self, address: IpAddr, now_ns: u64) -> bool {
        self.trouble_at(address, now_ns) != Some(Trouble::Refuses)
    }

    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        match self.trouble_at(outbox.address, now_ns) {
            Some(Trouble::Refuses) => outbox.close(now_ns, ErrorKind::ConnectionReset),
            Some(Trouble::Stalls) => self.server.receive(call, self.time_ns.end, outbox),
            Some(Trouble::LosesOneReply) => self.time_ns = 0..0,
            Some(Trouble::IsSlow) => self.server.receive(call, now_ns + 500 * MS, outbox),
            None => self.server.receive(call, now_ns, outbox),
        }
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

fn cluster(nodes: u8, trouble: Trouble, time_ms: Range<u64>) -> Simulation<Cluster> {
    let mut setup = Setup { nodes, depth: 4, ..Setup::of("mixed") };
    let overrides = Overrides { files: Some(40), file_size: Some(1024), ..Default::default() };
    setup.workload.apply(&overrides).unwrap();
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    let server = Steady::new(Backend::Memory);
    let cluster = Cluster { server, troubled: [127, 0, 0, nodes].into(), trouble, time_ns: 0..0 };
    let simulation = Simulation::new(&setup, cluster);
    let at = |ms| simulation.now_ns() + ms * MS;
    simulation.peer().time_ns = at(time_ms.start)..at(time_ms.end);
    simulation.peer().server.round_trip_ns = 5 * MS;
    simulation
}

#[track_caller]
fn assert_outage(measured: &TrialStats, node: u8, length_ms: Range<u64>, ended: bool) {
    let [outage] = &measured.outages[..] else { panic!("{:?}", measured.outages) };
    assert_eq!((outage.address, outage.ended), ([127, 0, 0, node].into(), ended));
    assert!((990..1050).contains(&(outage.start_ns / MS)), "{outage:?}");
    assert!(length_ms.contains(&(outage.length_ns / MS)), "{outage:?}");
}

#[test]
fn an_outage_is_timed_at_its_address_however_the_load_is_paced() {
    for trouble in [Trouble::Refuses, Trouble::Stalls] {
        for nodes in 1..=3 {
            let simulation = || cluster(nodes, trouble, 1000..4000);
            let all = [
                simulation().measure(None, LENGTH),
                simulation().measure_evenly(200.0, LENGTH),
                simulation().measure_processes(8, 400.0, LENGTH),
            ];
            all.iter().for_each(|measured| assert_outage(measured, nodes, 2950..3200, true));
        }
    }
}

#[test]
fn an_address_that_stays_down_is_reported_in_every_later_point() {
    let mut simulation = cluster(2, Trouble::Refuses, 1000..100_000);
    let measured = simulation.measure_evenly(200.0, LENGTH);
    assert_eq!(measured.outcomes().ok, 1600, "the other address takes the load");
    assert_outage(&measured, 2, 6950..7050, false);
    let later = simulation.measure_evenly(200.0, Duration::from_millis(100));
    let [outage] = &later.outages[..] else { panic!("{:?}", later.outages) };
    assert_eq!((outage.start_ns / MS, outage.ended), (0, false));
}

#[test]
fn one_lost_reply_is_no_outage_however_rare_the_calls() {
    for rate in [0.4, 0.8, 100.0] {
        let measured = cluster(1, Trouble::LosesOneReply, 1000..8000).measure_evenly(rate, LENGTH);
        assert_eq!((measured.outcomes().timed_out, &measured.outages[..]), (1, &[][..]), "{rate}");
    }
}

#[test]
fn the_calls_to_each_address_are_counted() {
    let calls = |time_ms| {
        let measured = cluster(2, Trouble::IsSlow, time_ms).measure_evenly(200.0, LENGTH);
        measured.addresses.iter().map(|load| load.calls).collect::<Vec<_>>()
    };
    assert_eq!(calls(0..0), [800, 800]);
    // Four calls at a time, for half a second each.
    assert_eq!(calls(0..100_000), [1536, 64]);
}
