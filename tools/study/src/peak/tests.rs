use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;

const ADAPTIVE: [Policy; 3] = [Policy::Binary, Policy::Linear, Policy::Model];

pub(super) fn search(policy: Policy, limit_us: f64) -> Search {
    Search { policy, trial_seconds: 2.0, ..Search::new(Some(limit_us), None) }
}

pub(super) fn held(request: Request, mean_us: f64) -> Outcome {
    Outcome {
        achieved_ops_per_sec: request.ops_per_sec,
        mean_us: Some(mean_us),
        ..Outcome::new(true, Cause::Server, request.seconds)
    }
}

/// A queue that is simulated call by call, from empty, with a tenth of the trial as warm-up.
pub(super) fn mm1(random: &mut Random, capacity: f64, request: Request) -> Outcome {
    let (mut now, mut free_at, mut sum, mut calls, mut late) = (0.0, 0.0_f64, 0.0, 0_u32, 0);
    let (start, end) = (0.1 * request.seconds, 1.1 * request.seconds);
    while now < end {
        now += random.sample::<f64, _>(Exp1) / request.ops_per_sec;
        free_at = free_at.max(now) + random.sample::<f64, _>(Exp1) / capacity;
        if now >= start {
            (sum, calls, late) = (sum + free_at - now, calls + 1, late + u32::from(free_at > end));
        }
    }
    Outcome {
        held: late < 20.max(calls / 100),
        achieved_ops_per_sec: f64::from(calls - late) / request.seconds,
        ..held(request, 1e6 * sum / f64::from(calls))
    }
}

#[derive(Debug, Default)]
struct Score {
    within_a_tenth: u64,
    covered: u64,
    converged: u64,
    trials: usize,
    seconds: f64,
}

/// The capacity differs by seed, so that no policy's steps land on the peak by luck.
fn score(search: Search, seeds: u64) -> Score {
    let mut score = Score::default();
    for seed in 0..seeds {
        let mut random = Random::seed_from_u64(seed);
        let capacity = random.random_range(1_400.0..2_600.0);
        let truth = capacity - 1e6 / search.latency_limit_us.unwrap();
        let found = search.run(|request| Some(mm1(&mut random, capacity, request)));
        let (low, high) = (found.low.unwrap(), found.high.unwrap_or(f64::MAX));
        score.within_a_tenth += u64::from((found.ops_per_sec.unwrap() / truth - 1.0).abs() <= 0.1);
        score.covered += u64::from((low..=high).contains(&truth));
        score.converged += u64::from(found.converged);
        score.trials += found.trials;
        score.seconds += found.seconds;
    }
    println!("{:?} {:?}: {score:?}", search.policy, search.latency_limit_us);
    score
}

#[test]
fn each_policy_finds_and_bounds_an_mm1_peak_and_binary_costs_a_fifth_of_the_strawman() {
    let policies = [Policy::Binary, Policy::Linear, Policy::Model, Policy::Strawman];
    let scores = policies.map(|policy| score(search(policy, 2_500.0), 200));
    for score in &scores {
        assert!(score.within_a_tenth >= 190 && score.covered >= 190, "{scores:?}");
    }
    assert!(scores[..3].iter().all(|score| score.converged >= 170), "{scores:?}");
    assert!(scores[0].seconds <= scores[3].seconds / 5.0, "{scores:?}");
}

#[test]
fn the_bounds_hold_where_the_curve_is_shallow_and_where_it_is_steep() {
    for (limit_us, seeds) in [(1_000.0, 200), (10_000.0, 1_000)] {
        let score = score(search(Policy::Binary, limit_us), seeds);
        let least = seeds * 95 / 100;
        assert!(score.covered >= least && score.within_a_tenth >= least, "{limit_us}: {score:?}");
    }
}

/// Without noise, and with a peak of 1,600 op/s at 2.5 ms.
pub(super) fn smooth(request: Request) -> Outcome {
    let outcome = held(request, 1e6 / (2_000.0 - request.ops_per_sec).max(1.0));
    let achieved_ops_per_sec = request.ops_per_sec.min(2_000.0);
    Outcome { held: request.ops_per_sec < 2_000.0, achieved_ops_per_sec, ..outcome }
}

#[test]
fn far_loads_get_two_trials_and_a_seed_or_a_model_saves_loads() {
    let run = |policy, start_ops_per_sec| {
        Search { start_ops_per_sec, ..search(policy, 2_500.0) }.run(|at| Some(smooth(at)))
    };
    let binary = run(Policy::Binary, 60.0);
    assert!(binary.path.iter().take(5).all(|load| load.trials == 2), "{binary:?}");
    let model = run(Policy::Model, 60.0);
    assert_eq!((model.ops_per_sec, model.reason), (Some(1_600.0), Reason::AtLimit));
    assert!(model.trials < binary.trials && run(Policy::Binary, 1_600.0).trials < model.trials);
    // One overshoot is enough to learn what the server can do.
    assert_eq!(run(Policy::Binary, 1e8).path[1].ops_per_sec, 1_000.0);
}

#[test]
fn a_cliff_is_bracketed_and_its_cause_named() {
    for (is_held, cause, reason, is_lower_bound) in [
        (true, Cause::Server, Reason::Bracketed, false),
        (false, Cause::Server, Reason::Bracketed, false),
        (false, Cause::Errors, Reason::Errors, false),
        (false, Cause::Client, Reason::ClientLimited, true),
        (false, Cause::Window, Reason::WindowLimited, true),
        (true, Cause::Window, Reason::WindowLimited, true),
        (false, Cause::NoRoom, Reason::NoRoom, true),
    ] {
        for policy in ADAPTIVE {
            let found = search(policy, 2_500.0).run(|request| {
                // A trial that wasn't held must fail however good its latency is.
                let beyond = held(request, if is_held { 1e6 } else { 100.0 });
                let beyond = Outcome { held: is_held, cause, ..beyond };
                Some(if request.ops_per_sec > 777.0 { beyond } else { held(request, 100.0) })
            });
            assert_eq!((found.reason, found.is_lower_bound()), (reason, is_lower_bound));
            assert_eq!((found.converged, found.low), (!is_lower_bound, found.ops_per_sec));
            assert!((740.0..=777.0).contains(&found.ops_per_sec.unwrap()), "{found:?}");
            assert!(found.high.is_none_or(|high| (777.0..=816.0).contains(&high)), "{found:?}");
        }
    }
}

#[test]
fn one_pause_of_the_client_does_not_lower_the_peak() {
    let mut trials = 0;
    let found = search(Policy::Binary, 2_500.0).run(|request| {
        trials += 1;
        let paused = Outcome { held: false, cause: Cause::Client, ..held(request, 1e6) };
        Some(if trials == 3 { paused } else { smooth(request) })
    });
    assert_eq!(found.ops_per_sec, Some(1_600.0));
}

#[test]
fn a_rate_that_is_often_missed_is_no_peak_however_good_its_other_trials() {
    let mut trials = 0;
    let found = search(Policy::Binary, 2_500.0).run(|request| {
        trials += 1;
        let is_held = request.ops_per_sec <= 700.0 || request.ops_per_sec < 900.0 && trials % 3 > 0;
        Some(Outcome { held: is_held, ..held(request, 100.0) })
    });
    assert!((660.0..=700.0).contains(&found.ops_per_sec.unwrap()), "{found:?}");
}

#[test]
fn a_server_that_changes_during_the_search_gives_no_converged_peak() {
    // The slow spell lasts to the end, or only until the search has been misled.
    for slow_trials in [9..99, 9..19] {
        let mut trials = 0;
        let found = search(Policy::Binary, 2_500.0).run(|request| {
            trials += 1;
            Some(if slow_trials.contains(&trials) { held(request, 9e3) } else { smooth(request) })
        });
        assert_eq!((found.reason, found.converged), (Reason::Drifted, false), "{found:?}");
    }
}

#[test]
fn a_missed_trial_keeps_its_measured_latency_and_its_rate_is_not_at_the_limit() {
    // With one trial in ten counted as 2, a ratio of 0.85 would pass for 0.965.
    for ratio in [0.85, 1.0] {
        let mut trials = 0;
        let search = Search { start_ops_per_sec: 1_000.0, ..search(Policy::Binary, 1_000.0) };
        let found = search.run(|request| {
            trials += 1;
            Some(match request.ops_per_sec {
                1_000.0 => Outcome { held: trials != 2, ..held(request, 1e3 * ratio) },
                rate => held(request, if rate < 1_000.0 { 500.0 } else { 5e3 }),
            })
        });
        let load = found.path[0];
        assert_eq!((load.missed, load.mean_us), (1, Some(1e3 * ratio)));
        assert!((load.ratio.unwrap() - ratio).abs() < 1e-9 && load.margin.unwrap() < 1e-9);
        assert_eq!(found.reason, Reason::Bracketed, "{found:?}");
    }
}

#[test]
fn a_lower_bound_was_shown_to_be_under_the_limit() {
    let mut trials = 0;
    let found = search(Policy::Binary, 1_000.0).run(|request| {
        trials += 1;
        Some(match request.ops_per_sec {
            ..100.0 => held(request, 500.0),
            100.0 => held(request, [950.0, 1_200.0][trials % 2]),
            _ => Outcome { held: false, cause: Cause::Window, ..held(request, 1e4) },
        })
    });
    assert!(found.is_lower_bound() && found.path[1].side == Side::Unsure, "{found:?}");
    assert_eq!((found.ops_per_sec, found.low), (Some(92.0), Some(92.0)));
}

#[test]
fn a_slow_server_gets_longer_trials_and_the_start_that_was_asked_for() {
    let search = Search { fewest_calls: 400.0, ..search(Policy::Binary, 15e3) };
    let found = search.run(|at| Some(held(at, 1e6 / (200.0 - at.ops_per_sec).max(1.0))));
    assert_eq!((found.path[0].ops_per_sec, found.path[0].trial_seconds), (50.0, 8.0));
    assert!(found.converged && (found.low.unwrap()..found.high.unwrap()).contains(&133.3));
    let never = search.run(|at| Some(held(at, 1e6)));
    assert_eq!(never.path.last().map(|load| load.trial_seconds), Some(32.0));
}

#[test]
fn trials_that_are_all_far_over_are_not_lengthened() {
    let mut means_us = [50e3, 34e3, 229e3, 43e3].into_iter().cycle();
    let search =
        Search { auto_duration: true, leaves_overload: false, ..search(Policy::Binary, 10e3) };
    let load = search.run(|at| Some(held(at, means_us.next()?))).path[0];
    assert!(load.trials > 4 && load.trial_seconds == 2.0, "{load:?}");
}

#[test]
fn the_stricter_of_two_limits_decides() {
    for (latency_us, truth) in [(3_000.0, 1_000.0), (1e6, 1_600.0)] {
        let percentile_limit = Some(PercentileLimit { percentile: 95.0, latency_us });
        let found = Search { percentile_limit, ..search(Policy::Binary, 2_500.0) }.run(|request| {
            let outcome = smooth(request);
            Some(Outcome { percentile_us: outcome.mean_us.map(|us| 3.0 * us), ..outcome })
        });
        assert!(found.converged && (found.low.unwrap()..=found.high.unwrap()).contains(&truth));
    }
}

#[test]
fn a_trial_is_long_enough_for_its_percentile() {
    let limit = PercentileLimit { percentile: 99.0, latency_us: 3_000.0 };
    let found = Search::new(None, Some(limit)).run(|request| {
        assert!(request.ops_per_sec * request.seconds > 1_100.0, "{request:?}");
        Some(Outcome { percentile_us: smooth(request).mean_us, ..smooth(request) })
    });
    assert!(found.converged, "{found:?}");
}

#[test]
fn a_limit_below_the_idle_latency_is_called_so() {
    for (idle_us, reason, most_trials) in
        [(Some(500.0), Reason::BelowIdle, 2), (None, Reason::NeverMet, 12)]
    {
        let found = search(Policy::Binary, 100.0).run(|at| Some(Outcome { idle_us, ..smooth(at) }));
        assert_eq!((found.ops_per_sec, found.reason), (None, reason));
        assert!(found.trials <= most_trials && !found.converged, "{found:?}");
    }
}

#[test]
fn a_budget_is_kept() {
    let found = Search { budget_seconds: Some(20.0), ..search(Policy::Binary, 2_500.0) }
        .run(|request| Some(Outcome { cost_seconds: 3.0, ..smooth(request) }));
    assert_eq!((found.reason, found.seconds, found.low), (Reason::Budget, 18.0, Some(200.0)));
    assert!(found.is_lower_bound() && !found.converged);
}

#[test]
fn a_search_that_runs_out_of_budget_gives_its_best_estimate() {
    for (policy, trials) in [(Policy::Binary, 5.0), (Policy::Model, 5.0), (Policy::Fit, 3.0)] {
        let (start_ops_per_sec, budget_seconds) = (900.0, Some(2.0 * trials));
        let search = Search { start_ops_per_sec, budget_seconds, ..search(policy, 2_500.0) };
        let found = search.run(|request| Some(smooth(request)));
        assert_eq!((found.reason, found.is_lower_bound()), (Reason::Budget, false), "{found:?}");
        assert!((found.ops_per_sec.unwrap() / 1_600.0 - 1.0).abs() < 0.05, "{found:?}");
        assert!(found.low < found.ops_per_sec && !found.converged, "{found:?}");
    }
}

#[test]
fn a_search_that_starts_at_the_capacity_soon_leaves_it() {
    for policy in [Policy::Binary, Policy::Linear, Policy::Model, Policy::Fit] {
        let search = Search { start_ops_per_sec: 1_250.0, ..search(policy, 3_200.0) };
        let (mut at_start, mut converged) = (0, 0);
        for seed in 0..40 {
            let mut random = Random::seed_from_u64(seed);
            let found = search.run(|request| Some(mm1(&mut random, 1_250.0, request)));
            (at_start, converged) =
                (at_start + found.path[0].trials, converged + u32::from(found.converged));
        }
        println!("{policy:?}: {at_start} trials at the start, {converged} converged");
        assert!(at_start <= 140 && converged >= 28, "{policy:?}: {at_start}, {converged}");
    }
}

#[test]
fn trials_are_lengthened_only_where_they_scatter() {
    let search =
        Search { trial_seconds: 0.5, auto_duration: true, ..search(Policy::Binary, 2.5e3) };
    let mut random = Random::seed_from_u64(1);
    let found = search.run(|request| Some(mm1(&mut random, 2_000.0, request)));
    let at_peak = found.path.iter().find(|load| Some(load.ops_per_sec) == found.ops_per_sec);
    assert!(found.path[0].trial_seconds == 0.5 && at_peak.unwrap().trial_seconds >= 1.0);
    assert!(search.run(|at| Some(smooth(at))).path.iter().all(|load| load.trial_seconds == 0.5));
}

#[test]
fn it_ends_with_ordered_bounds_whatever_the_server_does() {
    for seed in 0..500 {
        let mut random = Random::seed_from_u64(seed);
        let policy = [Policy::Binary, Policy::Linear, Policy::Model, Policy::Strawman];
        let policy = if seed < 400 { policy[seed as usize % 4] } else { Policy::Fit };
        let mut search = search(policy, 1_000.0);
        (search.auto_duration, search.cautious) = (random.random(), random.random());
        let level = [1.0, 950.0, 1_000.0, 1_300.0, f64::NAN][random.random_range(0..5)];
        let [noise, shortfalls] =
            [1.0, 0.3].map(|most| most * f64::from(random.random_range(0..3)));
        let found = search.run(|request| {
            let outcome = held(request, level * (1.0 + noise * random.random_range(-0.5..0.5)));
            let cause = [Cause::Server, Cause::Client, Cause::Window][random.random_range(0..3)];
            Some(Outcome { held: !random.random_bool(shortfalls), cause, ..outcome })
        });
        let figures: Vec<_> =
            [found.low, found.ops_per_sec, found.high].into_iter().flatten().collect();
        assert!(figures.is_sorted() && found.trials <= 3_000, "{seed}: {found:?}");
        assert!(!found.converged || figures.len() == 3, "{seed}: {found:?}");
    }
}
