//! What was written and what was committed.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::Version;
use nfsload_rpc::fs::{Op, Stability};
use nfsload_server::{Backend, Config, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation};
use nfsload_workload::{Commits, Load};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::wire::{Call, Handle, set_word};
use super::{KIB, MIB, MS, assert_no_call_failed, ok_calls, sized};

const FILE_SYNC: u32 = 2;

struct Extent {
    bytes: Range<u64>,
    answered_ns: u64,
    /// When the first COMMIT that covers it is answered.
    stable_ns: Option<u64>,
}

#[derive(Debug, Default, Clone, Copy)]
struct Books {
    unstable: u64,
    covered: u64,
    overwritten: u64,
    /// The most that was ever written and not under a COMMIT.
    peak: u64,
    commits: u64,
    needless_commits: u64,
    /// WRITEs by the level that they asked for.
    asked: [u64; 3],
}

/// Answers out of order, and takes a COMMIT to cover only the WRITEs that it had answered by then.
struct Bookkeeper {
    responder: Responder,
    random: Xoshiro256PlusPlus,
    /// The level that it answers with, if not that which was asked for.
    committed: Option<u32>,
    commit_ns: u64,
    /// Changes the verifier.
    restarts: u8,
    commits_to_drop: u32,
    files: HashMap<Handle, Vec<Extent>>,
    books: Books,
}

impl Bookkeeper {
    fn new(backend: Backend) -> Self {
        Self {
            responder: Responder::new(&Config { backend, ..Config::default() }),
            random: SeedableRng::seed_from_u64(1),
            committed: None,
            commit_ns: MS,
            restarts: 0,
            commits_to_drop: 0,
            files: HashMap::new(),
            books: Books::default(),
        }
    }
}

impl Peer for Bookkeeper {
    fn receive(&mut self, bytes: &[u8], now_ns: u64, outbox: &mut Outbox) {
        let (mut reply, books) = (Vec::new(), &mut self.books);
        assert!(self.responder.answer(bytes, &mut reply));
        let mut reply_ns = now_ns + self.random.random_range(100_000..300_000);
        let Some(call) = Call::parse(bytes) else { return outbox.reply(reply_ns, &reply) };
        let extents = self.files.entry(call.handle).or_default();
        extents.retain(|extent| extent.stable_ns.is_none_or(|stable_ns| stable_ns > now_ns));
        if let Some(write) = call.write(bytes) {
            let committed = self.committed.unwrap_or(write.stable);
            let committed_at = if call.version == 3 { reply.len() - 12 } else { 100 };
            set_word(&mut reply, committed_at, committed);
            reply[committed_at + 11] ^= self.restarts;
            books.asked[write.stable as usize] += 1;
            let bytes = write.offset..write.offset + write.data.len() as u64;
            for old in extents.iter() {
                let shared = old.bytes.start.max(bytes.start)..old.bytes.end.min(bytes.end);
                books.overwritten += shared.end.saturating_sub(shared.start);
            }
            if committed != FILE_SYNC {
                books.unstable += write.data.len() as u64;
                books.peak = books.peak.max(books.unstable - books.covered);
                extents.push(Extent { bytes, answered_ns: reply_ns, stable_ns: None });
            }
        } else if let Some(range) = call.commit(bytes) {
            assert_eq!(range, (0, 0), "Linux commits the whole file");
            if self.commits_to_drop > 0 {
                return self.commits_to_drop -= 1;
            }
            *reply.last_mut().unwrap() ^= self.restarts;
            reply_ns += self.commit_ns;
            let before = books.covered;
            for extent in extents.iter_mut().filter(|extent| extent.answered_ns <= now_ns) {
                if extent.stable_ns.is_none() {
                    books.covered += extent.bytes.end - extent.bytes.start;
                }
                extent.stable_ns = Some(reply_ns.min(extent.stable_ns.unwrap_or(u64::MAX)));
            }
            books.commits += 1;
            books.needless_commits += u64::from(books.covered == before);
        }
        outbox.reply(reply_ns, &reply);
    }

    fn responder(&mut self) -> &mut Responder {
        &mut self.responder
    }
}

/// With the books opened after populating.
fn simulate(setup: &Setup) -> Simulation<Bookkeeper> {
    let simulation = Simulation::new(setup, Bookkeeper::new(Backend::Memory));
    let books = std::mem::take(&mut simulation.peer().books);
    assert_eq!(books.covered, books.unstable, "populating left data unstable");
    simulation
}

fn run(simulation: &mut Simulation<Bookkeeper>, length_ms: u64) -> (TrialStats, Books) {
    let measured = simulation.measure(None, Duration::from_millis(length_ms));
    (measured, simulation.peer().books)
}

fn total(simulation: &Simulation<Bookkeeper>, part: fn(&Load) -> u64) -> u64 {
    simulation.loads.iter().map(part).sum()
}

fn commit_the_rest(simulation: &mut Simulation<Bookkeeper>) -> Books {
    let mut loads = std::mem::take(&mut simulation.loads);
    simulation.run_set_up(loads.iter_mut().map(Load::committer).collect());
    simulation.loads = loads;
    simulation.peer().books
}

#[track_caller]
fn assert_mix_is_met(setup: &Setup, simulation: &Simulation<Bookkeeper>, measured: &TrialStats) {
    let (calls, waived) = (measured.outcomes().ok, total(simulation, Load::waived_commits));
    let targets = setup.workload.target_shares(calls, ok_calls(measured, Op::Commit), waived);
    for op in Op::ALL {
        let share = 100.0 * ok_calls(measured, op) as f64 / calls as f64;
        let target = targets.get(&op.into()).copied().unwrap_or(0.0);
        assert!((share - target).abs() < 1.5, "{op} has {share}, not {target}, in {setup:?}");
    }
}

#[test]
fn nothing_is_overwritten_or_forgotten_whatever_the_size_depth_and_shards() {
    for seed in 0..80 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let io_size = *[512, 4 * KIB, 5000, 16 * KIB].choose(&mut random).unwrap();
        let file_size = io_size * random.random_range(1..40) + random.random_range(0..2) * 100;
        let files = *[1, 2, 5, 20, 64].choose(&mut random).unwrap();
        let name = ["seq-write", "rand-write"][seed as usize % 2];
        let mut setup = Setup {
            version: *[Version::V3, Version::V41].choose(&mut random).unwrap(),
            lanes: random.random_range(1..8),
            connections: random.random_range(1..4),
            depth: 1 << random.random_range(0..7),
            seed,
            ..sized(name, files, file_size, io_size)
        };
        setup.workload.changes.stability = Some(Stability::Unstable);
        setup.workload.files.shared = random.random();
        let mut simulation = simulate(&setup);
        let calls_in_flight = setup.lanes as usize * setup.connections * setup.depth;
        let (measured, books) = run(&mut simulation, (600 / calls_in_flight as u64).max(10));
        assert_no_call_failed(&measured);
        assert_eq!(books.overwritten, 0, "{setup:?}");
        assert_mix_is_met(&setup, &simulation, &measured);
        // Lanes that write in one file cover each other's data without knowing it.
        let (left, known) =
            (books.unstable - books.covered, total(&simulation, Load::uncommitted_bytes));
        if files >= setup.lanes.into() {
            assert_eq!((known, books.needless_commits), (left, 0), "{setup:?}");
        }
        assert!(left <= known && known <= files * file_size, "{left}, {known} in {setup:?}");

        let books = commit_the_rest(&mut simulation);
        assert_eq!(books.covered, books.unstable, "{setup:?}");
        assert_eq!(total(&simulation, Load::uncommitted_bytes), 0, "{setup:?}");
        assert!(simulation.is_at_rest());
    }
}

#[test]
fn whole_files_get_one_commit_each() {
    for (io_size, length_ms) in [(4 * KIB, 30), (64 * KIB, 20), (MIB, 10)] {
        let mut simulation = simulate(&Setup { lanes: 2, ..sized("seq-write", 16, MIB, io_size) });
        let (measured, books) = run(&mut simulation, length_ms);
        assert!(books.commits > 16);
        assert_eq!(books.covered, books.commits * MIB);
        assert_eq!(ok_calls(&measured, Op::Commit), books.commits);
    }
}

#[test]
fn one_long_file_fills_the_window_and_is_committed_along_the_way() {
    let mut simulation = simulate(&Setup { depth: 64, ..sized("seq-write", 1, 96 * MIB, 8 * KIB) });
    let (measured, books) = run(&mut simulation, 30);
    // 64 calls for each 200 µs, where the 8 biods alone would make 1,200.
    assert!((9300..9900).contains(&ok_calls(&measured, Op::Write)), "{:?}", measured.outcomes());
    assert_eq!((books.commits, books.overwritten), (4, 0));
    assert!(books.peak < 17 * MIB, "{books:?}");
}

#[test]
fn writing_waits_for_a_server_that_is_slow_to_commit() {
    let mut setup = sized("seq-write", 1, 600 * MIB, MIB);
    setup.workload.data.kind = Some(nfsload_workload::DataKind::Pooled);
    let mut simulation = Simulation::new(&setup, Bookkeeper::new(Backend::Null));
    simulation.peer().commit_ns = 1000 * MS;
    let (measured, _) = run(&mut simulation, 500);
    assert!(
        (512..=512 + 32).contains(&ok_calls(&measured, Op::Write)),
        "{:?}",
        measured.outcomes()
    );
}

#[test]
fn a_mix_of_appends_truncations_and_long_transfers_can_commit_by_need() {
    for (name, lanes) in [("mixed", 1), ("mixed", 3), ("mail", 2), ("proxy", 2), ("laddis", 1)] {
        let mut setup = Setup { lanes, verify: true, ..Setup::of(name) };
        setup.workload.files.count = 300;
        setup.workload.changes.stability = Some(Stability::Unstable);
        setup.workload.changes.commits = Some(Commits::ByNeed);
        let mut simulation = simulate(&setup);
        let (measured, _) = run(&mut simulation, 100);
        assert_no_call_failed(&measured);
        assert_mix_is_met(&setup, &simulation, &measured);
        let books = commit_the_rest(&mut simulation);
        assert_eq!((books.overwritten, books.covered), (0, books.unstable), "{name}");
        assert_eq!(total(&simulation, Load::uncommitted_bytes), 0, "{name}");
    }
}

#[test]
fn the_classic_mixes_keep_their_share_and_cover_what_it_can() {
    // `news` has one COMMIT for each seven files that it appends to.
    for (name, least_covered) in
        [("sfs97", 0.99), ("mail", 0.99), ("db", 0.99), ("p2p", 0.99), ("news", 0.2)]
    {
        let mut setup = Setup::of(name);
        match name {
            "db" => setup = sized(name, 4, 8 * MIB, 8 * KIB),
            "p2p" => setup = sized(name, 40, 256 * KIB, 8 * KIB),
            "news" => {}
            _ => setup.workload.files.count = 3000,
        }
        let mut simulation = simulate(&setup);
        let (measured, books) = run(&mut simulation, 200);
        assert_no_call_failed(&measured);
        let share = 100.0 * books.commits as f64 / measured.outcomes().ok as f64;
        assert!((share - setup.workload.shares()[&Op::Commit]).abs() < 0.2, "{name}: {share}");
        assert!(books.covered as f64 > least_covered * books.unstable as f64, "{name}: {books:?}");
        let (left, known) =
            (books.unstable - books.covered, total(&simulation, Load::uncommitted_bytes));
        let unbooked = match name {
            // A file that was forgotten stays counted, though a later COMMIT of it covers that too.
            "news" => left / 20,
            // Truncations discard a little.
            "sfs97" => books.unstable / 1000,
            _ => 0,
        };
        let most = left + books.overwritten + unbooked;
        assert!((left..=most).contains(&known), "{name}: {known}, {books:?}");
    }
}

#[test]
fn what_is_overwritten_before_its_commit_counts_as_uncommitted() {
    let mut setup = Setup { depth: 1, ..sized("seq-write", 1, 16 * KIB, 4 * KIB) };
    setup.workload.changes.commits = Some(Commits::ByShare);
    let mut simulation = simulate(&setup);
    run(&mut simulation, 500);
    let books = commit_the_rest(&mut simulation);
    // Of the 64 WRITEs for each COMMIT, only the last four reach stable storage.
    let survived = books.unstable - total(&simulation, Load::uncommitted_bytes);
    let most = books.commits * 16 * KIB;
    assert!(
        books.commits > 30 && (most * 9 / 10..=most).contains(&survived),
        "{survived}, {books:?}"
    );
}

#[test]
fn data_that_comes_back_file_sync_gets_no_commit_and_the_mix_is_still_met() {
    for (name, version) in
        [("seq-write", Version::V3), ("mixed", Version::V41), ("mail", Version::V3)]
    {
        for asked in [Stability::Unstable, Stability::FileSync] {
            let mut setup = Setup { version, ..sized(name, 200, 16 * KIB, 4 * KIB) };
            setup.workload.changes.stability = Some(asked);
            let mut simulation = simulate(&setup);
            simulation.peer().committed = Some(FILE_SYNC);
            let (measured, books) = run(&mut simulation, 50);
            assert_no_call_failed(&measured);
            assert_eq!(books.asked[asked as usize], ok_calls(&measured, Op::Write));
            assert_eq!((books.commits, total(&simulation, Load::uncommitted_bytes)), (0, 0));
            assert_mix_is_met(&setup, &simulation, &measured);
        }
    }
}

#[test]
fn data_sync_is_not_taken_for_file_sync() {
    for version in [Version::V3, Version::V41] {
        let with = |asked, file_size| {
            let mut setup = Setup { version, ..sized("seq-write", 8, file_size, 4 * KIB) };
            setup.workload.changes.stability = Some(asked);
            let peer = Bookkeeper { committed: Some(1), ..Bookkeeper::new(Backend::Memory) };
            let mut simulation = Simulation::new(&setup, peer);
            let populated = std::mem::take(&mut simulation.peer().books);
            assert_eq!((populated.commits, populated.covered), (8, 8 * file_size));
            run(&mut simulation, 10)
        };
        let (measured, books) = with(Stability::Unstable, 256 * KIB);
        assert_no_call_failed(&measured);
        assert!(books.commits > 0 && books.covered == books.commits * 256 * KIB, "{books:?}");

        let (measured, books) = with(Stability::DataSync, 8 * KIB);
        assert_no_call_failed(&measured);
        assert_eq!((books.commits, books.asked[1]), (0, measured.outcomes().ok));

        let (measured, _) = with(Stability::FileSync, 8 * KIB);
        assert_eq!(measured.outcomes().ok, 0);
        assert!(format!("{:?}", measured.failures).contains("not_stable"));
    }
}

#[test]
fn a_lost_commit_is_sent_again_before_its_file_is_written() {
    let timeout = Some(Duration::from_millis(20));
    let mut simulation = simulate(&Setup { timeout, ..sized("seq-write", 8, 16 * KIB, 4 * KIB) });
    simulation.peer().commits_to_drop = 3;
    let (measured, _) = run(&mut simulation, 200);
    assert_eq!(measured.outcomes().timed_out, 3);
    let books = commit_the_rest(&mut simulation);
    assert_eq!((books.overwritten, books.covered), (0, books.unstable));
    assert_eq!(total(&simulation, Load::uncommitted_bytes), 0);
}

#[test]
fn what_a_restart_lost_stays_uncommitted() {
    let mut simulation = simulate(&sized("seq-write", 8, MIB, 4 * KIB));
    let (_, books) = run(&mut simulation, 5);
    let lost = books.unstable - books.covered;
    assert!(lost > 0);
    simulation.peer().restarts = 1;
    run(&mut simulation, 20);
    commit_the_rest(&mut simulation);
    assert_eq!(total(&simulation, Load::uncommitted_bytes), lost);
}
