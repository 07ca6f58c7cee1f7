//! The same with pNFS, and in NFSv4.0 and 4.2 with their own operations.

use std::collections::BTreeSet;

use nfsload_engine::internals::PnfsPlan;
use nfsload_rpc::fs::Operation;
use nfsload_rpc::nfs41::pnfs::LayoutType as Asked;
use nfsload_server::{Callback, Config, LayoutType, Options, Pnfs, PnfsCounts, StateCounts};
use nfsload_tests::simulation::{Cluster, ClusterFault, Peer};

use super::*;

const LEASE: Duration = Duration::from_secs(30);

fn simulate(mut setup: Setup, pnfs: Option<Pnfs>, config: Config) -> Simulation<Cluster> {
    setup.sessions.lease = LEASE;
    setup.sessions.pnfs = pnfs.map(|pnfs| {
        let is_files = pnfs.layout_type == LayoutType::Files;
        let layout_type = if is_files { Asked::Files } else { Asked::FlexFiles };
        PnfsPlan { layout_type, has_rdma: false }
    });
    let mut options = Options::default();
    options.pnfs = pnfs;
    Simulation::new(
        &setup,
        Cluster::new(setup.seed, &Config { lease_time: LEASE, ..config }, &options),
    )
}

fn counts(simulation: &Simulation<Cluster>) -> PnfsCounts {
    simulation.peer().responder().pnfs_counts()
}

/// NFSv4.0 has no way to give up a client ID, or a revoked stateid.
fn assert_leaves_nothing(mut simulation: Simulation<Cluster>) {
    let is_v40 = simulation.peer().responder().state_counts().sessions == 0;
    simulation.leave();
    let mut held = simulation.peer().responder().state_counts();
    if is_v40 {
        (held.clients, held.revoked) = (0, 0);
    }
    assert_eq!(held, StateCounts::default());
    let left = counts(&simulation);
    assert_eq!((left.layouts_held, left.callbacks_failed), (0, 0), "{left:?}");
    assert!(simulation.is_at_rest());
}

fn random_layouts(random: &mut Xoshiro256PlusPlus) -> Pnfs {
    let mut pnfs = Pnfs::new(*[LayoutType::FlexFiles, LayoutType::Files].choose(random).unwrap());
    pnfs.stripe_unit_bytes = *[1 << 10, 4 << 10, 1 << 20].choose(random).unwrap();
    (pnfs.multipath, pnfs.return_on_close) = random.random();
    if pnfs.layout_type == LayoutType::Files {
        (pnfs.dense, pnfs.commit_through_mds) = random.random();
    } else {
        pnfs.mirrors = random.random_range(1..4);
        (pnfs.v4_data_servers, pnfs.no_io_through_mds, pnfs.no_layoutcommit) = random.random();
    }
    pnfs.data_servers = pnfs.mirrors * random.random_range(1..4);
    pnfs
}

/// Runs each seed's load under some faults, and then without them. Returns the incidents of all.
fn endure_all(draw: impl Fn(&mut Xoshiro256PlusPlus) -> (Setup, Option<Pnfs>)) -> BTreeSet<String> {
    let mut incidents = BTreeSet::new();
    for seed in seeds(100) {
        println!("SIMULATIONS={seed}..{}", seed + 1);
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (setup, pnfs) = draw(random);
        let mut setup = small(Setup {
            lanes: random.random_range(1..3),
            connections: random.random_range(1..4),
            depth: random.random_range(1..9),
            timeout: timeout(seed),
            seed,
            ..setup
        });
        setup.sessions.open_files = *[1, 10, 1000].choose(random).unwrap();
        let config = Config {
            slots: *[1, 3, 64].choose(random).unwrap(),
            grace_time: random.random_range(0..4) * SECOND / 2,
            ..Config::default()
        };
        let what = format!("NFSv{} {}, {pnfs:?}", setup.version, setup.workload.name);
        let mut simulation = simulate(setup, pnfs, config);
        simulation.measure(None, Duration::ZERO);
        let is_harmless = is_harmless(seed);
        let kinds = if is_harmless { ClusterFault::HARMLESS } else { ClusterFault::ALL };
        let count = random.random_range(1..8);
        let faults: Vec<_> = kinds.choose_multiple(random, count).copied().collect();
        simulation.peer().faults = faults.clone();
        simulation.peer().chance = random.random_range(0.002..0.1);

        let faulty = simulation.measure_evenly(200.0, 4 * SECOND);
        let what = format!("{what}, {faults:?}: {:?}, {:?}", faulty.failures, faulty.incidents);
        assert_eq!(faulty.outcomes().ok + errors(&faulty) + faulty.unsent, 800, "{what}");
        assert!(!is_harmless || errors(&faulty) == 0, "{what}");
        assert!(faulty.wrong_data == 0 && simulation.is_at_rest(), "{what}");

        simulation.peer().chance = 0.0;
        simulation.measure_evenly(20.0, 8 * SECOND);
        let healed = simulation.measure(None, Duration::from_millis(50));
        assert_eq!(errors(&healed), 0, "{:?} after {what}", healed.failures);
        assert!(healed.completed > 0 && simulation.is_at_rest(), "{what}");
        assert_eq!(healed.pnfs.map_or(0, |it| it.fallback_calls), 0, "{what}");
        assert_eq!(counts(&simulation).recalls_outstanding, 0, "{what}");
        incidents.extend(faulty.incidents.into_keys());
        if is_harmless {
            println!("{what}");
            assert_leaves_nothing(simulation);
        } else {
            simulation.leave();
            assert!(simulation.is_at_rest(), "{what}");
        }
    }
    incidents
}

fn assert_met(incidents: &BTreeSet<String>, kinds: &[&str]) {
    for kind in kinds.iter().filter(|_| seeds(100).count() >= 100) {
        assert!(incidents.contains(*kind), "no {kind} in {incidents:?}");
    }
}

#[test]
fn with_layouts_every_call_is_accounted_for_and_nothing_lingers() {
    let incidents = endure_all(|random| {
        let version = *[Version::V41, Version::V42].choose(random).unwrap();
        let setup = Setup { version, ..Setup::of(WORKLOADS.choose(random).unwrap()) };
        (setup, Some(random_layouts(random)))
    });
    assert_met(&incidents, &["layout_recalled", "layout_error", "client_id_lost", "reconnect"]);
}

#[test]
fn in_each_minor_version_every_call_is_accounted_for_and_nothing_lingers() {
    let incidents = endure_all(|random| {
        let version =
            *[Version::V40, Version::V40, Version::V41, Version::V42].choose(random).unwrap();
        let mut setup = Setup { version, ..Setup::of(WORKLOADS.choose(random).unwrap()) };
        let own = Operation::ALL.into_iter().filter(|it| it.op().is_none());
        let mut mix = setup.workload.whole_mix();
        mix.extend(
            own.filter(|&it| version.has_operation(it) && random.random()).map(|it| (it, 5.0)),
        );
        setup.workload.set_whole_mix(mix);
        (setup, None)
    });
    assert_met(&incidents, &["open_lost", "client_id_lost", "grace_retry", "reconnect"]);
}

/// Two stripes of 4 KiB, on 127.0.0.2 and .3, and their mirrors on the addresses after those.
fn striped(op: Op, change: impl FnOnce(&mut Pnfs)) -> Simulation<Cluster> {
    let mut setup = small(Setup { version: Version::V42, ..Setup::of("mixed") });
    setup.workload.mix = [(op, 1.0)].into();
    setup.timeout = Some(20 * SECOND);
    let mut pnfs = Pnfs::new(LayoutType::FlexFiles);
    pnfs.stripe_unit_bytes = 4 << 10;
    change(&mut pnfs);
    simulate(setup, Some(pnfs), Config::default())
}

fn mirrored(pnfs: &mut Pnfs) {
    (pnfs.mirrors, pnfs.data_servers) = (2, 4);
}

fn take_down(simulation: &Simulation<Cluster>, last_byte: u8, time: Duration) {
    let until_ns = simulation.now_ns() + time.as_nanos() as u64;
    simulation.peer().machine([127, 0, 0, last_byte]).down_until_ns = until_ns;
}

#[test]
fn the_result_counts_what_each_data_server_does() {
    for op in [Op::Read, Op::Write] {
        let mut simulation = striped(op, mirrored);
        let before = counts(&simulation);
        let measured = simulation.measure_evenly(100.0, 2 * SECOND);
        let (after, pnfs) = (counts(&simulation), measured.pnfs.as_ref().unwrap());
        assert_eq!((measured.outcomes().ok, pnfs.fallback_calls), (200, 0));
        assert_eq!(before.metadata_server, after.metadata_server);
        let io = |it: &nfsload_server::IoCounts| it.reads + it.writes + it.commits;
        for ((ours, before), after) in
            pnfs.data_servers.iter().zip(&before.data_servers).zip(&after.data_servers)
        {
            assert_eq!((ours.calls, after.refused), (io(after) - io(before), 0));
        }
        let [read, written] = pnfs
            .data_servers
            .iter()
            .fold([0, 0], |[read, written], it| [read + it.read_bytes, written + it.write_bytes]);
        assert_eq!((read, written), (measured.read_bytes, 2 * measured.write_bytes));
        assert!(pnfs.data_servers.len() == 4 && read + written > 0);
        assert_leaves_nothing(simulation);
    }
}

#[test]
fn a_write_takes_as_long_as_its_slowest_mirror() {
    let mean_ns = |slow: u8| {
        let mut simulation =
            striped(Op::Write, |pnfs| (pnfs.mirrors, pnfs.stripe_unit_bytes) = (2, 1 << 20));
        simulation.peer().machine([127, 0, 0, slow]).service_ns = 5 * MS;
        simulation.measure_evenly(20.0, SECOND).latency().mean_ns().round() as u64
    };
    let unused_address = 9;
    assert_eq!([2, 3].map(mean_ns), [mean_ns(unused_address) + 5 * MS; 2]);
}

#[test]
fn a_recalled_layout_is_committed_and_returned_and_no_call_fails() {
    for kind in [Callback::RecallFile, Callback::RecallAll, Callback::RecallAny { keep: 3 }] {
        let mut simulation = striped(Op::Write, mirrored);
        simulation.measure_evenly(100.0, SECOND);
        let (before, now_ns) = (counts(&simulation), simulation.now_ns());
        simulation.peer().call_back(kind, now_ns + 100 * MS);
        let measured = simulation.measure_evenly(100.0, 2 * SECOND);
        let after = counts(&simulation);
        assert_eq!(measured.incidents, [("layout_recalled".into(), 1)].into());
        assert_eq!((measured.outcomes().ok, after.recalls_outstanding), (200, 0));
        assert!(after.layoutreturns > before.layoutreturns && after.callbacks_answered == 1);
        assert_eq!(measured.pnfs.unwrap().fallback_calls, 0);
        assert_leaves_nothing(simulation);
    }
}

#[test]
fn a_lost_data_server_is_reported_and_shows_as_an_outage() {
    type Change = fn(&mut Pnfs);
    let cases: [(Op, Change, bool, bool); 5] = [
        (Op::Read, |_| (), true, false),
        (Op::Read, mirrored, false, false),
        (Op::Write, mirrored, true, false),
        (Op::Read, |pnfs| pnfs.multipath = true, false, false),
        (Op::Read, |pnfs| pnfs.no_io_through_mds = true, false, true),
    ];
    for (number, (op, change, falls_back, waits)) in cases.into_iter().enumerate() {
        let mut simulation = striped(op, change);
        let before = counts(&simulation).metadata_server;
        take_down(&simulation, 2, 2 * SECOND);
        let measured = simulation.measure_evenly(100.0, 10 * SECOND);
        let (after, what) =
            (counts(&simulation), format!("case {number}: {:?}", measured.incidents));
        assert_eq!(errors(&measured), 0, "{what}");
        let [outage] = &measured.outages[..] else { panic!("{what}: {:?}", measured.outages) };
        assert!(outage.address.to_string() == "127.0.0.2" && outage.ended, "{what}");
        assert!((1900 * MS..3100 * MS).contains(&outage.length_ns), "{what}: {outage:?}");
        let io = |it: nfsload_server::IoCounts| it.reads + it.writes;
        let fallback = measured.pnfs.as_ref().unwrap().fallback_calls;
        assert_eq!(fallback, io(after.metadata_server) - io(before), "{what}");
        assert_eq!(fallback > 0, falls_back, "{what}");
        assert_eq!(fallback, measured.pnfs.as_ref().unwrap().failover_calls, "{what}");
        assert!(!measured.incidents.contains_key("write_verifier_changed"), "{what}");
        assert_eq!(measured.latency().max_ns() > 1500 * MS, waits, "{what}");
        // A device that has another address has not failed.
        assert_eq!(after.error_reports > 0, number != 3, "{what}");
        let healed = simulation.measure_evenly(100.0, SECOND).pnfs.unwrap();
        assert!(healed.fallback_calls == 0 && healed.data_servers[0].calls > 0, "{what}");
        assert_leaves_nothing(simulation);
    }
}

#[test]
fn a_data_server_that_goes_silent_is_given_up_too() {
    let mut simulation = striped(Op::Read, mirrored);
    simulation.peer().machine([127, 0, 0, 2]).is_silent = true;
    take_down(&simulation, 2, 1000 * SECOND);
    simulation.measure_evenly(100.0, 60 * SECOND);
    let later = simulation.measure_evenly(100.0, 60 * SECOND);
    assert_eq!((later.outcomes().ok, later.outages.len()), (6000, 1), "{:?}", later.incidents);
    assert!(counts(&simulation).error_reports > 0);
}

#[test]
fn the_time_that_calls_wait_for_a_slow_data_server_is_its_own() {
    let mut simulation = striped(Op::Read, |pnfs| pnfs.data_servers = 4);
    simulation.peer().machine([127, 0, 0, 3]).service_ns = MS;
    let servers = simulation.measure(None, 2 * SECOND).pnfs.unwrap().data_servers;
    assert!(servers[1].calls.abs_diff(2000) < 50, "{servers:?}");
    let mean_ms = |at: usize| servers[at].service_ns / servers[at].calls / MS;
    assert!(mean_ms(1) > 20 && [0, 2, 3].map(mean_ms) == [1; 3], "{servers:?}");
}

#[test]
fn nfs40_renews_its_lease_and_has_an_owner_for_each_open_under_way() {
    let mut setup = small(Setup { version: Version::V40, depth: 32, ..Setup::of("mixed") });
    let mut simulation = simulate(setup.clone(), None, Config::default());
    let measured = simulation.measure_evenly(0.02, 300 * SECOND);
    assert_eq!((measured.outcomes().ok, measured.incidents), (6, [].into()));
    assert!((24..=30).contains(&measured.wire_calls["renew"]), "{:?}", measured.wire_calls);
    assert_leaves_nothing(simulation);

    setup.workload.set_whole_mix([(Operation::Open, 1.0)].into());
    let mut simulation = simulate(setup, None, Config::default());
    simulation.measure(None, SECOND / 10);
    // OPEN and CLOSE take a round trip each.
    let measured = simulation.measure(None, SECOND);
    assert!(measured.completed.abs_diff(32 * 500) < 200, "{}", measured.completed);
}

#[test]
fn in_nfs40_locks_on_one_file_run_side_by_side() {
    let mut setup = small(Setup { version: Version::V40, depth: 32, ..Setup::of("mixed") });
    setup.workload.files.count = 1;
    setup.workload.set_whole_mix([(Operation::Lock, 1.0)].into());
    let mut simulation = simulate(setup, None, Config::default());
    simulation.measure(None, SECOND / 10);
    let measured = simulation.measure(None, SECOND);
    assert!(measured.completed.abs_diff(32 * 500) < 200, "{}", measured.completed);
    assert_eq!(simulation.peer().responder().locked_ranges(), 0);
    assert_leaves_nothing(simulation);
}
