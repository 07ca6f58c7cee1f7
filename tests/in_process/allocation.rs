//! Real shards on real sockets allocate nothing once they have warmed up.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nfsload_engine::{DriverKind, Interval, Observer, Session, Settings, Task, Trial, TrialStats};
use nfsload_rpc::Version;
use nfsload_server::{Config, Server};
use nfsload_tests::{drivers, target};
use nfsload_workload::Workload;

use crate::allocator::{SHARD_ALLOCATIONS, sole_use_of_shards};

/// The count at the end of each second.
struct Counts(Vec<u64>);

impl Observer for Counts {
    fn note(&mut self, _: &str) {}
    fn progress(&mut self, _: Task, _: u64, _: Option<u64>) {}
    fn finished(&mut self, _: Task) {}
    fn interval(&mut self, _: bool, _: &Interval) {
        self.0.push(SHARD_ALLOCATIONS.load(Ordering::Relaxed));
    }
}

fn measure_without_allocating(rate: Option<f64>, adjust: impl FnOnce(&mut Settings)) -> TrialStats {
    let _sole = sole_use_of_shards();
    let server = Server::start(Config { grants_delegations: true, ..Config::default() }).unwrap();
    let targets = vec![target(server.address(), "/").parse().unwrap()];
    let mut settings = Settings::new(targets, Workload::built_in("mixed").unwrap());
    adjust(&mut settings);
    let driver = settings.driver;
    let mut trial = Trial::new(rate);
    (trial.warmup, trial.duration) = (Duration::from_millis(500), Duration::from_secs(3));
    let mut counts = Counts(Vec::new());
    let mut session = Session::open(settings, Arc::default(), &mut counts).unwrap();
    let measured = session.measure_trial(&trial, &mut counts).unwrap();
    session.close(&mut counts).unwrap();

    assert!(measured.completed > 1000);
    assert!(counts.0[0] > 0, "the allocator does not recognise the shard");
    // The last count is taken after the end, when the shard has summed up.
    assert_eq!(counts.0[0], counts.0[2], "with {driver:?}");
    measured
}

#[test]
fn a_shard_in_steady_state_does_not_allocate() {
    for (driver, rate) in drivers().iter().zip([None, Some(2000.0)]) {
        let driver = if *driver == "mio" { DriverKind::Mio } else { DriverKind::Uring };
        measure_without_allocating(rate, |settings| settings.driver = Some(driver));
    }
}

#[test]
fn nor_does_it_in_nfs41_while_open_files_come_and_go() {
    let measured = measure_without_allocating(None, |settings| {
        (settings.version, settings.open_files) = (Version::V41, 200);
    });
    let creates = measured.wire_calls["create"];
    assert!(measured.wire_calls["close"] > 2 * creates, "{:?}", measured.wire_calls);
}
