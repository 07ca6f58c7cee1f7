//! Timeouts, retries, and late or repeated replies over UDP.

use std::collections::HashSet;
use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::Transport;
use nfsload_rpc::fs::Op;
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};

const MS: u64 = 1_000_000;

struct Lossy {
    server: Steady,
    /// How often a call is answered, by whether its XID was seen before.
    answers: fn(bool) -> usize,
    xids: HashSet<Vec<u8>>,
    calls: usize,
}

impl Peer for Lossy {
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        self.calls += 1;
        for _ in 0..(self.answers)(!self.xids.insert(call[..4].into())) {
            self.server.receive(call, now_ns, outbox);
        }
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

/// The measurement, and how many calls reached the server.
fn run(op: Op, retries: u8, delay_ms: u64, answers: fn(bool) -> usize) -> (TrialStats, usize) {
    let mut setup = Setup { transport: Transport::Udp, retries, depth: 4, ..Setup::of("mixed") };
    (setup.workload.mix, setup.workload.files.count) = ([(op, 1.0)].into(), 50);
    let server = Steady::new(Backend::Null);
    let lossy = Lossy { server, answers: |_| 1, xids: HashSet::new(), calls: 0 };
    let mut simulation = Simulation::new(&setup, lossy);
    {
        let mut peer = simulation.peer();
        (peer.server.round_trip_ns, peer.answers, peer.calls) = (delay_ms * MS, answers, 0);
    }
    let measured = simulation.measure(None, Duration::from_millis(11_500));
    (measured, simulation.peer().calls)
}

#[test]
fn each_class_has_its_timeout_and_nothing_is_retried() {
    for (op, seconds) in [(Op::Getattr, 1), (Op::Read, 2), (Op::Setattr, 3)] {
        let (in_time, _) = run(op, 0, seconds * 1000 - 10, |_| 1);
        assert_eq!(in_time.outcomes().timed_out, 0, "{op}");
        let (late, _) = run(op, 0, seconds * 1000 + 10, |_| 1);
        assert_eq!((late.outcomes().ok, late.outcomes().failed), (0, 0), "{op}");
        assert!(late.outcomes().timed_out > 0 && late.incidents["late_reply"] > 0, "{op}");
        assert!(!late.incidents.contains_key("resend"), "{op}");
    }
}

#[test]
fn a_retry_keeps_its_xid_and_its_wait_counts_as_latency() {
    let (measured, calls) = run(Op::Getattr, 2, 1, usize::from);
    let outcomes = measured.outcomes();
    assert_eq!((outcomes.ok, outcomes.timed_out, calls), (48, 0, 96));
    assert_eq!(measured.incidents["resend"], 48);
    assert!((measured.latency().mean_ns() - 1001e6).abs() < 1e6);
}

#[test]
fn retries_run_out() {
    let (measured, calls) = run(Op::Getattr, 2, 1, |_| 0);
    assert_eq!((measured.outcomes().timed_out, calls), (16, 48));
}

#[test]
fn a_repeated_reply_is_counted_and_harms_nothing() {
    let (once, _) = run(Op::Read, 0, 10, |_| 1);
    let (twice, _) = run(Op::Read, 0, 10, |_| 2);
    assert_eq!((once.outcomes(), once.read_bytes), (twice.outcomes(), twice.read_bytes));
    assert_eq!(twice.incidents["late_reply"], twice.outcomes().ok);
}
