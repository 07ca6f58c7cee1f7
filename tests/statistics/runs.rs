//! Runs of model servers, as points.

use std::time::Duration;

use nfsload_engine::{DriverKind, FileSetSize, OpMeasurement, Outcomes, Samples, TrialStats};
use nfsload_report::{Conditions, Point};
use nfsload_rpc::fs::Op;
use nfsload_server::Backend;
use nfsload_tests::simulation::{Setup, Simulation, Steady};
use rand::Rng;
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) type Random = Xoshiro256PlusPlus;
/// The server's speed, at each share of the run.
pub(crate) type Speed = fn(f64) -> f64;

const BATCHES: usize = 128;

pub(crate) fn conditions(rate: Option<f64>) -> Conditions {
    Conditions {
        rate,
        target_shares: [(Op::Getattr, 100.0)].into(),
        driver: DriverKind::Uring,
        window: 32,
        processes: None,
        file_set: FileSetSize { files: 1, working_files: 1, bytes: 1 },
        network: None,
        interrupted: false,
    }
}

/// From each batch's calls and their total seconds, and the warm-up's calls that ended in it.
/// The last entry is of the calls drained.
fn point(rate: Option<f64>, seconds: f64, batches: &[(u64, f64, u64)]) -> Point {
    let (mut latency, mut completed) = (Samples::coarse(), 0);
    for (index, &(calls, total, earlier)) in batches.iter().enumerate() {
        if calls > 0 {
            latency.record((1e9 * total / calls as f64) as u64, calls);
        }
        if index < BATCHES {
            completed += calls + earlier;
            latency.end_batch((seconds * 1e9) as u64 / BATCHES as u64, completed);
        }
    }
    let outcomes = Outcomes { ok: latency.count(), ..Outcomes::default() };
    let mut measured = TrialStats::default();
    (measured.elapsed_ns, measured.completed) = ((seconds * 1e9) as u64, completed);
    (measured.send_lag, measured.truncations) = (Samples::coarse(), Samples::coarse());
    measured.service = latency.clone();
    measured.ops = [(Op::Getattr.into(), OpMeasurement { outcomes, latency })].into();
    Point::of(&measured, &conditions(rate), Vec::new())
}

/// An M/M/1 queue, call by call, after a warm-up.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Queue {
    pub(crate) load: f64,
    pub(crate) calls: u32,
    pub(crate) seconds: f64,
}

impl Queue {
    pub(crate) fn rate(self) -> f64 {
        f64::from(self.calls) / self.seconds
    }

    pub(crate) fn mean_us(self) -> f64 {
        1e6 * self.load / (1.0 - self.load) / self.rate()
    }

    pub(crate) fn run(self, random: &mut Random, speed: Speed) -> Point {
        let (gap, per_batch) = (1.0 / self.rate(), BATCHES as f64 / self.seconds);
        let service = |batch| gap * self.load / speed((batch as f64 + 0.5) / BATCHES as f64);
        let services: [f64; BATCHES + 1] = std::array::from_fn(service);
        let warm_up = if self.load < 1.0 { 1_000.0 * gap } else { 0.0 };
        let (mut now, mut free_at, mut batch) = (-warm_up, f64::MIN, 0);
        let mut batches = [(0, 0.0, 0); BATCHES + 1];
        while now < self.seconds {
            free_at = free_at.max(now) + services[batch] * random.sample::<f64, _>(Exp1);
            batch = ((free_at * per_batch) as usize).min(BATCHES);
            if now >= 0.0 {
                batches[batch].0 += 1;
                batches[batch].1 += free_at - now;
            } else if free_at >= 0.0 {
                batches[batch].2 += 1;
            }
            now += gap * random.sample::<f64, _>(Exp1);
        }
        point(Some(self.rate()), self.seconds, &batches)
    }
}

/// Factors about 1, whose logarithms are an AR(1) series with this standard deviation.
pub(crate) fn noise(random: &mut Random, count: usize, scatter: f64, correlation: f64) -> Vec<f64> {
    let mut normal = || scatter * random.sample::<f64, _>(StandardNormal);
    let mut last = normal();
    let next = |_| {
        last = correlation * last + (1.0 - correlation.powi(2)).sqrt() * normal();
        last.exp()
    };
    (0..count).map(next).collect()
}

/// 32 calls in flight, at 100,000 op/s times the factor of each second, and 4% noise within it.
pub(crate) fn closed_loop(random: &mut Random, seconds: &[f64], speed: Speed) -> Point {
    let length = seconds.len() as f64 / BATCHES as f64;
    let jitter = noise(random, BATCHES, 0.04 / (seconds.len() as f64 / 10.0).sqrt(), 0.0);
    let batch = |index: usize| {
        let slices = index * seconds.len()..(index + 1) * seconds.len();
        let factor = slices.map(|at| seconds[at / BATCHES]).sum::<f64>() / seconds.len() as f64;
        let rate = 1e5 * factor * jitter[index] * speed((index as f64 + 0.5) / BATCHES as f64);
        ((rate * length) as u64, 32.0 * length, 0)
    };
    point(None, seconds.len() as f64, &(0..BATCHES).map(batch).collect::<Vec<_>>())
}

/// The real shard and recorder, against a server that answers in `round_trip`.
pub(crate) fn shard(seed: u64, round_trip: Duration) -> Simulation<Steady> {
    let mut setup = Setup { seed, ..Setup::of("mixed") };
    setup.workload.files.count = 10;
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    let simulation = Simulation::new(&setup, Steady::new(Backend::Null));
    simulation.peer().round_trip_ns = round_trip.as_nanos() as u64;
    simulation
}

pub(crate) fn unsteady(point: &Point) -> Option<&str> {
    point.warnings.iter().find(|it| it.code == "unsteady").map(|it| it.message.as_str())
}
