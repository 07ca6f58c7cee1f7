//! Seeded simulations of a shard against a faulty server.
//!
//! `SIMULATIONS=10000` runs more of them, and `SIMULATIONS=17..18` repeats one.

mod cluster;
mod nfs41;
mod rdma;

use std::ops::Range;
use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::fs::Op;
use nfsload_rpc::{Transport, Version};
use nfsload_tests::simulation::{Fault, Faulty, Setup, Simulation};
use nfsload_workload::Overrides;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const SECOND: Duration = Duration::from_secs(1);
const MS: u64 = 1_000_000;
const WORKLOADS: [&str; 5] = ["mixed", "laddis", "proxy", "mail", "metadata"];

fn seeds(usual: u64) -> Range<u64> {
    let text = std::env::var("SIMULATIONS").unwrap_or(usual.to_string());
    let (start, end) = text.split_once("..").unwrap_or(("0", &text));
    start.parse().unwrap()..end.parse().unwrap()
}

fn small(mut setup: Setup) -> Setup {
    let overrides = Overrides { files: Some(40), file_size: Some(16 << 10), ..Default::default() };
    setup.workload.apply(&overrides).unwrap();
    setup.workload.files.working_percent = 100.0;
    setup.workload.fit_to(setup.version).unwrap();
    Setup { verify: true, ..setup }
}

fn random_setup(seed: u64, random: &mut Xoshiro256PlusPlus) -> Setup {
    let name = WORKLOADS.choose(random).unwrap();
    let (version, transport) = *[
        (Version::V2, Transport::Udp),
        (Version::V2, Transport::Tcp),
        (Version::V3, Transport::Udp),
        (Version::V3, Transport::Tcp),
        (Version::V3, Transport::Tcp),
    ]
    .choose(random)
    .unwrap();
    let (lanes, depth) = (random.random_range(1..3), random.random_range(1..9));
    let (retries, timeout) = (random.random_range(0..2), timeout(seed));
    small(Setup { version, transport, lanes, depth, retries, timeout, seed, ..Setup::of(name) })
}

fn is_harmless(seed: u64) -> bool {
    seed.is_multiple_of(3)
}

/// Where no call may fail, it must outlast several of the waits for a busy server.
fn timeout(seed: u64) -> Option<Duration> {
    Some(if is_harmless(seed) { 60 * SECOND } else { 3 * SECOND })
}

fn errors(measured: &TrialStats) -> u64 {
    measured.outcomes().failed + measured.outcomes().timed_out
}

/// Runs a load under some of these faults, and then without them. Returns the first.
fn endure(
    simulation: &mut Simulation<Faulty>,
    (kinds, is_harmless): (&[Fault], bool),
    random: &mut Xoshiro256PlusPlus,
) -> TrialStats {
    // Stocks up while all is well, since a failure there rightly ends a run.
    simulation.measure(None, Duration::ZERO);
    let count = random.random_range(1..8);
    simulation.peer().faults = kinds.choose_multiple(random, count).copied().collect();
    simulation.peer().chance = random.random_range(0.002..0.1);

    let faulty = simulation.measure_evenly(200.0, 4 * SECOND);
    let what =
        format!("{:?}: {:?}, {:?}", simulation.peer().faults, faulty.failures, faulty.incidents);
    assert_eq!(faulty.outcomes().ok + errors(&faulty) + faulty.unsent, 800, "{what}");
    assert!(!is_harmless || errors(&faulty) == 0, "{what}");
    // Garbage in a stream can pass for the data of the reply that follows it, but no other can.
    assert!(faulty.wrong_data == 0 || simulation.peer().faults.contains(&Fault::Garbage), "{what}");
    assert!(simulation.is_at_rest(), "{what}");

    simulation.peer().chance = 0.0;
    simulation.measure_evenly(20.0, 8 * SECOND);
    let healed = simulation.measure(None, Duration::from_millis(50));
    assert_eq!(errors(&healed), 0, "{:?} after {what}", healed.failures);
    assert!(healed.completed > 0 && simulation.is_at_rest(), "{what}");
    faulty
}

#[test]
fn every_call_is_accounted_for_and_nothing_leaks_or_lingers() {
    let mut lost = 0;
    for seed in seeds(200) {
        println!("SIMULATIONS={seed}..{}", seed + 1);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let setup = random_setup(seed, &mut random);
        let mut simulation = Simulation::new(&setup, Faulty::new(seed));
        let is_harmless = is_harmless(seed);
        let kinds = if is_harmless { Fault::HARMLESS } else { Fault::ALL };
        lost += errors(&endure(&mut simulation, (kinds, is_harmless), &mut random));
    }
    assert!(lost > 0 || seeds(200).count() < 10, "no fault cost a call");
}

fn getattrs() -> Simulation<Faulty> {
    let mut setup = small(Setup { depth: 4, ..Setup::of("mixed") });
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    Simulation::new(&setup, Faulty::new(1))
}

#[test]
fn an_outage_is_timed_and_its_calls_are_sent_again() {
    let mut simulation = getattrs();
    simulation.peer().down_until_ns = simulation.now_ns() + 2500 * MS;
    let measured = simulation.measure_evenly(1000.0, 5 * SECOND);
    let [outage] = &measured.outages[..] else { panic!("{:?}", measured.outages) };
    assert!(outage.ended && outage.start_ns < 2 * MS, "{outage:?}");
    assert!((2499 * MS..2700 * MS).contains(&outage.length_ns), "{outage:?}");
    assert_eq!((measured.outcomes().ok, measured.unsent), (5000, 0));
}

#[test]
fn a_busy_server_is_left_alone_for_as_long_as_linux_leaves_it() {
    // 1.25 tries of 1 ms. In NFSv3, 0.25 waits of 5 s; in NFSv4.1, waits of 100, 200, 400… ms with
    // chances of 0.2, 0.04, 0.008…
    for (version, mean_ms) in [(Version::V3, 1251.25), (Version::V41, 34.58)] {
        let mut setup = small(Setup { version, depth: 256, ..Setup::of("mixed") });
        setup.workload.mix = [(Op::Getattr, 1.0)].into();
        let mut simulation = Simulation::new(&setup, Faulty::new(1));
        simulation.peer().faults = vec![Fault::Jukebox];
        simulation.peer().chance = 0.2;
        let measured = simulation.measure_evenly(50.0, 200 * SECOND);
        assert_eq!(measured.outcomes().ok, 10_000);
        let found_ms = measured.latency().mean_ns() / 1e6;
        assert!((found_ms / mean_ms - 1.0).abs() < 0.1, "{found_ms} in NFSv{version}");
        assert!(measured.incidents["jukebox_retry"].abs_diff(2500) < 200);
    }
}

#[test]
fn stale_handles_are_looked_up_again_and_fail_no_call() {
    let mut simulation = getattrs();
    simulation.peer().faults = vec![Fault::ForgetHandles];
    simulation.peer().chance = 1.0;
    let measured = simulation.measure_evenly(500.0, 2 * SECOND);
    assert_eq!(errors(&measured), 0, "{:?}", measured.failures);
    assert!(measured.incidents["stale_handle"] >= 40 && measured.upkeep_calls >= 40);
}

#[test]
fn a_synchronous_write_that_is_answered_as_unstable_fails() {
    for (name, version, failed) in
        [("laddis", Version::V3, 100), ("laddis", Version::V2, 0), ("mixed", Version::V3, 0)]
    {
        let mut setup = small(Setup { version, ..Setup::of(name) });
        setup.workload.mix.retain(|&op, _| matches!(op, Op::Write | Op::Commit));
        let mut simulation = Simulation::new(&setup, Faulty::new(1));
        simulation.peer().faults = vec![Fault::Unstable];
        simulation.peer().chance = 1.0;
        let measured = simulation.measure_evenly(100.0, SECOND);
        assert_eq!(measured.failures.get("not_stable").copied().unwrap_or(0), failed, "{name}");
        assert_eq!(measured.outcomes().ok, 100 - failed, "{name}: {:?}", measured.failures);
    }
}
