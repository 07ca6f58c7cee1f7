//! The same in NFSv4.1, where the server also loses state and holds slots back.

use nfsload_rpc::nfs41::Channel;
use nfsload_server::{Config, StateCounts};
use nfsload_tests::simulation::{Outbox, Peer};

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
        timeout: timeout(seed),
        seed,
        ..setup(WORKLOADS.choose(random).unwrap())
    };
    setup.sessions.open_files = *[0, 1, 10, 1000].choose(random).unwrap();
    setup.sessions.sessions = *[1, 1, 3].choose(random).unwrap();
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
    for seed in seeds(100) {
        println!("SIMULATIONS={seed}..{}", seed + 1);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut simulation = random_simulation(seed, &mut random);
        let is_harmless = is_harmless(seed);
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
        let mut setup = Setup { connections: 3, depth: 4, ..setup("mixed") };
        setup.sessions.sessions = 3;
        setup.workload.mix = [(Op::Getattr, 1.0)].into();
        let mut peer = Faulty::with(1, &Config { slots: 4, ..server() });
        peer.max_sessions = max_sessions;
        let mut simulation = Simulation::new(&setup, peer);
        simulation.peer().target_slot = target_slot;
        let measured = simulation.measure(None, SECOND);
        assert_eq!((measured.slots, errors(&measured)), (Some(slots), 0));
        assert!(measured.completed.abs_diff(1000 * slots) < 30, "{}", measured.completed);

        (simulation.peer().max_sessions, simulation.peer().target_slot) = (9, u32::MAX);
        simulation.measure(None, 2 * SECOND);
        assert_eq!(simulation.measure(None, SECOND / 10).slots, Some(12));
        assert_leaves_nothing(simulation);
    }
}

fn reading(grace_time: Duration) -> Simulation<Faulty> {
    let mut setup = setup("mixed");
    setup.workload.mix = [(Op::Read, 1.0)].into();
    Simulation::new(&setup, Faulty::with(1, &Config { grace_time, ..server() }))
}

#[test]
fn opens_are_reclaimed_after_a_restart_so_that_no_read_waits_for_its_grace_period() {
    let mut simulation = reading(5 * SECOND);
    let now_ns = simulation.now_ns();
    simulation.peer().restart(now_ns);
    let measured = simulation.measure_evenly(100.0, 10 * SECOND);
    assert_eq!((measured.outcomes().ok, measured.incidents["client_id_lost"]), (1000, 1));
    assert_eq!((measured.wire_calls["open_reclaim"], measured.wire_calls.get("open")), (40, None));
    assert!(!measured.incidents.contains_key("grace_retry"));
    assert!(measured.latency().mean_ns() < 20e6, "{}", measured.latency().mean_ns());
    assert_leaves_nothing(simulation);
}

#[test]
fn without_a_grace_period_files_are_opened_anew() {
    let mut simulation = reading(Duration::ZERO);
    let now_ns = simulation.now_ns();
    simulation.peer().restart(now_ns);
    let measured = simulation.measure_evenly(100.0, 10 * SECOND);
    assert_eq!((measured.outcomes().ok, measured.wire_calls["open"]), (1000, 40));
    assert_leaves_nothing(simulation);
}

#[test]
fn revoked_stateids_are_found_and_freed_though_their_files_lie_idle() {
    let mut simulation = reading(Duration::ZERO);
    simulation.peer().responder().revoke_stateids();
    assert_eq!(state_counts(&simulation).revoked, 40);
    let measured = simulation.measure_evenly(1.0, 2 * SECOND);
    assert_eq!((measured.outcomes().ok, state_counts(&simulation).revoked), (2, 0));
    assert_eq!((measured.wire_calls["free_stateid"], measured.incidents["open_lost"]), (40, 40));
    assert_leaves_nothing(simulation);
}

#[test]
fn a_status_flag_that_stays_set_is_acted_on_once() {
    // Some state revoked; a restart that the session outlived; and no back channel.
    for (flags, call, count) in
        [(0x10, "test_stateid", 40), (0x100, "reclaim_complete", 1), (0x601, "read", 500)]
    {
        let mut simulation = reading(Duration::ZERO);
        simulation.peer().status_flags = flags;
        let measured = simulation.measure_evenly(100.0, 5 * SECOND);
        assert_eq!((measured.outcomes().ok, measured.wire_calls[call]), (500, count), "{flags:#x}");
        assert!(flags != 0x601 || measured.wire_calls.len() == 1, "{:?}", measured.wire_calls);
    }
}

#[test]
fn a_call_whose_connection_is_lost_is_replayed_and_runs_once() {
    let setup = Setup { connections: 2, depth: 4, ..setup("metadata") };
    let mut simulation = Simulation::new(&setup, Faulty::with(1, &server()));
    simulation.measure(None, Duration::ZERO);
    simulation.peer().faults = vec![Fault::Reset];
    simulation.peer().chance = 0.02;
    let measured = simulation.measure_evenly(500.0, 10 * SECOND);
    assert!(
        measured.incidents["reconnect"] > 50 && measured.ops[&Op::Remove.into()].outcomes.ok > 100
    );
    assert_eq!((errors(&measured), measured.incidents.get("session_lost")), (0, None));
    simulation.peer().chance = 0.0;
    assert_leaves_nothing(simulation);
}

#[test]
fn a_slot_whose_call_timed_out_is_used_again_in_the_same_session() {
    for fault in [Fault::LoseCall, Fault::LoseReply] {
        let mut setup = Setup { depth: 4, timeout: Some(SECOND / 10), ..setup("mixed") };
        setup.workload.mix = [(Op::Getattr, 1.0)].into();
        let peer = Faulty::with(1, &Config { slots: 2, ..server() });
        let mut simulation = Simulation::new(&setup, peer);
        (simulation.peer().faults, simulation.peer().chance) = (vec![fault], 0.05);
        let measured = simulation.measure_evenly(50.0, 20 * SECOND);
        assert!(measured.outcomes().timed_out > 20 && measured.outcomes().ok > 900);
        assert_eq!(measured.incidents, [].into(), "{fault:?}");
    }
}

#[test]
fn fewer_slots_than_calls_go_round_all_connections() {
    struct Counting(Faulty, std::collections::BTreeMap<u64, u64>);
    impl Peer for Counting {
        fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
            *self.1.entry(outbox.connection).or_default() += 1;
            self.0.receive(call, now_ns, outbox);
        }

        fn responder(&mut self) -> &mut nfsload_server::Responder {
            self.0.responder()
        }
    }
    let mut setup = Setup { connections: 4, depth: 8, ..setup("mixed") };
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    let server = Faulty::with(1, &Config { slots: 8, ..server() });
    let mut simulation = Simulation::new(&setup, Counting(server, [].into()));
    simulation.peer().1.clear();
    assert_eq!(simulation.measure(None, SECOND).slots, Some(8));
    let calls: Vec<u64> = simulation.peer().1.values().copied().collect();
    assert!(calls.len() == 4 && calls.iter().all(|it| it.abs_diff(2000) < 50), "{calls:?}");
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
