//! The emulated network in virtual time, in front of a server that echoes at once.

use std::collections::VecDeque;
use std::time::Duration;

use nfsload_rpc::record::mark;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::buffer::DataPool;
use crate::driver::Extras;

const CLOCK_STEP_NS: u64 = 10;
const DEPTH: usize = 100;

/// Gives a stream back in pieces of any size.
struct Echo {
    now_ns: Cell<u64>,
    sent: VecDeque<(Vec<u8>, Vec<usize>)>,
    random: Xoshiro256PlusPlus,
}

impl Telemetry for Echo {
    fn now_ns(&self) -> u64 {
        self.now_ns.replace(self.now_ns.get() + CLOCK_STEP_NS)
    }
}

impl Driver for Echo {
    fn connect(&mut self, _: ConnectionId, _: &Endpoint) -> io::Result<()> {
        Ok(())
    }

    fn close(&mut self, _: ConnectionId) {}

    fn send(&mut self, _: ConnectionId, batch: &mut Batch) {
        let bytes = batch.segments().flatten().copied().collect();
        self.sent.push_back((bytes, batch.datagram_lens().collect()));
        batch.clear();
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let Some((bytes, datagram_lens)) = self.sent.pop_front() else {
            if let Wait::Until(wake_ns) = wait {
                self.now_ns.set(wake_ns.max(self.now_ns.get()));
            }
            return Ok(());
        };
        let (now_ns, mut rest) = (self.now_ns(), &bytes[..]);
        events.sent(0, now_ns);
        for len in datagram_lens {
            events.datagram(0, rest.split_off(..len).unwrap(), now_ns);
        }
        while !rest.is_empty() {
            let len = self.random.random_range(1..3_000).min(rest.len());
            events.received(0, rest.split_off(..len).unwrap(), now_ns);
        }
        Ok(())
    }
}

#[derive(Default)]
struct Received {
    bytes: Vec<u8>,
    /// When each thousand bytes were complete.
    times_ns: Vec<u64>,
    sent_ns: Option<u64>,
}

impl Events for Received {
    fn connected(&mut self, _: ConnectionId, _: u64) {}

    fn sent(&mut self, _: ConnectionId, now_ns: u64) {
        self.sent_ns = Some(now_ns);
    }

    fn awaits_sent(&self, _: ConnectionId) -> bool {
        false
    }

    fn received(&mut self, _: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.bytes.extend(bytes);
        self.times_ns.resize(self.bytes.len() / 1_000, now_ns);
    }

    fn datagram(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64) {
        assert_eq!(bytes.len(), 1_000);
        self.received(connection, bytes, now_ns);
    }

    fn skippable(&self, _: ConnectionId) -> usize {
        0
    }

    fn skipped(&mut self, _: ConnectionId, _: usize, _: u64) {}

    fn closed(&mut self, _: ConnectionId, _: io::Error, _: u64) {}
}

fn emulated(network: Network, transport: Transport) -> Emulated {
    let (depth, extras) = (DEPTH, Extras::default());
    let config = DriverConfig {
        connections: 1,
        transport,
        depth,
        discard_reads: false,
        spin: false,
        extras,
    };
    let random = Xoshiro256PlusPlus::seed_from_u64(1);
    let echo = Echo { now_ns: Cell::new(0), sent: VecDeque::new(), random };
    Emulated::new(Box::new(echo), &config, 2_000, Rc::new(Cell::new(network)), HostNic::default())
}

/// Messages of 1,000 bytes, every other one with data from the pool in its middle.
fn messages(count: usize, transport: Transport) -> Batch {
    let (mut batch, mut pool) = (Batch::new(0, DEPTH), DataPool::new(900, 1));
    for number in 0..count {
        batch.append(&mark(996).to_be_bytes());
        batch.append(&[number as u8; 93]);
        if number % 2 == 0 {
            batch.push_pooled(pool.take(900))
        } else {
            batch.append(&[7; 900])
        }
        batch.append(&[9; 3]);
        if transport == Transport::Udp {
            batch.end_datagram();
        }
    }
    batch
}

/// The time in µs until the last of `count` messages is back.
fn round_trip_us(network: Network, transport: Transport, count: usize) -> f64 {
    let (mut driver, mut received) = (emulated(network, transport), Received::default());
    let mut batch = messages(count, transport);
    let expected: Vec<u8> = batch.segments().flatten().copied().collect();
    driver.send(0, &mut batch);
    while received.bytes.len() < expected.len() {
        let limit_ns = driver.now_ns() + 1_000_000_000;
        driver.turn(Wait::Until(limit_ns), &mut received).unwrap();
    }
    assert!(received.bytes == expected);
    assert!(received.sent_ns.unwrap() < 1_000 + 2 * network.overhead.as_nanos() as u64 + 50_000);
    received.times_ns[count - 1] as f64 / 1e3
}

#[test]
fn each_knob_moves_only_its_own_parameter() {
    let with = |change: fn(&mut Network)| {
        let mut network = Network::default();
        change(&mut network);
        network
    };
    // The round trip of one message, and what each further one adds.
    for (network, alone_us, further_us) in [
        (with(|_| ()), 0.0, 0.0),
        (with(|it| it.latency = Duration::from_millis(1)), 2_000.0, 0.0),
        (with(|it| it.overhead = Duration::from_micros(30)), 60.0, 60.0),
        (with(|it| it.gap = Duration::from_micros(400)), 0.0, 400.0),
        (with(|it| it.bits_per_sec = Some(1e8)), 160.0, 80.0),
    ] {
        for transport in [Transport::Tcp, Transport::Udp] {
            let [one_us, all_us] = [1, DEPTH].map(|count| round_trip_us(network, transport, count));
            let each_us = (all_us - one_us) / (DEPTH - 1) as f64;
            let is_right = (one_us - alone_us).abs() < 0.5 && (each_us - further_us).abs() < 0.1;
            assert!(is_right, "{network:?} over {transport}: {one_us}, {each_us}");
        }
    }
}

#[test]
fn nothing_of_a_closed_connection_reaches_the_next() {
    let mut network = Network::default();
    network.latency = Duration::from_millis(1);
    for close_ns in [500_000, 1_500_000] {
        let (mut driver, mut received) = (emulated(network, Transport::Tcp), Received::default());
        let mut run_until = |driver: &mut Emulated, end_ns| {
            while driver.now_ns() < end_ns {
                driver.turn(Wait::Until(end_ns), &mut received).unwrap();
            }
        };
        driver.send(0, &mut messages(3, Transport::Tcp));
        run_until(&mut driver, close_ns);
        driver.close(0);
        driver.send(0, &mut messages(1, Transport::Tcp));
        run_until(&mut driver, 9_000_000);
        assert_eq!(received.bytes.len(), 1_000);
    }
}

#[test]
fn waiting_for_a_held_message_is_idle_and_passing_it_on_is_not() {
    let mut network = Network::default();
    network.latency = Duration::from_millis(1);
    let correction_ns = |wait| {
        let (mut driver, mut received) = (emulated(network, Transport::Tcp), Received::default());
        driver.send(0, &mut messages(1, Transport::Tcp));
        while received.bytes.is_empty() {
            driver.turn(wait, &mut received).unwrap();
        }
        driver.idle_correction_ns()
    };
    assert!(correction_ns(Wait::Until(u64::MAX)) > WAKE_EARLY_NS as i64);
    assert!(correction_ns(Wait::Poll) < 0);
}
