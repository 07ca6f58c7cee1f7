//! `--batch`, held against the true time that calls spend away from the host.

use std::time::Duration;

use nfsload_engine::{Batching, Poll};
use nfsload_report::{Limit, Point};

use super::cases::Case;

/// 256 calls in flight to one worker that takes 5 µs, from a client that costs nothing.
fn trickling(change: impl FnOnce(&mut Case)) -> (Point, f64) {
    let mut case = Case { depth: 256, length: Duration::from_millis(200), ..Case::plain() };
    (case.capacities.service_ns, case.capacities.round_trip_ns) = (5_000, 20_000);
    change(&mut case);
    let (point, away_ns) = case.run();
    let added_us = point.latency_us.unwrap().mean - away_ns as f64 / 1e3 / point.calls.ok as f64;
    (point, added_us)
}

#[test]
fn lazy_waking_adds_under_2_percent_and_says_how_much() {
    for (connections, workers, is_exponential) in
        [(1, 1, false), (1, 1, true), (1, 16, true), (3, 4, true)]
    {
        let (point, added_us) = trickling(|case| {
            (case.connections, case.capacities.workers) = (connections, workers);
            case.capacities.service_ns *= workers as u64;
            case.capacities.is_exponential = is_exponential;
        });
        let (latency_us, told_us) =
            (point.latency_us.unwrap().mean, point.client.batch_delay_us.unwrap());
        let case = format!(
            "{connections} {workers} {is_exponential}: {added_us} and {told_us} of {latency_us}"
        );
        assert!(added_us < 0.02 * latency_us && told_us > 0.8 * added_us, "{case}");
        // Connections that are served in turn get their replies in bursts, which wait less.
        assert!(connections > 1 || told_us < 1.25 * added_us, "{case}");
        assert!(point.time_shares.unwrap().client >= 0.8 * added_us / latency_us, "{case}");
        assert!(point.achieved_ops_per_sec > 196e3 && point.limited_by == Limit::Server, "{case}");
    }
}

#[test]
fn replies_wait_only_for_a_sleeping_closed_loop_with_a_queue_at_the_server() {
    let changes: [fn(&mut Case); 5] = [
        |case| case.batching = Batching::UpTo(Duration::ZERO),
        |case| case.poll = Poll::Spin,
        |case| case.rate = Some(190e3),
        |case| case.depth = 32,
        |case| case.capacities.round_trip_ns = 5_000_000,
    ];
    for (index, change) in changes.into_iter().enumerate() {
        assert_eq!(trickling(change).0.client.batch_delay_us, None, "{index}");
    }
}

#[test]
fn a_paced_call_is_held_as_long_as_the_user_asks_and_that_is_send_lag() {
    let (point, _) = trickling(|case| {
        (case.rate, case.batching) = (Some(50e3), Batching::UpTo(Duration::from_micros(200)));
    });
    let lag_us = point.client.send_lag_us.unwrap();
    // A poll of 25 µs may be under way as the first call falls due, and again as the hold ends.
    assert!((90.0..130.0).contains(&lag_us.mean) && lag_us.max < 250.0, "{lag_us:?}");
    assert!(point.idle_service_us.unwrap() < 40.0, "a lone call has nothing to wait for");
}

#[test]
fn a_long_hold_is_the_clients_time_and_no_backlog() {
    let (point, _) = trickling(|case| {
        (case.rate, case.batching) = (Some(1e3), Batching::UpTo(Duration::from_millis(100)));
        case.length = Duration::from_millis(2_090);
    });
    assert!(point.time_shares.unwrap().client > 0.95, "{:?}", point.time_shares);
    assert_eq!(point.limited_by, Limit::Rate);
    assert!(point.warnings.iter().any(|it| it.message.contains("--batch")), "{:?}", point.warnings);
}

#[test]
fn a_server_that_all_but_stops_is_not_charged_to_the_mark() {
    for stop_ms in (100..1_500).step_by(97) {
        let (point, _) = trickling(|case| {
            case.length = Duration::from_millis(600);
            case.capacities.slowdown = Some((stop_ms * 1_000_000, 20_000));
        });
        let share = point.client.batch_delay_us.unwrap_or(0.0) / point.latency_us.unwrap().mean;
        assert!(share < 0.02 && point.limited_by == Limit::Server, "{stop_ms}: {share}");
    }
}
