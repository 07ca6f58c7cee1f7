//! Each set-up has one resource that allows a certain rate. The others allow 2 to 8 times as much.

use std::time::Duration;

use nfsload_engine::{Batching, DriverKind, FileSetSize, Interval, Poll, TrialStats};
use nfsload_pacing::Network;
use nfsload_report::{Conditions, Point};
use nfsload_rpc::Version;
use nfsload_rpc::fs::Op;
use nfsload_server::{Backend, Config};
use nfsload_tests::simulation::{Capacities, Faulty, Narrow, Peer, Setup, Simulation, Steady};
use nfsload_workload::Overrides;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const IO_BYTES: u64 = 4096;
/// About how many calls one shard makes.
const CALLS: f64 = 5_000.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Rate,
    Server,
    Window,
    Slots,
    ClientCpu,
    /// The CPU of one shard, while the others hold their rate.
    OneShard,
    Pauses,
    SocketBuffer,
    FullLink,
    LossyLink,
}

/// Each shard has an equal part of the server and of the path to itself.
#[derive(Debug, Clone)]
pub(super) struct Case {
    pub(super) seed: u64,
    pub(super) cause: Cause,
    pub(super) shards: usize,
    /// For each shard.
    pub(super) rate: Option<f64>,
    pub(super) length: Duration,
    pub(super) op: Op,
    pub(super) connections: usize,
    pub(super) depth: usize,
    pub(super) slots: Option<u32>,
    pub(super) poll: Poll,
    pub(super) batching: Batching,
    pub(super) capacities: Capacities,
    pub(super) network: Option<Network>,
    /// The first shard's.
    pub(super) first_call_ns: u64,
}

impl Case {
    /// A closed loop of 32 calls, from a client that costs nothing, to one worker that takes 500 µs
    /// and is 100 µs away.
    pub(super) fn plain() -> Self {
        let (round_trip_ns, workers, service_ns, poll_ns) = (100_000, 1, 500_000, 25_000);
        Self {
            seed: 0,
            cause: Cause::Server,
            shards: 1,
            rate: None,
            length: Duration::from_secs(4),
            op: Op::Getattr,
            connections: 1,
            depth: 32,
            slots: None,
            poll: Poll::Sleep,
            capacities: Capacities {
                round_trip_ns,
                workers,
                service_ns,
                poll_ns,
                ..Capacities::default()
            },
            network: None,
            batching: Batching::Auto,
            first_call_ns: 0,
        }
    }

    pub(super) fn seeded(seed: u64) -> Self {
        use Cause::*;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let causes = [
            Rate,
            Server,
            Window,
            Slots,
            ClientCpu,
            OneShard,
            Pauses,
            SocketBuffer,
            FullLink,
            LossyLink,
            Server,
        ];
        let cause = causes[seed as usize % causes.len()];
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.random());
        let is_on_the_wire = matches!(cause, SocketBuffer | FullLink | LossyLink);
        // Pauses and TCP's timers have lengths of their own, so those runs need a few seconds.
        let limit = between(600.0, if is_on_the_wire || cause == Pauses { 3e3 } else { 5e4 });
        let gap_ns = 1e9 / limit;
        let connections = between(1.0, 5.0) as usize;
        let depth = between(if matches!(cause, Window | Slots) { 1.0 } else { 8.0 }, 33.0) as usize;
        let window = (connections * depth) as f64;
        let [server, by_window, client] = [
            matches!(cause, Rate | Server | Pauses | OneShard),
            matches!(cause, Window | Slots),
            cause == ClientCpu,
        ]
        .map(|is_limit| if is_limit { 1.0 } else { between(2.0, 8.0) });

        // What a lone call takes sets the window's limit. It has room for the server's part.
        let call_ns = gap_ns / client / if window < 4.0 { 4.0 } else { 1.0 };
        let alone_ns = (window * gap_ns / by_window - call_ns).max(gap_ns / server);
        let most_workers = alone_ns * server / gap_ns;
        let workers = between(1.0, most_workers.max(1.001)) as usize;
        let service_ns = workers as f64 * gap_ns / server;
        let mut capacities = Capacities {
            turn_ns: (call_ns * between(0.1, 1.0)) as u64,
            call_ns: call_ns as u64,
            poll_ns: (gap_ns / 4.0) as u64,
            round_trip_ns: (alone_ns - service_ns).max(2e3) as u64,
            workers,
            service_ns: service_ns as u64,
            is_exponential: between(1.0, 4.0) < 2.0,
            ..Capacities::default()
        };
        let is_write = between(1.0, 4.0) < 2.0;
        let ns_per_byte = gap_ns * connections as f64 / IO_BYTES as f64;
        let mut length_ns = CALLS * gap_ns;
        match cause {
            Pauses => {
                let period_ns = (window * gap_ns * between(8.0, 20.0)).max(between(3e7, 1e8));
                length_ns = length_ns.max(8.0 * period_ns);
                capacities.pauses = Some(nfsload_tests::simulation::Pauses {
                    period_ns: period_ns as u64,
                    length_ns: (period_ns * between(0.6, 0.85)) as u64,
                    are_queued: between(1.0, 4.0) < 2.0,
                });
            }
            FullLink => capacities.narrow = Some(Narrow::Link { ns_per_byte }),
            SocketBuffer => {
                let bytes = (capacities.round_trip_ns as f64 / ns_per_byte).max(1.0) as u32;
                capacities.narrow = Some(match is_write {
                    true => Narrow::SendBuffer { bytes },
                    false => Narrow::ReceiveBuffer { bytes },
                });
            }
            // Each loss stops a link for 200 ms, and two messages make a call.
            LossyLink => {
                capacities.loss = (gap_ns * connections as f64 / 4e8 * between(2.0, 4.0)).min(0.2)
            }
            _ => {}
        }
        let load = match cause {
            Rate | OneShard => Some(between(0.3, 0.7)),
            _ => Some(between(1.2, 2.0)).filter(|_| between(1.0, 4.0) < 2.0),
        };
        let first_call_ns = match cause {
            OneShard => gap_ns / load.unwrap_or(1.0) * between(1.3, 2.0),
            _ => call_ns,
        };
        let shards = if cause == OneShard { [8, 64] } else { [1, 3] };
        Self {
            seed,
            cause,
            rate: load.map(|load| load * limit),
            length: Duration::from_nanos(length_ns as u64),
            op: match (matches!(cause, SocketBuffer | FullLink), is_write) {
                (false, _) => Op::Getattr,
                (true, true) => Op::Write,
                (true, false) => Op::Read,
            },
            connections,
            depth: if cause == Slots { 4 * depth } else { depth },
            slots: (cause == Slots).then_some(depth as u32),
            first_call_ns: first_call_ns as u64,
            capacities,
            network: None,
            batching: Batching::Auto,
            shards: *shards.choose(&mut random).unwrap(),
            poll: *[Poll::Spin, Poll::Sleep].choose(&mut random).unwrap(),
        }
    }

    pub(super) fn window(&self) -> usize {
        self.shards * self.connections * self.depth
    }

    /// Also returns the true time that the first shard's calls spent away from its host.
    pub(super) fn run(&self) -> (Point, u64) {
        let run_shard = |shard| match self.slots {
            None => self.run_shard(shard, Steady::new(Backend::Null)),
            Some(slots) => {
                let slots = slots * self.connections as u32;
                self.run_shard(shard, Faulty::with(1, &Config { slots, ..Config::default() }))
            }
        };
        // Beyond three, further shards repeat the runs of the second and the third.
        let runs: Vec<_> = (0..self.shards.min(3)).map(run_shard).collect();
        let (mut total, mut seconds) = (<TrialStats>::default(), Vec::<Interval>::new());
        for shard in 0..self.shards {
            let (stats, intervals, _) = &runs[if shard == 0 { 0 } else { 1 + shard % 2 }];
            total.merge(stats);
            seconds.resize_with(intervals.len(), Interval::default);
            seconds.iter_mut().zip(intervals).for_each(|(sum, part)| sum.merge(part));
        }
        total.idle_service_ns = runs[0].0.idle_service_ns;
        let idle_client_share = total.shards[0].time.idle_client_share;
        total.shards.iter_mut().for_each(|it| it.time.idle_client_share = idle_client_share);
        let conditions = Conditions {
            rate: self.rate.map(|rate| rate * self.shards as f64),
            target_shares: [(self.op, 100.0)].into(),
            driver: DriverKind::Uring,
            window: self.window(),
            processes: None,
            file_set: FileSetSize::default(),
            network: self.network,
            interrupted: false,
        };
        (Point::of(&total, &conditions, seconds.iter().map(Into::into).collect()), runs[0].2)
    }

    fn run_shard(&self, shard: usize, server: impl Peer) -> (TrialStats, Vec<Interval>, u64) {
        let Self { connections, depth, poll, batching, .. } = *self;
        let seed = self.seed << 8 | shard as u64;
        let mut setup =
            Setup { connections, depth, poll, batching, seed, ..Setup::of("rand-read") };
        let overrides = Overrides {
            mix: Some([(self.op, 100.0)].into()),
            io_size: Some(IO_BYTES),
            file_size: Some(16 * IO_BYTES),
            files: Some(8),
            ..Overrides::default()
        };
        setup.workload.apply(&overrides).unwrap();
        setup.version = if self.slots.is_some() { Version::V41 } else { Version::V3 };
        let (mut simulation, controls) = Simulation::on_testbed(&setup, server, self.network);
        let call_ns = if shard == 0 { self.first_call_ns } else { self.capacities.call_ns };
        controls.borrow_mut().capacities = Capacities { call_ns, ..self.capacities };
        let idle =
            (shard == 0).then(|| simulation.probe(&setup.workload.operation_shares())).flatten();
        simulation.idle_service_ns = idle.map_or(0, |(service_ns, _)| service_ns);
        controls.borrow_mut().away_ns = 0;
        let mut stats = simulation.measure(self.rate, self.length);
        if let Some((service_ns, client_share)) = idle {
            (stats.idle_service_ns, stats.shards[0].time.idle_client_share) =
                (Some(service_ns), client_share);
        }
        let away_ns = controls.borrow().away_ns;
        (stats, simulation.intervals(), away_ns)
    }
}
