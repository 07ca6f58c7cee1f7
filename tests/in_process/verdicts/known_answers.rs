//! Whole points and studies against a server of 2,000 calls a second, where the answers are exact.

use std::time::Duration;

use nfsload_engine::Poll;
use nfsload_pacing::Network;
use nfsload_report::Limit;
use nfsload_study::peak::{Reason, Search};
use nfsload_tests::simulation::{Capacities, Pauses};

use super::cases::Case;

const MS: Duration = Duration::from_millis(1);

fn behind(change: impl FnOnce(&mut Network)) -> Case {
    let mut case = Case::plain();
    change(case.network.insert(Network::default()));
    case
}

fn search(limit_us: f64) -> nfsload_study::peak::Found {
    let mut search = Search::new(Some(limit_us), None);
    (search.start_ops_per_sec, search.trial_seconds) = (500.0, 4.0);
    let mut case = Case::plain();
    search.run(|request| {
        (case.seed, case.rate) = (case.seed + 1, Some(request.ops_per_sec));
        case.length = Duration::from_secs_f64(request.seconds);
        Some(case.run().0.outcome(&search, request.seconds))
    })
}

/// M/D/1 takes S (1 + ρ / 2 (1 − ρ)), which at 80% load is 1.5 ms. The path adds 0.1 ms.
#[test]
fn the_peak_is_bounded_on_both_sides_of_the_truth() {
    let found = search(1_600.0);
    let [low, high] = [found.low, found.high].map(Option::unwrap);
    assert!(found.converged && low <= 1_600.0 && 1_600.0 <= high && high < 1.25 * low, "{found:?}");
}

#[test]
fn a_limit_below_the_idle_latency_gives_no_peak() {
    let found = search(400.0);
    assert_eq!((found.ops_per_sec, found.reason), (None, Reason::BelowIdle));
}

#[test]
fn the_idle_service_time_and_its_shares_are_those_of_the_path_and_the_server() {
    let (point, _) = Case { depth: 1, ..Case::plain() }.run();
    let shares = point.time_shares.unwrap();
    assert!((point.idle_service_us.unwrap() - 600.0).abs() < 1.0, "{:?}", point.idle_service_us);
    assert!((shares.network - 1.0 / 6.0).abs() + (shares.server - 5.0 / 6.0).abs() < 0.01);
    assert_eq!(point.limited_by, Limit::Window);
}

#[test]
fn added_latency_counts_twice_and_makes_the_window_the_limit() {
    let (point, _) = behind(|network| network.latency = 20 * MS).run();
    assert!(
        (point.latency_us.unwrap().mean / 40_600.0 - 1.0).abs() < 0.01,
        "{:?}",
        point.latency_us
    );
    assert!(point.limited_by == Limit::Window && point.time_shares.unwrap().network > 0.97);
}

#[test]
fn a_full_emulated_link_sets_the_rate_and_is_named() {
    for rate in [None, Some(1_500.0)] {
        let (point, _) = Case { rate, ..behind(|network| network.gap = MS) }.run();
        assert!(
            (point.achieved_ops_per_sec - 1_000.0).abs() < 5.0,
            "{}",
            point.achieved_ops_per_sec
        );
        assert!(point.limited_by == Limit::Network && point.valid);
        assert!(point.warnings[0].message.contains("--add-gap was full"), "{:?}", point.warnings);
    }
}

#[test]
fn a_server_that_falls_to_a_quarter_is_unsteady_with_when_and_both_levels() {
    let mut case = Case { length: 10_000 * MS, ..Case::plain() };
    // The idle probe takes the first 0.12 s.
    case.capacities.slowdown = Some((5_120_000_000, 4));
    let (point, _) = case.run();
    let warning = point.warnings.iter().find(|it| it.code == "unsteady").unwrap();
    let figures = warning.message.replace(',', "");
    let figures = figures.split([' ', 's']).filter_map(|word| word.parse::<f64>().ok());
    let figures: [f64; 3] = figures.collect::<Vec<_>>().try_into().unwrap();
    for (found, truth) in figures.into_iter().zip([2_000.0, 500.0, 5.0]) {
        assert!((found / truth - 1.0).abs() < 0.03, "{}", warning.message);
    }
    assert!(warning.message.contains("went from") && point.limited_by == Limit::Server);
}

#[test]
fn pauses_are_the_clients_time_and_no_part_of_the_idle_service_time() {
    for poll in [Poll::Spin, Poll::Sleep] {
        let mut case = Case { poll, ..Case::plain() };
        let (period_ns, length_ns) = (100_000_000, 70_000_000);
        case.capacities = Capacities {
            pauses: Some(Pauses { period_ns, length_ns, are_queued: false }),
            workers: 1_000,
            service_ns: 1_900_000,
            poll_ns: 200_000,
            ..case.capacities
        };
        let (point, _) = case.run();
        let (idle_us, shares) = (point.idle_service_us.unwrap(), point.time_shares.unwrap());
        assert!((1_900.0..2_500.0).contains(&idle_us), "{poll:?}: {idle_us}");
        assert!((0.64..0.76).contains(&shares.client), "{poll:?}: {shares:?}");
        assert_eq!(point.limited_by, Limit::Client);
    }
}
