//! The same over RDMA, whose simulated card also checks every rule of the transport.

use std::cell::RefCell;
use std::rc::Rc;

use nfsload_engine::Poll;
use nfsload_pacing::Network;
use nfsload_server::Backend;
use nfsload_tests::simulation::{RdmaControls, RdmaFault, RdmaSeen, Steady};
use nfsload_workload::DataKind;

use super::*;

type Controls = Rc<RefCell<RdmaControls>>;

/// A reliable connection neither cuts a message nor makes one up.
const OF_THE_SERVER: [Fault; 8] = [
    Fault::Delay,
    Fault::Short,
    Fault::Jukebox,
    Fault::LoseCall,
    Fault::LoseReply,
    Fault::LateReply,
    Fault::Reset,
    Fault::Outage,
];

#[test]
fn every_call_is_accounted_for_whatever_the_peer_does() {
    let (mut causes, mut incidents) = (Vec::new(), Vec::new());
    for seed in seeds(90) {
        println!("SIMULATIONS={seed}..{}", seed + 1);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let version = *[Version::V3, Version::V41].choose(&mut random).unwrap();
        let name = ["mixed", "proxy", "mail", "metadata"].choose(&mut random).unwrap();
        let (connections, depth) = (random.random_range(1..3), random.random_range(1..9));
        let timeout = timeout(seed);
        let setup = small(Setup { version, connections, depth, timeout, seed, ..Setup::of(name) });
        let controls = RdmaControls::new();
        controls.borrow_mut().inline_bytes = *[1024, 4096].choose(&mut random).unwrap();
        controls.borrow_mut().credits = random.random_range(1..9);
        let mut simulation = Simulation::over_rdma(&setup, Faulty::new(seed), &controls, None);
        simulation.measure(None, Duration::ZERO);

        let is_harmless = is_harmless(seed);
        let kinds = if is_harmless { RdmaFault::HARMLESS } else { RdmaFault::ALL };
        let others = if is_harmless { &OF_THE_SERVER[..3] } else { &OF_THE_SERVER };
        controls.borrow_mut().faults = kinds.choose_multiple(&mut random, 3).copied().collect();
        simulation.peer().faults = others.choose_multiple(&mut random, 2).copied().collect();
        simulation.peer().is_path_lossy = !is_harmless;
        let mut run = |chance, rate, seconds| {
            (controls.borrow_mut().chance, simulation.peer().chance) = (chance, chance / 2.0);
            let measured = simulation.measure_evenly(rate, seconds * SECOND);
            assert!(simulation.is_at_rest() && measured.wrong_data == 0);
            let ended = measured.outcomes().ok + errors(&measured) + measured.unsent;
            assert_eq!(ended, rate as u64 * u64::from(seconds));
            measured
        };
        let faulty = run(random.random_range(0.002..0.1), 200.0, 4);
        assert!(!is_harmless || errors(&faulty) == 0, "{:?}", faulty.failures);
        causes.extend(faulty.failures.into_keys());
        incidents.extend(faulty.incidents.into_keys());
        run(0.0, 20.0, 8);
        let healed = run(0.0, 100.0, 1);
        assert_eq!(healed.outcomes().ok, 100, "{:?}", healed.failures);
    }
    for name in ["rdma_error", "malformed_reply", "reconnect", "late_reply"] {
        let was_met = causes.iter().chain(&incidents).any(|it| it == name);
        assert!(was_met || seeds(90).count() < 90, "no {name}");
    }
}

fn transfers(version: Version, bytes: u64) -> Setup {
    let mut setup = Setup { version, depth: 4, verify: true, ..Setup::of("mixed") };
    let (files, file_size, io_size) = (Some(4), Some(4 * bytes), Some(bytes));
    setup.workload.apply(&Overrides { files, file_size, io_size, ..Default::default() }).unwrap();
    setup.workload.mix = [(Op::Read, 1.0), (Op::Write, 1.0)].into();
    setup
}

/// What the client did in a load that must be faultless.
fn seen_in(simulation: &mut Simulation<Steady>, controls: &Controls, length: Duration) -> RdmaSeen {
    controls.borrow_mut().seen = RdmaSeen::default();
    let measured = simulation.measure(None, length);
    assert!(measured.completed > 0 && errors(&measured) == 0, "{:?}", measured.failures);
    assert_eq!(measured.incidents.len(), 0);
    controls.borrow().seen
}

#[test]
fn data_of_any_size_arrives_whole_and_goes_inline_if_it_surely_fits() {
    let near = |threshold: u64| (threshold - 300..threshold + 4).step_by(7);
    for (inline_bytes, sizes) in [
        (4096, (1..9).chain(near(4096)).chain([65_537, 1 << 20]).collect::<Vec<_>>()),
        (1024, near(1024).collect()),
    ] {
        for (turn, bytes) in sizes.into_iter().enumerate() {
            let controls = RdmaControls::new();
            controls.borrow_mut().inline_bytes = inline_bytes;
            for version in [Version::V3, Version::V41] {
                let mut setup = transfers(version, bytes);
                if turn % 3 == 0 {
                    (setup.verify, setup.workload.data.kind) = (false, Some(DataKind::Pooled));
                }
                let server = Steady::new(Backend::Memory);
                let mut simulation = Simulation::over_rdma(&setup, server, &controls, None);
                let seen = seen_in(&mut simulation, &controls, Duration::from_millis(4));
                let chunks = [seen.read_chunks, seen.write_chunks].map(|count| count > 0);
                match bytes as usize {
                    bytes if bytes + 290 < inline_bytes => {
                        assert_eq!(chunks, [false; 2], "{bytes}")
                    }
                    bytes if bytes + 90 > inline_bytes => assert_eq!(chunks, [true; 2], "{bytes}"),
                    _ => {}
                }
            }
        }
    }
}

fn getattrs_over_rdma(setup: Setup, added: Option<Network>) -> (Simulation<Steady>, Controls) {
    let (mut setup, controls) = (small(setup), RdmaControls::new());
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    (Simulation::over_rdma(&setup, Steady::new(Backend::Memory), &controls, added), controls)
}

#[test]
fn a_steady_load_registers_nothing_asks_the_kernel_nothing_and_signals_few_sends() {
    let setup = Setup { poll: Poll::Spin, connections: 2, ..transfers(Version::V3, 64 << 10) };
    for kind in [DataKind::Fresh, DataKind::Pooled] {
        let (mut setup, controls) = (Setup { verify: false, ..setup.clone() }, RdmaControls::new());
        setup.workload.data.kind = Some(kind);
        let server = Steady::new(Backend::Memory);
        let mut simulation = Simulation::over_rdma(&setup, server, &controls, None);
        seen_in(&mut simulation, &controls, Duration::from_millis(1));
        let seen = seen_in(&mut simulation, &controls, Duration::from_millis(200));
        assert_eq!((seen.registrations, seen.looks_for_events), (0, 0));
        assert!(seen.calls > 30 * seen.signaled && seen.calls > 2 * seen.doorbells, "{seen:?}");
    }
}

#[test]
fn credits_bound_the_calls_in_flight_and_are_reported() {
    let setup = Setup { depth: 100, connections: 2, ..Setup::of("mixed") };
    let (mut simulation, controls) = getattrs_over_rdma(setup, None);
    for (credits, in_flight) in [(64, 128), (5, 10), (0, 2), (500, 200)] {
        controls.borrow_mut().credits = credits;
        simulation.measure(None, Duration::from_millis(1));
        let measured = simulation.measure(None, Duration::from_millis(20));
        assert_eq!(measured.credits, Some(in_flight));
        // Twenty milliseconds are a hundred round trips.
        assert!(measured.completed.abs_diff(100 * in_flight) <= in_flight, "{credits}");
        assert_eq!(measured.shards[0].tcp.min_rtt_ns, 5_000.0);
    }
}

#[test]
fn many_connections_are_made_a_few_at_a_time() {
    let setup = Setup { connections: 20, depth: 1, ..Setup::of("mixed") };
    let measured = getattrs_over_rdma(setup, None).0.measure(None, Duration::from_millis(2));
    // The tenth round trip ends with the measurement.
    assert!((9 * 20..=10 * 20).contains(&measured.completed), "{}", measured.completed);
}

#[test]
fn credits_that_lost_calls_hold_come_back_with_a_new_connection() {
    let mut setup = small(Setup { depth: 8, timeout: Some(SECOND), ..Setup::of("mixed") });
    setup.workload.mix = [(Op::Getattr, 1.0)].into();
    let mut simulation = Simulation::over_rdma(&setup, Faulty::new(1), &RdmaControls::new(), None);
    (simulation.peer().faults, simulation.peer().chance) = (vec![Fault::LoseReply], 0.001);
    let measured = simulation.measure_evenly(500.0, 60 * SECOND);
    assert!(measured.outcomes().timed_out > 16, "more were lost than there are credits");
    assert_eq!((measured.unsent, measured.outages.len()), (0, 0));
}

#[test]
fn an_emulated_network_adds_its_latency_twice_and_twice_more_for_a_read_chunk() {
    let mut added = Network::default();
    added.latency = Duration::from_millis(1);
    for (op, expected_us) in [(Op::Read, 2_200.0), (Op::Write, 4_200.0)] {
        let mut setup = transfers(Version::V3, 8192);
        setup.workload.mix = [(op, 1.0)].into();
        let server = Steady::new(Backend::Memory);
        let mut simulation =
            Simulation::over_rdma(&setup, server, &RdmaControls::new(), Some(added));
        let measured = simulation.measure_evenly(100.0, SECOND);
        let found_us = measured.ops[&op.into()].latency.mean_ns() / 1e3;
        assert!((found_us - expected_us).abs() < 80.0, "{op}: {found_us}");
        let fetch_us = measured.shards[0].time.emulated_fetch_ns / 1e3 / 100.0;
        assert!((fetch_us - (expected_us - 2_200.0)).abs() <= 20.0, "{op}: {fetch_us}");
    }
}
