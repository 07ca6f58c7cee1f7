//! The same in NFSv4.1, where the server also loses state and holds slots back.

use nfsload_rpc::nfs41::Channel;
use nfsload_server::{Config, StateCounts};
use nfsload_tests::simulation::Peer;

use super::*;

const LEASE: Duration = Duration::from_secs(30);

fn setup(name: &str) -> Setup {
    let mut setup = small(Setup { version: Version::V41, ..Setup::of(name) });
    setup.sessions.lease = LEASE;
    setup
}

fn server() -> Config {
    Config { lease_time: LEASE, ..Config::default() }
}

fn state_counts(simulation: &Simulation<Faulty>) -> StateCounts {
    simulation.peer().responder().state_counts()
}

fn assert_leaves_nothing(mut simulation: Simulation<Faulty>) {
    simulation.leave();
    assert_eq!(state_counts(&simulation), StateCounts::default());
    assert!(simulation.is_at_rest());
}

fn random_simulation(seed: u64, random: &mut Xoshiro256PlusPlus) -> Simulation<Faulty> {
    let mut setup = Setup {
        lanes: random.random_range(1..3),
        nodes: *[1, 1, 2].choose(random).unwrap(),
        connections: random.random_range(1..4),
        depth: random.random_range(1..9),
        timeout: Some(3 * SECOND),
        seed,
        ..setup(WORKLOADS.choose(random).unwrap())
    };
    setup.sessions.open_files = *[0, 1, 10, 1000].choose(random).unwrap();
    if random.random() {
        let (max_call_bytes, max_reply_bytes) = (9 << 10, 9 << 10);
        let max_operations = Channel::OPERATIONS_NEEDED;
        setup.sessions.channel =
            Channel { max_call_bytes, max_reply_bytes, max_operations, slots: 1 };
    }
    let config = Config {
        slots: *[1, 3, 64].choose(random).unwrap(),
        grace_time: random.random_range(0..4) * SECOND / 2,
        grants_delegations: random.random(),
        ..server()
    };
    let mut peer = Faulty::with(seed, &config);
    // One client could take all the sessions from another.
    if (setup.lanes, setup.nodes) == (1, 1) && random.random() {
        peer.max_sessions = random.random_range(1..4);
    }
    Simulation::new(&setup, peer)
}

#[test]
fn every_call_is_accounted_for_and_nothing_leaks_or_lingers() {
    let mut incidents = std::collections::BTreeSet::new();
    // In these two, a session that outlasts its tries at being destroyed blocks all others.
    for seed in seeds(100).chain([524, 1645]) {
        println!("SIMULATIONS={seed}..{}", seed + 1);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut simulation = random_simulation(seed, &mut random);
        let is_harmless = seed % 3 == 0;
        let kinds = match is_harmless {
            true => [Fault::HARMLESS, Fault::HARMLESS_TO_SESSIONS].concat(),
            false => [Fault::ALL, Fault::OF_SESSIONS].concat(),
        };
        let faulty = endure(&mut simulation, (&kinds, is_harmless), &mut random);
        incidents.extend(faulty.incidents.into_keys());
        if is_harmless {
            assert_leaves_nothing(simulation);
        } else {
            // An OPEN whose reply was lost can't be closed, and keeps its client until the lease ends.
            simulation.leave();
            assert!(simulation.is_at_rest());
        }
    }
    for kind in ["session_lost", "client_id_lost", "open_lost", "grace_retry", "reconnect"] {
        assert!(incidents.contains(kind) || seeds(100).count() < 100, "no {kind} in {incidents:?}");
    }
}

#[test]
fn a_run_with_a_call_every_50_seconds_outlives_its_lease() {
    let mut simulation = Simulation::new(&setup("mixed"), Faulty::with(1, &server()));
    let before = state_counts(&simulation);
    let measured = simulation.measure_evenly(0.02, 300 * SECOND);
    assert_eq!((measured.outcomes().ok, measured.incidents), (6, [].into()));
    assert!((24..=30).contains(&measured.wire_calls["sequence"]), "{:?}", measured.wire_calls);
    assert!(before.opens > 0 && state_counts(&simulation).opens >= before.opens);
    assert_leaves_nothing(simulation);
}

#[test]
fn delegations_are_returned_at_once_and_open_files_stay_within_their_limit() {
    let mut setup = Setup { depth: 4, ..setup("mixed") };
    setup.sessions.open_files = 10;
    let peer = Faulty::with(1, &Config { grants_delegations: true, ..server() });
    let mut simulation = Simulation::new(&setup, peer);
    let measured = simulation.measure(None, SECOND);
    assert_eq!((errors(&measured), &measured.incidents), (0, &[].into()));
    assert!(["open", "close", "delegreturn"].iter().all(|step| measured.wire_calls[*step] > 100));
    let held = state_counts(&simulation);
    assert!(held.delegations <= 4 && held.opens <= 10 + 4, "{held:?}");
    assert_leaves_nothing(simulation);
}

#[test]
fn the_slots_that_a_server_allows_set_the_rate_and_are_reported() {
    for (max_sessions, target_slot, slots) in [(9, u32::MAX, 12), (2, u32::MAX, 8), (9, 1, 6)] {
        let mut setup = Setup { depth: 12, ..setup("mixed") };
        setup.workload.mix = [(Op::Getattr, 1.0)].into();
        let mut peer = Faulty::with(1, &Config { slots: 4, ..server() });
        peer.max_sessions = max_sessions;
        let mut simulation = Simulation::new(&setup, peer);
        simulation.peer().target_slot = target_slot;
        let measured = simulation.measure(None, SECOND);
        assert_eq!((measured.slots, errors(&measured)), (Some(slots), 0));
        assert!(measured.completed.abs_diff(1000 * slots) < 30, "{}", measured.completed);

        (simulation.peer().max_sessions, simulation.peer().target_slot) = (9, u32::MAX);
        simulation.measure(None, SECOND);
        assert_eq!(simulation.measure(None, SECOND / 10).slots, Some(12));
        assert_leaves_nothing(simulation);
    }
}

#[test]
fn a_restart_and_its_grace_period_delay_reads_and_fail_none() {
    let mut setup = setup("mixed");
    setup.workload.mix = [(Op::Read, 1.0)].into();
    let peer = Faulty::with(1, &Config { grace_time: 5 * SECOND, ..server() });
    let mut simulation = Simulation::new(&setup, peer);
    let now_ns = simulation.now_ns();
    simulation.peer().restart(now_ns);
    let measured = simulation.measure_evenly(100.0, 10 * SECOND);
    assert_eq!((measured.outcomes().ok, measured.incidents["client_id_lost"]), (1000, 1));
    // Half of the calls wait, for 2.5 s on average and then for their next try.
    let mean_seconds = measured.latency().mean_ns() / 1e9;
    assert!((1.25..1.6).contains(&mean_seconds), "{mean_seconds}");
    assert_leaves_nothing(simulation);
}

#[test]
fn refused_sessions_cost_no_open_file() {
    let mut simulation = Simulation::new(&setup("mixed"), Faulty::with(1, &server()));
    simulation.peer().faults = vec![Fault::BadSession, Fault::RefuseSession];
    simulation.peer().chance = 0.1;
    let measured = simulation.measure_evenly(100.0, 20 * SECOND);
    assert!(measured.incidents["session_lost"] > 50 && errors(&measured) == 0);
    assert_eq!(measured.incidents.get("client_id_lost"), None);
}
