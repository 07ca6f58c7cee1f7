//! The kernel's stamps on real sockets, against a delay of known size.

use std::sync::Arc;
use std::time::Duration;

use nfsload_engine::{DriverKind, Interval, Observer, Session, Settings, Task, Trial, TrialStats};
use nfsload_rpc::Transport;
use nfsload_server::{Config, Server, ServiceDist, ServiceModel};
use nfsload_tests::{drivers, target};
use nfsload_workload::Workload;

use crate::allocator::sole_use_of_shards;

/// About 4 ms, and the edge of a histogram bucket.
const SERVER_NS: u64 = 1 << 22;

struct Unwatched;

impl Observer for Unwatched {
    fn note(&mut self, _: &str) {}
    fn progress(&mut self, _: Task, _: u64, _: Option<u64>) {}
    fn finished(&mut self, _: Task) {}
    fn interval(&mut self, _: bool, _: &Interval) {}
}

/// Measures on each driver, and checks that the measured calls and no others were stamped.
/// The server holds each call for `server_ns`.
fn on_each_driver(
    workload: &str,
    server_ns: u64,
    adjust: impl Fn(&mut Settings),
    check: impl Fn(&TrialStats),
) {
    let _sole = sole_use_of_shards();
    let service = (server_ns > 0).then_some(ServiceModel {
        time: Duration::from_nanos(server_ns),
        distribution: ServiceDist::Fixed,
        workers: 64,
    });
    let server = Server::start(Config { service, ..Config::default() }).unwrap();
    for driver in drivers().iter() {
        let targets = vec![target(server.address(), "/").parse().unwrap()];
        let mut settings = Settings::new(targets, Workload::built_in(workload).unwrap());
        settings.driver = Some(if *driver == "mio" { DriverKind::Mio } else { DriverKind::Uring });
        (settings.kernel_stamps, settings.depth) = (true, 1);
        settings.workload.files.count = 8;
        // Small, since making them waits for the server too.
        settings.workload.files.sizes[0].size.0 = 256 << 10;
        adjust(&mut settings);
        let mut trial = Trial::new(None);
        (trial.warmup, trial.duration) = (Duration::from_millis(200), Duration::from_millis(400));
        let mut session = Session::open(settings, Arc::default(), &mut Unwatched).unwrap();
        let measured = session.measure_trial(&trial, &mut Unwatched).unwrap();
        session.close(&mut Unwatched).unwrap();

        let (stamps, calls) = (measured.stamps.as_ref().unwrap(), measured.service.count());
        let (stamped, unstamped) = (stamps.call_error.count(), stamps.unstamped);
        let medians_ns = [
            &measured.service,
            &stamps.send_error,
            &stamps.receive_error,
            &stamps.call_error,
            &stamps.call_error_as_stamped,
        ]
        .map(|samples| samples.quantile_ns(0.5));
        println!(
            "{workload} {driver}: {stamped} of {calls}, {} bounded, {medians_ns:?}",
            stamps.bounded
        );
        assert!(calls > 0 && unstamped * 20 <= calls, "{unstamped} of {calls} unstamped");
        // A window of calls can be due on one side of an edge and sent on the other.
        assert!((stamped + unstamped).abs_diff(calls) <= 32 + measured.upkeep_calls);
        check(&measured);
    }
}

#[test]
fn a_delay_in_the_client_shows_at_its_true_size() {
    // About 17 ms, and the edge of a histogram bucket, so that the lower bound is exact.
    const DELAY_NS: u64 = 1 << 24;
    for transport in [Transport::Tcp, Transport::Udp] {
        let adjust = |settings: &mut Settings| {
            (settings.transport, settings.client_delay) =
                (transport, Duration::from_nanos(DELAY_NS));
        };
        on_each_driver("rand-read", 0, adjust, |measured| {
            let stamps = measured.stamps.as_ref().unwrap();
            assert!(stamps.send_error.quantile_ns(0.0) >= DELAY_NS);
            assert!(stamps.call_error.quantile_ns(0.0) >= DELAY_NS);
            // A busy machine only adds, so the least error is the truest.
            assert!(stamps.call_error.quantile_ns(0.0) < DELAY_NS + DELAY_NS / 16);
            assert!(stamps.receive_error.quantile_ns(0.0) < DELAY_NS / 16);
            assert!(stamps.call_error.quantile_ns(0.5) < DELAY_NS + DELAY_NS / 2);
        });
    }
}

#[test]
fn the_servers_time_is_no_part_of_the_error() {
    for transport in [Transport::Tcp, Transport::Udp] {
        on_each_driver(
            "rand-read",
            SERVER_NS,
            |settings| settings.transport = transport,
            |measured| {
                let stamps = measured.stamps.as_ref().unwrap();
                assert!(measured.service.quantile_ns(0.0) >= SERVER_NS);
                assert!(stamps.call_error.quantile_ns(0.0) < SERVER_NS / 16);
                // Each call's error is short of its service time by the server's, so the median is.
                let [service_ns, error_ns] =
                    [&measured.service, &stamps.call_error].map(|times| times.quantile_ns(0.5));
                assert!(error_ns + SERVER_NS * 3 / 4 < service_ns);
                assert_eq!(stamps.bounded, 0);
            },
        );
    }
}

#[test]
fn batches_of_large_calls_and_replies_are_stamped() {
    for workload in ["seq-read", "seq-write"] {
        let adjust = |settings: &mut Settings| {
            (settings.depth, settings.zero_copy) = (4, true);
            settings.busy_poll = Some(Duration::from_micros(20));
        };
        on_each_driver(workload, SERVER_NS, adjust, |measured| {
            let stamps = measured.stamps.as_ref().unwrap();
            assert!(measured.failures.is_empty() && measured.incidents.is_empty());
            // Stamps that were matched to the wrong calls would leave no room for the server.
            let [service_ns, error_ns] = [&measured.service, &stamps.call_error_as_stamped]
                .map(|times| times.quantile_ns(0.0));
            assert!(error_ns > 0 && error_ns + SERVER_NS / 2 < service_ns);
        });
    }
}
