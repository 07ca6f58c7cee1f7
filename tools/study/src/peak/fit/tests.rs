use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::peak::tests::{held, mm1, search, smooth};
use crate::peak::*;

const SEEDS: u64 = 400;

/// Runs `server` with a capacity of 1,250 op/s, from starts of 40% to 60% of that, as after a
/// closed loop. Checks the coverage, and returns the median trials, the unconverged counted last.
fn median_trials<S: FnMut(&mut Random, Request) -> Outcome + Clone>(
    name: &str,
    limit_us: f64,
    truth: f64,
    server: S,
) -> usize {
    let (mut covered, mut wrong, mut near, mut trials) = (0, 0, 0, Vec::new());
    for seed in 0..SEEDS {
        let (mut random, mut server) = (Random::seed_from_u64(seed), server.clone());
        let start_ops_per_sec = random.random_range(500.0..750.0);
        let search = Search { start_ops_per_sec, ..search(Policy::Fit, limit_us) };
        let found = search.run(|request| Some(server(&mut random, request)));
        let holds = (found.low.unwrap_or(0.0)..=found.high.unwrap_or(f64::MAX)).contains(&truth);
        covered += u64::from(holds);
        wrong += u64::from(found.converged && !holds);
        near += u64::from(found.ops_per_sec.is_some_and(|at| (at / truth - 1.0).abs() <= 0.1));
        trials.push(if found.converged { found.trials } else { usize::MAX });
    }
    trials.sort();
    let (median, converged) = (trials[trials.len() / 2], trials.partition_point(|&n| n < 1_000));
    let median_text = if median < 1_000 { median.to_string() } else { "unconverged".into() };
    println!(
        "{name}: median {median_text}; of {SEEDS}, {covered} covered, {converged} converged \
         ({wrong} wrongly), {near} within 10%"
    );
    assert!(covered * 100 >= SEEDS * 95, "{name}: {covered}");
    median
}

fn queue(random: &mut Random, request: Request) -> Outcome {
    mm1(random, 1_250.0, request)
}

/// M/D/16 with a capacity of 1,250 op/s, so 12.8 ms of service.
fn mdc(random: &mut Random, request: Request) -> Outcome {
    let mut free_at = VecDeque::from([0.0_f64; 16]);
    let (mut now, mut sum, mut calls) = (0.0, 0.0, 0.0);
    while now < 1.1 * request.seconds {
        now += random.sample::<f64, _>(Exp1) / request.ops_per_sec;
        let done = free_at.pop_front().unwrap().max(now) + 0.0128;
        free_at.push_back(done);
        if now >= 0.1 * request.seconds {
            (sum, calls) = (sum + done - now, calls + 1.0);
        }
    }
    let is_held = free_at[15] - now < 0.0128 + 0.02 * request.seconds;
    Outcome { held: is_held, ..held(request, 1e6 * sum / calls) }
}

fn scattered(random: &mut Random, request: Request, mean_us: f64) -> Outcome {
    held(request, mean_us * (0.1 * random.sample::<f64, _>(StandardNormal) - 0.005).exp())
}

#[test]
fn an_mm1_peak_is_bounded_in_a_median_of_14_trials() {
    assert!(median_trials("M/M/1", 3_200.0, 937.5, queue) <= 14);
}

#[test]
fn the_bounds_hold_on_steep_and_shallow_curves() {
    assert!(median_trials("steep", 16_000.0, 1_187.5, queue) <= 20);
    assert!(median_trials("shallow", 1_600.0, 625.0, queue) <= 30);
    median_trials("very shallow", 1_100.0, 1_250.0 - 1e6 / 1_100.0, queue);
}

#[test]
fn the_bounds_hold_at_a_hard_knee() {
    // The steady state's peak, from long trials.
    let (mut random, mut ends) = (Random::seed_from_u64(0), [1_000.0, 1_250.0]);
    for _ in 0..8 {
        let request = Request { ops_per_sec: (ends[0] + ends[1]) / 2.0, seconds: 500.0 };
        let is_over = mdc(&mut random, request).mean_us.unwrap() > 20e3;
        ends[usize::from(is_over)] = request.ops_per_sec;
    }
    assert!(median_trials("M/D/16", 20e3, ends[0], mdc) <= 20);
}

#[test]
fn the_bounds_hold_on_curves_that_no_queue_has() {
    type Ratio = fn(f64) -> f64;
    let shapes: [(&str, Ratio); 4] = [
        ("cliff", |rate| if rate <= 900.0 { 0.8 } else { 50.0 }),
        ("step", |rate| if rate <= 900.0 { 0.8 } else { 1.25 }),
        ("concave", |rate| (rate / 900.0).sqrt()),
        ("shelf", |rate| (rate / 900.0).powi(4).min(1.0 + (rate - 900.0).max(0.0) / 3_000.0)),
    ];
    for (name, ratio) in shapes {
        median_trials(name, 1e3, 900.0, |random, request| {
            scattered(random, request, 1e3 * ratio(request.ops_per_sec))
        });
    }
}

#[test]
fn the_bounds_hold_on_a_noisy_host() {
    // One trial in ten runs at 50% to 90% of the speed. The truth is the quiet host's.
    median_trials("slow trials", 3_200.0, 937.5, |random, request| {
        let speed = if random.random_bool(0.1) { random.random_range(0.5..0.9) } else { 1.0 };
        mm1(random, 1_250.0 * speed, request)
    });
    // The speed wanders by 4%, and keeps 0.7 of its offset from one trial to the next.
    let mut offset = None;
    median_trials("drift", 3_200.0, 937.5, move |random, request| {
        let fresh = 0.04 * random.sample::<f64, _>(StandardNormal);
        let now = offset.map_or(fresh, |old: f64| 0.7 * old + 0.51_f64.sqrt() * fresh);
        offset = Some(now);
        mm1(random, 1_250.0 * (1.0 + now), request)
    });
}

fn fit() -> Search {
    search(Policy::Fit, 2_500.0)
}

#[test]
fn a_cliff_is_bracketed_and_its_cause_named() {
    for (is_held, cause, reason, is_lower_bound) in [
        (true, Cause::Server, Reason::Bracketed, false),
        (false, Cause::Server, Reason::Bracketed, false),
        (false, Cause::Network, Reason::NetworkLimited, false),
        (false, Cause::Errors, Reason::Errors, false),
        (false, Cause::Client, Reason::ClientLimited, true),
        (false, Cause::Window, Reason::WindowLimited, true),
        (true, Cause::Window, Reason::WindowLimited, true),
        (false, Cause::NoRoom, Reason::NoRoom, true),
    ] {
        for edge in [31.0, 777.0, 801.0, 123_456.0] {
            let found = fit().run(|request| {
                let beyond = held(request, if is_held { 1e6 } else { 100.0 });
                let beyond = Outcome { held: is_held, cause, ..beyond };
                Some(if request.ops_per_sec > edge { beyond } else { held(request, 100.0) })
            });
            assert_eq!(
                (found.reason, found.is_lower_bound()),
                (reason, is_lower_bound),
                "{found:?}"
            );
            assert!(found.converged != is_lower_bound && found.trials <= 40, "{found:?}");
            assert!((0.9 * edge..=1.1 * edge).contains(&found.ops_per_sec.unwrap()), "{found:?}");
            assert!(found.low.unwrap() <= edge && found.high.is_none_or(|high| high > edge));
            assert!(found.ops_per_sec == found.low || !is_lower_bound && cause != Cause::Errors);
        }
    }
}

#[test]
fn one_pause_of_the_client_or_one_slow_trial_does_not_lower_the_peak() {
    for (cause, nth) in
        [Cause::Client, Cause::Server].into_iter().flat_map(|it| (1..12).map(move |n| (it, n)))
    {
        let mut trials = 0;
        let found = fit().run(|request| {
            trials += 1;
            let paused = Outcome { held: false, cause, ..held(request, 1e6) };
            Some(if trials == nth { paused } else { smooth(request) })
        });
        assert!((found.low.unwrap()..found.high.unwrap()).contains(&1_600.0), "{found:?}");
        assert!(found.converged, "{nth}: {found:?}");
    }
}

#[test]
fn a_server_that_changes_during_the_search_gives_no_converged_peak() {
    for slow_trials in [9..999, 9..19] {
        let mut trials = 0;
        let found = fit().run(|request| {
            trials += 1;
            Some(if slow_trials.contains(&trials) { held(request, 9e3) } else { smooth(request) })
        });
        assert_eq!((found.reason, found.converged), (Reason::Drifted, false), "{found:?}");
    }
}

#[test]
fn a_limit_that_is_never_met_or_always_met_ends_the_search() {
    for (idle_us, reason, most) in
        [(Some(500.0), Reason::BelowIdle, 2), (None, Reason::NeverMet, 8)]
    {
        let found = search(Policy::Fit, 100.0).run(|at| Some(Outcome { idle_us, ..smooth(at) }));
        assert_eq!((found.ops_per_sec, found.reason), (None, reason));
        assert!(found.trials <= most, "{found:?}");
    }
    assert!(fit().run(|at| Some(held(at, 1.0))).is_lower_bound());
}

#[test]
fn the_stricter_of_two_limits_decides_at_any_accuracy() {
    for (latency_us, truth) in [(3_000.0, 1_000.0), (1e6, 1_600.0)] {
        for accuracy in [0.5, 0.9, 0.99] {
            let percentile_limit = Some(PercentileLimit { percentile: 95.0, latency_us });
            let found = Search { percentile_limit, accuracy, ..fit() }.run(|request| {
                let outcome = smooth(request);
                Some(Outcome { percentile_us: outcome.mean_us.map(|us| 3.0 * us), ..outcome })
            });
            let holds = (found.low.unwrap()..=found.high.unwrap()).contains(&truth);
            assert!(found.converged && holds, "{accuracy}: {found:?}");
        }
    }
}

#[test]
fn a_cautious_search_stays_within_half_again_of_a_rate_that_passed() {
    let mut passed = 50.0_f64;
    let found = Search { cautious: true, ..fit() }.run(|request| {
        assert!(request.ops_per_sec <= 1.501 * passed, "{request:?}");
        passed = passed.max(if request.ops_per_sec <= 1_600.0 { request.ops_per_sec } else { 0.0 });
        Some(smooth(request))
    });
    assert_eq!(found.reason, Reason::AtLimit);
}

#[test]
fn trials_are_lengthened_only_where_they_scatter() {
    let search = Search { trial_seconds: 0.1, fewest_calls: 1.0, auto_duration: true, ..fit() };
    let longest = |found: &Found| found.path.iter().map(|it| it.trial_seconds).fold(0.0, f64::max);
    let mut random = Random::seed_from_u64(1);
    let found = search.run(|request| Some(mm1(&mut random, 2_000.0, request)));
    assert!(found.converged && (0.2..=1.6).contains(&longest(&found)), "{found:?}");
    assert_eq!(longest(&search.run(|at| Some(smooth(at)))), 0.1);
}

#[test]
fn a_search_that_ran_out_of_budget_resumes_from_its_outcomes() {
    let (mut random, mut log) = (Random::seed_from_u64(2), Vec::new());
    let short = Search { budget_seconds: Some(18.0), ..fit() }.run(|request| {
        log.push((request, mm1(&mut random, 2_000.0, request)));
        log.last().map(|trial| trial.1)
    });
    let mut saved = log.into_iter();
    let found = fit().run(|request| match saved.next() {
        Some((asked, outcome)) => (asked == request).then_some(outcome),
        None => Some(mm1(&mut random, 2_000.0, request)),
    });
    assert!(short.reason == Reason::Budget && found.converged, "{short:?} {found:?}");
}
