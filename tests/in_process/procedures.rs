//! No call fails by accident, whatever the mix and the window.

use std::time::Duration;

use nfsload_rpc::fs::Op;
use nfsload_server::Backend;
use nfsload_tests::simulation::{Setup, Simulation, Steady};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

#[test]
fn random_mixes_meet_their_shares_with_no_failure() {
    for seed in 0..60 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (lanes, depth) = (random.random_range(1..5), 1 << random.random_range(0..9));
        let mut setup = Setup { lanes, depth, verify: true, seed, ..Setup::of("mixed") };
        let kinds = random.random_range(1..30);
        let mut share = |_| (Op::ALL[random.random_range(0..22)], random.random_range(1.0..10.0));
        setup.workload.mix = (0..kinds).map(&mut share).collect();
        setup.workload.files.count = random.random_range(1..100);
        setup.workload.files.shared = random.random();

        let mut simulation = Simulation::new(&setup, Steady::new(Backend::Memory));
        let round_trips = 40.max(10_000 / (lanes as u64 * depth as u64));
        let measured = simulation.measure(None, Duration::from_micros(200 * round_trips));
        let all = measured.outcomes();
        assert_eq!((all.failed, all.timed_out), (0, 0), "{:?} in {setup:?}", measured.failures);
        for (op, target) in setup.workload.shares() {
            let share = 100.0 * measured.ops[&op.into()].outcomes.ok as f64 / all.ok as f64;
            assert!((share - target).abs() < 1.5, "{op} has {share}, not {target}, in {setup:?}");
        }
    }
}
