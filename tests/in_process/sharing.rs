//! No cache line that one shard writes is within reach of the other.
//!
//! This watches the heap. Stacks and I/O buffers are mappings that each shard has to itself.

mod writes;

use std::collections::BTreeSet;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use nfsload_engine::{DriverKind, Interval, Observer, Poll, Session, Settings, Task, Trial, host};
use nfsload_server::{Backend, Config, Server};
use nfsload_tests::{drivers, target};
use nfsload_workload::Workload;

use crate::allocator::{Listing, Owner, allocate_as, sole_use_of_shards};
use writes::{LINE, Writes};

/// One sentence for each block through which a shard can reach a line that the other writes.
fn sharing(Writes { blocks, changed }: &Writes) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for (shard, other) in [(0, 1), (1, 0)] {
        let theirs: BTreeSet<usize> = changed[other].iter().map(|&(_, block)| block).collect();
        let in_reach = |index: usize| {
            theirs.contains(&index)
                || [Owner::Session, Owner::Shard(other)].contains(&blocks[index].owner)
        };
        let reached: Vec<usize> = (0..blocks.len()).filter(|&index| in_reach(index)).collect();
        for &(line, written) in &changed[shard] {
            for &index in &reached {
                let block = blocks[index];
                let on_line =
                    block.start < (line + 1) * LINE && line * LINE < block.start + block.len;
                // The edges of the interval queues change only once a second.
                if on_line && (index == written || blocks[written].owner != Owner::Trial) {
                    let written = blocks[written];
                    found
                        .insert(format!("shard {shard} writes {written:?} on a line of {block:?}"));
                }
            }
        }
    }
    found
}

/// Watches the shards once they have warmed up.
#[derive(Default)]
struct Watcher {
    armed: bool,
    stop: Arc<AtomicBool>,
    writes: Option<Writes>,
}

impl Observer for Watcher {
    fn note(&mut self, _: &str) {}
    fn progress(&mut self, _: Task, _: u64, _: Option<u64>) {}
    fn finished(&mut self, _: Task) {}
    fn interval(&mut self, _: bool, _: &Interval) {
        if std::mem::take(&mut self.armed) {
            allocate_as(None);
            self.writes = Some(writes::watch());
            self.stop.store(true, SeqCst);
        }
    }
}

fn trial(warmup: Duration, duration: Duration) -> Trial {
    let mut trial = Trial::new(None);
    (trial.warmup, trial.duration) = (warmup, duration);
    trial
}

fn writes_of(workload: &str, driver: &str) -> Writes {
    let server = Server::start(Config { backend: Backend::Null, ..Config::default() }).unwrap();
    let _listing = Listing::start();
    allocate_as(Some(Owner::Session));
    let targets = vec![target(server.address(), "/").parse().unwrap()];
    let mut settings = Settings::new(targets, Workload::built_in(workload).unwrap());
    settings.driver = Some(if driver == "mio" { DriverKind::Mio } else { DriverKind::Uring });
    (settings.connections, settings.poll) = (8, Poll::Sleep);
    settings.shard_cpus = host::allowed_cpus().into_iter().cycle().take(2).collect();
    let mut watcher = Watcher::default();
    let mut session = Session::open(settings, watcher.stop.clone(), &mut watcher).unwrap();
    // The first trial makes the file set, which thus counts as the session's.
    let brief = Duration::from_millis(200);
    session.measure_trial(&trial(Duration::ZERO, brief), &mut watcher).unwrap();
    allocate_as(Some(Owner::Trial));
    watcher.armed = true;
    session.measure_trial(&trial(brief, Duration::from_secs(60)), &mut watcher).unwrap();
    watcher.stop.store(false, SeqCst);
    session.close(&mut watcher).unwrap();
    watcher.writes.expect("an interval ended")
}

#[test]
fn shards_share_no_written_cache_line() {
    let _sole = sole_use_of_shards();
    // With `web`, every shard draws from all the files.
    for workload in ["mixed", "web"] {
        for driver in drivers() {
            let writes = writes_of(workload, driver);
            assert!(writes.changed.iter().all(|lines| lines.len() > 100), "a shard stood still");
            let found = sharing(&writes);
            assert!(found.is_empty(), "{workload} with {driver}: {found:#?}");
        }
    }
}

#[test]
fn counters_side_by_side_are_found_out() {
    #[repr(align(64))]
    #[derive(Default)]
    struct Line([AtomicU64; 2]);

    let (_sole, _listing) = (sole_use_of_shards(), Listing::start());
    allocate_as(Some(Owner::Trial));
    let line = black_box(Box::<Line>::default());
    allocate_as(None);
    let (started, done) = (Barrier::new(3), AtomicBool::new(false));
    let writes = thread::scope(|scope| {
        for (index, counter) in line.0.iter().enumerate() {
            let count = || {
                started.wait();
                while !done.load(SeqCst) {
                    counter.fetch_add(1, SeqCst);
                    thread::sleep(Duration::from_millis(1));
                }
            };
            thread::Builder::new()
                .name(format!("shard-{index}"))
                .spawn_scoped(scope, count)
                .unwrap();
        }
        started.wait();
        let writes = std::panic::catch_unwind(writes::watch);
        done.store(true, SeqCst);
        writes
    });
    assert_eq!(sharing(&writes.unwrap()).len(), 2);
}
