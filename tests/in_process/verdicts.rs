//! Seeded set-ups whose limit is known by construction, and what the verdict makes of them.

mod batching;
mod cases;
mod known_answers;

use std::collections::BTreeMap;

use nfsload_report::{Limit, Point};

use self::cases::{Case, Cause};

const CASES: u64 = 560;

fn has(point: &Point, code: &str) -> bool {
    point.warnings.iter().chain(&point.problems).any(|finding| finding.code == code)
}

fn is_right(case: &Case, point: &Point) -> bool {
    let (limit, code) = match case.cause {
        Cause::Rate => (Limit::Rate, None),
        Cause::Server => (Limit::Server, None),
        Cause::Window => (Limit::Window, Some("window_limited")),
        Cause::Slots => (Limit::Window, Some("slots_limited")),
        Cause::ClientCpu | Cause::OneShard => (Limit::Client, None),
        Cause::Pauses => (Limit::Client, Some("client_paused")),
        Cause::SocketBuffer => (Limit::Client, Some("client_socket_buffer")),
        Cause::FullLink => (Limit::Network, Some("network_limited")),
        Cause::LossyLink => (Limit::Network, Some("network_loss")),
    };
    let is_valid = case.rate.is_none() || limit != Limit::Client;
    point.limited_by == limit && point.valid == is_valid && code.is_none_or(|it| has(point, it))
}

#[test]
fn the_known_limit_is_named_in_99_percent_and_steady_runs_are_not_called_unsteady() {
    let count = std::env::var("VERDICTS").map_or(CASES, |it| it.parse().unwrap());
    let (mut wrong, mut steady, mut unsteady) = (BTreeMap::<String, u64>::new(), 0, 0);
    for seed in 0..count {
        let case = Case::seeded(seed);
        let (point, _) = case.run();
        let shares = point.time_shares.unwrap();
        assert!((shares.client + shares.network + shares.server - 1.0).abs() < 1e-9);
        if !is_right(&case, &point) {
            let codes: Vec<_> = point.warnings.iter().map(|it| &it.code).collect();
            eprintln!("{seed}: {:?}, {shares:.2?}, {codes:?} for {case:?}", point.limited_by);
            *wrong.entry(format!("{:?}", case.cause)).or_default() += 1;
        }
        // A lossy link stalls for 200 ms at random, so the rate of its runs does swing.
        if case.cause == Cause::LossyLink {
            continue;
        }
        steady += 1;
        if let Some(found) = point.warnings.iter().find(|it| it.code == "unsteady") {
            eprintln!("{seed}: {:?} in {:.1?}: {}", case.cause, case.length, found.message);
            unsteady += 1;
        }
    }
    let misses: u64 = wrong.values().sum();
    eprintln!("Of {count}: {misses} wrong {wrong:?}. Of {steady} steady runs: {unsteady} flagged");
    assert!(100 * misses <= count && 50 * unsteady < steady);
}

/// The testbed knows when each call left and when its reply arrived, which the shard does not.
#[test]
fn the_clients_share_is_close_to_the_truth() {
    let closed = (0..).map(Case::seeded).filter(|it| it.rate.is_none() && it.shards == 1);
    let kinds = [Cause::Server, Cause::Window, Cause::ClientCpu, Cause::Pauses];
    let error = |case: Case| {
        let (point, away_ns) = case.run();
        let truth = 1.0 - away_ns as f64 / (1e9 * point.seconds * case.window() as f64);
        let error = (point.time_shares.unwrap().client - truth).abs();
        if error > 0.1 {
            eprintln!("{:.2?} against {truth:.2} for {case:?}", point.time_shares);
        }
        error
    };
    let mut errors: Vec<_> =
        closed.filter(|it| kinds.contains(&it.cause)).take(60).map(error).collect();
    errors.sort_by(f64::total_cmp);
    eprintln!("Errors: median {:.3}, largest {:.3}", errors[30], errors[59]);
    assert!(errors[30] < 0.03 && errors[59] < 0.2, "{errors:.2?}");
}
